"""A statistic of samples that come in pieces or all at once, or of an exact law.

Samples have the axes [argument, run, cell], where a cell is, say, an output time.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import Estimate
from hybridcli.statistics.moments import JointMoments, MomentEstimator
from hybridcli.statistics.quantiles import QuantileEstimator, weighted_quantile
from hybridcli.statistics.vocabulary import Statistic


class Estimator(Protocol):
    """It is given all the runs, again and again, until it has its estimate for each cell."""

    def add(self, samples: Array, kept: NDArray[np.bool_]) -> None:
        """`kept` tells, by [run, cell], which values count."""

    def end_pass(self) -> Estimate | None:
        """None asks for another pass."""


def estimator_of(statistic: Statistic, cells: int) -> Estimator:
    if statistic.kind == "quantile":
        return QuantileEstimator(statistic.level, cells)
    return MomentEstimator(statistic.kind, cells)


def of_samples(statistic: Statistic, samples: Array) -> Estimate:
    estimator, estimate = estimator_of(statistic, samples.shape[2]), None
    while estimate is None:
        estimator.add(samples, np.ones(samples.shape[1:], bool))
        estimate = estimator.end_pass()
    return estimate


def of_law(statistic: Statistic, values: Array, probabilities: Array) -> Array:
    """States take the place of runs, and `probabilities` are by [state, cell]."""
    if statistic.kind == "quantile":
        return weighted_quantile(values[0], probabilities, statistic.level)
    return JointMoments.of(values, probabilities).value(statistic.kind)
