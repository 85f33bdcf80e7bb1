"""Averaging independent repeats until they are precise enough, without a bias from stopping.

Stopping a plain mean when its error looks small favours samples that missed their large values.
Here each repeat is given its weight before it is seen, from the variance of those that came
earlier, and the sample ends when the weights add up to 1. That mean is unbiased, as in the
self-designing trials of Fisher (1998). The weights aim well below the precision, so it is seldom
missed. If it is, the sample goes on with even weights, as one has that the clock ends.
"""

import math

import numpy as np

from hybridcli.model.saved_states import Array
from hybridcli.statistics.intervals import Estimate, student

FEWEST_REPEATS = 48
FEWEST_CARRYING = 10.0  # the effective number of repeats, below which an interval means little
_AIM = 0.75  # of the precision


class Repeats:
    """Each is a row of estimates by time, and the `precision` is that of the last."""

    def __init__(self, precision: float, trial: Array) -> None:
        """The `trial` gives a first idea of the variance, and no part of the mean."""
        self._precision = precision
        self._scale = float(trial[:, -1].max()) or 1.0  # so that squares do not underflow
        self._rows: list[Array] = []
        self._weights: list[float] = []
        self._left = 1.0  # of the weights
        self._sums = np.sum([self._powers(row) for row in trial], axis=0)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, row: Array) -> None:
        if self._left:
            weight = 1 / self._needed()
            self._weights.append(weight if weight < self._left * (1 - 1e-9) else self._left)
            self._left -= self._weights[-1]
        self._rows.append(row)
        self._sums += self._powers(row)

    @property
    def share_done(self) -> float:
        return 1 - self._left

    @property
    def is_enough(self) -> bool:
        if self._left:
            return False
        final = self.mean_of(np.array([row[-1] for row in self._rows]))
        return bool(0 < final.value >= final.standard_error / self._precision)

    @property
    def rows(self) -> Array:
        return np.array(self._rows)

    def mean_of(self, values: Array) -> Estimate:
        """`values` are by repeat, first."""
        is_as_designed = not self._left and len(self._weights) == len(self)
        weights = np.array(self._weights) if is_as_designed else np.ones(len(self))
        return weighted_mean(values, weights)

    def _needed(self) -> float:
        """How many repeats of even weight."""
        count, total, squares = self._sums.tolist()
        variation = (squares * count / total**2 - 1) * count / (count - 1) if total else count
        return float(max(variation / (self._precision * _AIM) ** 2, FEWEST_REPEATS))

    def _powers(self, row: Array) -> Array:
        return np.asarray((row[-1] / self._scale) ** np.arange(3))


def weighted_mean(values: Array, weights: Array) -> Estimate:
    shares, count = weights / weights.sum(), len(weights)
    mean, scale = shares @ values, np.maximum(abs(values).max(axis=0), np.finfo(float).tiny)
    terms = ((values - mean) / scale).T * shares
    error = np.sqrt((terms**2).sum(axis=-1))
    skewness = (terms**3).sum(axis=-1) / np.where(error > 1e-100, error, 1) ** 3
    return student(mean, error * scale * math.sqrt(count / (count - 1)), count - 1, skewness)


def carrying(values: Array) -> Array:
    """The effective number of repeats that make up a sum (Kish 1965)."""
    scaled = values / np.maximum(values.max(axis=0), np.finfo(float).tiny)
    return np.asarray(scaled.sum(axis=0) ** 2 / np.maximum((scaled**2).sum(axis=0), 1))
