"""A statistic to first order: its value, and how much each run or state moves it.

The difference of two statistics of paired runs has the error of the difference of their influences.
"""

import math

import numpy as np
from scipy import special

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import Z
from hybridcli.statistics.moments import JointMoments
from hybridcli.statistics.vocabulary import Statistic

_TINY = 1e-16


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
    """Each distinct value stands at the middle of its own probability.

    Between them the normal scores are interpolated, which bend far less than the probabilities.
    """
    distinct, ranks = np.unique(values, return_inverse=True)
    if np.isnan(distinct[-1]):
        return np.nan, np.full(len(values), np.nan)
    shares = np.bincount(ranks, weights) / weights.sum()
    middles = np.clip(shares.cumsum() - shares / 2, _TINY, 1 - _TINY)
    scores, score = special.ndtri(middles), special.ndtri(level)
    # The slope is taken over the quantile's own interval, as Siddiqui proposed.
    reach = Z * np.sqrt(level * (1 - level) / len(values)) / _density(score)
    low, value, high = np.interp([score - reach, score, score + reach], scores, distinct)
    place = np.interp(score, scores, np.arange(len(distinct)))
    pull = sum(
        (1 - abs(place - j)) * (middles[j] - np.clip(j - ranks + 0.5, 0, 1)) / _density(scores[j])
        for j in {math.floor(place), math.ceil(place)}
    )
    return float(value), (high - low) / (2 * reach) * pull


def _density(score: float) -> float:
    return math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
