"""Finding the cycles of noisy time series.

A filtered copy tells which rises are cycles. Each is then timed in the series itself, since a
filter also evens out the periods, and would hide a tenth of their cv.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from hybridcli.results.contents.moments import Array

# In periods, the sds of the Gaussian filters that remove fast noise and a wandering baseline.
_FAST, _SLOW = 1 / 12, 1 / 2
# Of the mean excursion to each side. Unlike a multiple of the sd, spikes and troughs both reach it.
HYSTERESIS = 1 / 5
_REACH = 1 / 5  # periods to either side of a rise, within which it is timed
_TIME_TO_END = 3  # periods

Rows = NDArray[np.intp]


class Cycles(NamedTuple):
    """Those that begin early enough in their series to have time to end."""

    series: Rows
    length: Array  # in steps
    unfinished: int  # those that did not end all the same


def time_to_end(steps: int, period: float) -> float:
    return min(_TIME_TO_END * period, steps / 2)


def find_cycles(values: Array, period: float, hysteresis: float = HYSTERESIS) -> Cycles:
    """In `values` by [series, time], given a rough period in steps.

    Taking every cycle that ends would favour short ones. Choosing them by when they begin does
    not, by Wald's identity.
    """
    centred, steps = values - values.mean(axis=1, keepdims=True), values.shape[1] - 1
    fast, slow = (gaussian_filter1d(centred, sd * period, axis=1) for sd in (_FAST, _SLOW))
    rows, rises = _upward_crossings(fast - slow, hysteresis)
    reach = max(_REACH * period, 1)
    is_inside = (reach <= rises) & (rises < steps - reach)
    rows, rises = rows[is_inside], rises[is_inside]
    times = _passage_times(centred, rows, rises - reach, rises + reach)
    is_early = times <= steps - time_to_end(steps, period)
    has_end = np.diff(rows, append=-1) == 0
    begins = np.flatnonzero(is_early & has_end)
    return Cycles(rows[begins], times[begins + 1] - times[begins], int((is_early & ~has_end).sum()))


def _upward_crossings(values: Array, hysteresis: float) -> tuple[Rows, Array]:
    """When series last pass zero on their way from well below to well above: a Schmitt trigger."""
    is_above, index = values > 0, np.arange(values.shape[1])

    def threshold(side: NDArray[np.bool_]) -> Array:
        count = np.maximum(side.sum(axis=1, keepdims=True), 1)
        return np.asarray(hysteresis * values.sum(axis=1, keepdims=True, where=side) / count)

    def latest(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.maximum.accumulate(np.where(flags, index, -1), axis=1)

    is_high, is_low = values > threshold(is_above), values < threshold(~is_above)
    was_low = latest(is_low) > latest(is_high)
    rows, before_high = np.nonzero(was_low[:, :-1] & is_high[:, 1:])
    last_below = latest(~is_above)[rows, before_high]
    below, above = values[rows, last_below], values[rows, last_below + 1]
    return rows, last_below + below / (below - above)


def _passage_times(values: Array, rows: Rows, starts: Array, ends: Array) -> Array:
    """Each start, plus the time until its end that the interpolated series spends below zero.

    That is the time of a clean crossing, and amid those that noise makes of one.
    """

    def share_below(left: Array, right: Array) -> Array:
        depth, size = np.maximum(-left, 0) + np.maximum(-right, 0), np.abs(left) + np.abs(right)
        return np.asarray(depth / np.where(size > 0, size, 1))

    shares = share_below(values[:, :-1], values[:, 1:])
    before = np.cumsum(shares, axis=1) - shares

    def time_below(until: Array) -> Array:
        step = until.astype(np.intp)
        left, right, part = values[rows, step], values[rows, step + 1], until - step
        return np.asarray(
            before[rows, step] + part * share_below(left, left + part * (right - left))
        )

    return starts + time_below(ends) - time_below(starts)
