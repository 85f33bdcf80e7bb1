"""A statistic to first order: its value, and how much each run or state moves it.

The difference of two statistics of paired runs has the error of the difference of their influences.
"""

import numpy as np

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import Z
from hybridcli.statistics.moments import JointMoments
from hybridcli.statistics.vocabulary import Statistic


def linearised(
    statistic: Statistic, values: Array, probabilities: Array | None = None
) -> tuple[Array, Array]:
    """By [cell] and by [run, cell], of values by [argument, run, cell].

    States with their `probabilities` may take the place of runs. A quantile is Parzen's
    mid-quantile, which unlike a quantile of counts moves smoothly with the law.
    """
    weights = np.ones(values.shape[1:]) if probabilities is None else probabilities
    if statistic.kind == "quantile":
        columns = zip(values[0].T, weights.T, strict=True)
        found, influences = zip(*(_mid_quantile(*x, statistic.level) for x in columns), strict=True)
        return np.array(found), np.transpose(influences)
    moments = JointMoments.of(values, weights)
    value = moments.value(statistic.kind, ddof=int(probabilities is None))
    return value, moments.influence(statistic.kind, values)


@np.errstate(invalid="ignore")
def _mid_quantile(values: Array, weights: Array, level: float) -> tuple[float, Array]:
    """Between the distinct values, each of which stands at the middle of its own probability."""
    distinct, ranks = np.unique(values, return_inverse=True)
    if np.isnan(distinct[-1]):
        return np.nan, np.full(len(values), np.nan)
    shares = np.bincount(ranks, weights) / weights.sum()
    middles = shares.cumsum() - shares / 2
    # The slope is taken over the quantile's own interval, as Siddiqui proposed.
    reach = Z * np.sqrt(level * (1 - level) / len(values))
    levels = np.clip([level - reach, level, level + reach], 0, 1)
    low, value, high = np.interp(levels, middles, distinct)
    rank = np.interp(level, middles, np.arange(len(distinct)))
    below = np.clip((rank - ranks + 1) / 2, 0, 1)
    return float(value), (high - low) / (levels[2] - levels[0]) * (level - below)
