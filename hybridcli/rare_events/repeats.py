"""Averaging independent repeats until they are precise enough, without a bias from stopping.

Stopping a plain mean when its error looks small favours samples that missed their large values.
Here each repeat is given its weight before it is seen, from those that came earlier, and the
sample ends when the weights add up to 1. That mean is unbiased, as in the self-designing trials of
Fisher (1998).
"""

import math

import numpy as np

from hybridcli.model.saved_states import Array
from hybridcli.statistics.intervals import Estimate, student

FEWEST_REPEATS = 48
FEWEST_CARRYING = 10.0  # the effective number of repeats, below which an interval means little
_MARGIN = 0.95  # of the precision, since the variance is itself an estimate
_LEAST_WEIGHT = 0.25  # of the even one. No later weights can undo a large value that came early.


class Repeats:
    """Each is a row of estimates by time, and the `precision` is that of the last."""

    def __init__(self, precision: float, trial: Array) -> None:
        """The `trial` gives a first idea of the variance, and no part of the mean."""
        self._precision = precision
        self._scale = float(trial[:, -1].max(initial=0)) or 1.0  # so that squares do not underflow
        self._rows: list[Array] = []
        self._weights: list[float] = []
        finals = trial[:, -1] / self._scale
        self._sums = np.array([len(finals), finals.sum(), finals @ finals])  # with the trial's
        self._weight = self._squared_weights = 0.0

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, row: Array) -> None:
        left, allowed = 1 - self._weight, 1 / self._needed()
        weight = allowed
        if left > 0:
            weight = min(
                max((allowed - self._squared_weights) / left, allowed * _LEAST_WEIGHT), left
            )
        final = row[-1] / self._scale
        self._rows.append(row)
        self._weights.append(weight)
        self._weight = 1.0 if weight == left else self._weight + weight
        self._squared_weights += weight**2
        self._sums += 1, final, final**2

    @property
    def share_done(self) -> float:
        return min(self._weight, 1.0)

    @property
    def is_enough(self) -> bool:
        """Only a surprise among the last repeats makes the weights run past 1."""
        if self._weight < 1:
            return False
        final = self.mean_of(np.array([row[-1] for row in self._rows]))
        return bool(0 < final.value >= final.standard_error / self._precision)

    @property
    def rows(self) -> Array:
        return np.array(self._rows)

    def mean_of(self, values: Array) -> Estimate:
        """`values` are by repeat, first."""
        return weighted_mean(values, np.array(self._weights))

    def _needed(self) -> float:
        """How many repeats of even weight."""
        count, total, squares = self._sums
        variation = (squares * count / total**2 - 1) * count / (count - 1) if total else count
        return max(float(variation) / (self._precision * _MARGIN) ** 2, FEWEST_REPEATS)


def weighted_mean(values: Array, weights: Array) -> Estimate:
    """The values are alike in law whatever their weights, so all of them tell the variance."""
    shares, count = weights / weights.sum(), len(weights)
    scale = np.maximum(abs(values).max(axis=0), np.finfo(float).tiny)
    deviations = (values - values.mean(axis=0)) / scale
    sd = np.sqrt((deviations**2).sum(axis=0) / (count - 1))
    skewness = (deviations**3).mean(axis=0) / np.where(sd > 0, sd, 1) ** 3
    size = math.sqrt(shares @ shares)
    return student(
        shares @ values, sd * scale * size, count - 1, skewness * (shares**3).sum() / size**3
    )


def carrying(values: Array) -> Array:
    """The effective number of repeats that make up a sum (Kish 1965)."""
    scaled = values / np.maximum(values.max(axis=0), np.finfo(float).tiny)
    return np.asarray(scaled.sum(axis=0) ** 2 / np.maximum((scaled**2).sum(axis=0), 1))
