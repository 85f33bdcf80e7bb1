"""Exact sample quantiles in bounded memory, with distribution-free intervals.

A quantile is the least value with at least that share of the runs at or below it. Its interval is a
pair of order statistics, which holds for whole counts as it does for continuous values.
"""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import TAIL, Estimate, from_interval

SLACK = 1 - 1e-12  # so that rounding does not carry a share just short of a level
_MOST_SORTED = 2**20  # values
_ALL_BINS, _FEWEST_BINS, _MOST_BINS = 2**19, 16, 4096
_SIGN, _LAST = np.uint64(2**63), np.uint64(2**64 - 1)

Keys = NDArray[np.uint64]


def weighted_quantile(values: Array, weights: Array, level: float) -> Array:
    """Along the first axis. NaN where a value with weight is."""
    order = np.argsort(values, axis=0)
    below = np.take_along_axis(weights, order, axis=0).cumsum(axis=0)
    place = np.take_along_axis(order, (below >= level * SLACK * below[-1]).argmax(axis=0)[None], 0)
    is_undefined = (np.isnan(values) & (weights > 0)).any(axis=0) | (below[-1] == 0)
    return np.where(is_undefined, np.nan, np.take_along_axis(values, place, axis=0)[0])


class QuantileEstimator:
    """An `Estimator` that sorts a small sample, and selects from a large one in a few passes."""

    def __init__(self, level: float, cells: int) -> None:
        self._level = level
        self._runs, self._is_undefined = np.zeros(cells, int), np.zeros(cells, bool)
        self._held: list[Keys] = []
        self._seen = 0
        self._least, self._most = np.full(cells, _LAST), np.zeros(cells, np.uint64)
        self._selection: _Selection | None = None

    def add(self, samples: Array, kept: NDArray[np.bool_]) -> None:
        keys = _keys(samples[0])
        if self._selection:
            self._selection.add(keys, kept)
            return
        self._runs += kept.sum(axis=0)
        self._is_undefined |= (np.isnan(samples[0]) & kept).any(axis=0)
        self._most = np.maximum(self._most, keys.max(axis=0, where=kept, initial=0))
        keys[~kept] = _LAST
        self._least = np.minimum(self._least, keys.min(axis=0))
        self._seen += keys.size
        self._held.append(keys)
        if self._seen > _MOST_SORTED:
            self._held.clear()

    def end_pass(self) -> Estimate | None:
        sizes, places = np.unique(self._runs, return_inverse=True)
        ranks = np.array([_ranks(int(size), self._level) for size in sizes])[places].T
        within = np.clip(ranks, 0, np.maximum(self._runs - 1, 0))
        if self._held:
            keys = np.take_along_axis(np.sort(np.concatenate(self._held), axis=0), within, axis=0)
        else:
            if self._selection:
                self._selection.narrow()
            else:
                self._selection = _Selection(
                    within, np.minimum(self._least, self._most), self._most
                )
            if (self._selection.low < self._selection.high).any():
                return None
            keys = self._selection.low
        found = np.where(ranks < 0, -np.inf, np.where(ranks > within, np.inf, _values(keys)))
        return from_interval(*np.where(self._is_undefined | (self._runs == 0), np.nan, found))


class _Selection:
    """The keys of given ranks, by [rank, cell]. Each pass counts the keys of a bracket in bins, and
    the bin with the rank is the next bracket."""

    def __init__(self, ranks: NDArray[np.int64], low: Keys, high: Keys) -> None:
        self._ranks = ranks  # among the keys of the bracket
        self._bins = min(max(_ALL_BINS // ranks.size, _FEWEST_BINS), _MOST_BINS)
        self.low, self.high = (np.tile(each, (len(ranks), 1)) for each in (low, high))
        self._empty_bins()

    def _empty_bins(self) -> None:
        shape = (*self._ranks.shape, self._bins)
        self._counts = np.zeros(shape, int)
        self._least, self._most = np.full(shape, _LAST), np.zeros(shape, np.uint64)

    def add(self, keys: Keys, kept: NDArray[np.bool_]) -> None:
        for rank, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            inside = kept & (low < high) & (keys >= low) & (keys <= high)
            found, cells = keys[inside], np.nonzero(inside)[1]
            width = (high - low) // np.uint64(self._bins) + np.uint64(1)
            bins = cells * self._bins + ((found - low[cells]) // width[cells]).astype(int)
            np.add.at(self._counts[rank].ravel(), bins, 1)
            np.minimum.at(self._least[rank].ravel(), bins, found)
            np.maximum.at(self._most[rank].ravel(), bins, found)

    def narrow(self) -> None:
        through = self._counts.cumsum(axis=-1)
        chosen = (through > self._ranks[..., None]).argmax(axis=-1)[..., None]
        before, least, most = (
            np.take_along_axis(each, chosen, axis=-1)[..., 0]
            for each in (through - self._counts, self._least, self._most)
        )
        is_open = self.low < self.high
        self._ranks = self._ranks - before
        self.low, self.high = np.where(is_open, least, self.low), np.where(is_open, most, self.high)
        self._empty_bins()


def _ranks(runs: int, level: float) -> tuple[int, int, int]:
    """From 0, of the quantile and the ends of its interval. An end may lie beyond the sample."""
    low, high = (
        bisect_left(range(runs), tail, key=lambda k: special.betaincc(k + 1, runs - k, level))
        for tail in (TAIL, 1 - TAIL)
    )
    return math.ceil(runs * level * SLACK) - 1, low - 1, high


def _keys(values: Array) -> Keys:
    """Whole numbers in the order of the values, so that bins suit any scale, and infinities."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits >= _SIGN, ~bits, bits | _SIGN)


def _values(keys: Keys) -> Array:
    return np.where(keys >= _SIGN, keys ^ _SIGN, ~keys).view(np.float64)
