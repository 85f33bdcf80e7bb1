"""Estimates with their errors, and the 95% intervals that several estimators share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hybridcli.results.contents.moments import Array

TAIL = 0.025  # on either side of an interval
Z = float(special.ndtri(1 - TAIL))


class Estimate(NamedTuple):
    """A statistic, its standard error, and the ends of its 95% confidence interval."""

    value: Any
    standard_error: Any
    low: Any
    high: Any


def clopper_pearson(hits: ArrayLike, trials: ArrayLike) -> tuple[Array, Array]:
    """The exact interval of a probability, which holds for few hits or none."""
    hits = np.asarray(hits, float)
    misses = np.asarray(trials, float) - hits
    low = np.where(hits <= 0, 0.0, special.betaincinv(hits, misses + 1, TAIL))
    high = np.where(misses <= 0, 1.0, special.betaincinv(hits + 1, misses, 1 - TAIL))
    return low, high


def student(value: Any, error: Any, freedom: Any, skewness: Any = 0.0) -> Estimate:
    """Student's interval. Where the estimate is skewed, the first term of the Cornish-Fisher
    expansion of the studentised mean lengthens it on the side of the long tail."""
    reach, shift = special.stdtrit(freedom, 1 - TAIL), skewness * (2 * Z**2 + 1) / 6
    low = value - error * (reach + np.maximum(-shift, 0))
    return Estimate(value, error, low, value + error * (reach + np.maximum(shift, 0)))


def from_interval(value: Any, low: Any, high: Any) -> Estimate:
    """With the standard error of a normal estimate whose interval is as wide."""
    with np.errstate(invalid="ignore"):
        return Estimate(value, (high - low) / (2 * Z), low, high)
