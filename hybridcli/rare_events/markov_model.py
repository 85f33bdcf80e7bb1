"""A Markov state model of the walkers' steps, from which their importance is read.

The importance of a state is its chance of arriving in the time that is left. The model only
guesses it, and a poor guess costs time but biases nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hybridcli.model.saved_states import Array, Indices
from hybridcli.rare_events.cells import Cells

ARRIVED = 1e150  # in place of a chance of 1, so that the square of a small one does not underflow
_MOST_BANDS, _STEPS_IN_A_BAND, _FEWEST_STEPS_IN_A_CELL = 128, 200, 40
_MOST_LEVELS, _MOST_CELLS = 10, 6000
_SIGNIFICANT = 25.0  # the χ² of a cut. Thousands are tried, on values with long tails.
_LOOK_AHEAD = 400  # steps, at most, in choosing cuts
_ROW_RATIO = 1.04  # between the steps that are left, from one row of the tables to the next
_NEGLIGIBLE = 1e-4  # of the importance at the start. Lower ones share a bin.


class Transitions(NamedTuple):
    """Steps of one length that walkers took."""

    before: Array  # [step, coordinate]
    after: Array
    arrived: NDArray[np.bool_]

    @classmethod
    def joined(cls, parts: Sequence["Transitions"]) -> "Transitions":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Importance:
    """Tables by [row, cell], where each row serves for a range of the time that is left."""

    cells: Cells
    left: Array  # by row, as a share of the whole time
    chance: Array
    spread: Array  # the sd of the chance after one more step
    bins: Indices  # cells share one if their chances and their spreads are alike

    def row(self, left: float) -> int:
        return min(int(self.left.searchsorted(left * (1 - 1e-9))), len(self.left) - 1)


class MarkovModel:
    """Its cells are cut wherever that tells apart steps which lead to different chances.

    That is the variable resolution discretisation of Munos and Moore (2002). It finds causes that
    the progress shows only later, such as a gene that is on.
    """

    def __init__(self, transitions: Transitions, starts: Array, steps: int) -> None:
        self._transitions, self._steps = transitions, steps
        before, after, _ = transitions
        bands = min(max(len(before) // _STEPS_IN_A_BAND, 1), _MOST_BANDS)
        self.cells = Cells.bands(before[:, 0], bands)
        self._origins, self._ends = self.cells.locate(before), self.cells.locate(after)
        self._count_steps()
        for _ in range(_MOST_LEVELS):
            if len(self.cells) > _MOST_CELLS or not self._refine():
                break
        self._start = np.bincount(self.cells.locate(starts), minlength=len(self.cells) + 1)

    def importance(self) -> tuple[Importance, float]:
        """And the typical spread of a step on the way to the event, relative to the chance."""
        rows = np.unique(np.ceil(_ROW_RATIO ** np.arange(math.log(self._steps, _ROW_RATIO))))
        rows = np.union1d(rows, self._steps).astype(int)
        chances, spreads, chance = [], [], self._on_arrival()
        for count in np.diff(rows, prepend=0):
            for _ in range(count):
                following, chance = chance, self._matrix @ chance
            chances.append(chance[:-1])
            spreads.append(np.sqrt(np.maximum(self._matrix @ following**2 - chance**2, 0))[:-1])
        floor = max(self._start @ chance / self._start.sum() * _NEGLIGIBLE, 1 / ARRIVED)
        table, spread = np.maximum(chances, floor), np.maximum(spreads, floor * _NEGLIGIBLE)
        logs = np.floor(np.log(table)) * 1024 + np.floor(np.log(np.maximum(spread, floor)))
        bins = np.array([np.unique(row, return_inverse=True)[1] for row in logs])
        found = Importance(self.cells, rows / self._steps, table, spread, bins)
        return found, self._typical_spread(found)

    def _typical_spread(self, importance: Importance) -> float:
        """The median, over where the variance of the estimate arises."""
        occupancy, forwards = self._start / self._start.sum(), self._matrix.T.tocsr()
        visits = np.zeros_like(importance.spread)
        for left in range(self._steps, 0, -1):
            visits[importance.row(left / self._steps)] += occupancy[:-1]
            occupancy = forwards @ occupancy
        ratios = (importance.spread / importance.chance).ravel()
        order = ratios.argsort()
        shares = (visits * importance.spread).ravel()[order].cumsum()
        return float(ratios[order[shares.searchsorted(shares[-1] / 2)]])

    def _on_arrival(self) -> Array:
        return np.r_[np.zeros(len(self.cells)), ARRIVED]

    def _count_steps(self) -> None:
        """Arrival is one more state, the last."""
        last = len(self.cells)
        self._targets = np.where(self._transitions.arrived, last, self._ends)
        origins, targets = np.r_[self._origins, last], np.r_[self._targets, last]
        shares = 1 / np.bincount(origins)[origins]
        self._matrix = sparse.csr_array((shares, (origins, targets)), (last + 1, last + 1))

    def _refine(self) -> bool:
        """Cut each cell at the mean of the coordinate that best predicts where its steps lead."""
        before, after, _ = self._transitions
        chance, origins, size = self._on_arrival(), self._origins, len(self.cells)
        for _ in range(min(self._steps, _LOOK_AHEAD)):
            chance = self._matrix @ chance
        counts = np.maximum(np.bincount(origins, minlength=size), 1)

        def mean(values: Array | NDArray[np.bool_]) -> Array:
            return np.bincount(origins, values, size) / counts

        outcome = np.sqrt(chance)[self._targets]  # the root tames the long tail
        level = mean(outcome)
        outcome -= level[origins]
        variance = mean(outcome**2) + (1e-6 * level) ** 2
        thresholds, scores = np.empty((2, before.shape[1], size))
        for axis, values in enumerate(before.T):
            thresholds[axis] = mean(values)
            is_above = values > thresholds[axis][origins]
            share = mean(is_above)
            is_sound = (np.minimum(share, 1 - share) * counts >= _FEWEST_STEPS_IN_A_CELL) & (
                level > 0
            )
            explained = mean(outcome * is_above) ** 2 * counts
            scores[axis] = explained / np.where(is_sound, share * (1 - share) * variance, np.inf)
        if not (nodes := np.flatnonzero(scores.max(axis=0) > _SIGNIFICANT)).size:
            return False
        axes = scores.argmax(axis=0)[nodes]
        self.cells = self.cells.cut(nodes, axes, thresholds[axes, nodes])
        self.cells.descend(before, self._origins)
        self.cells.descend(after, self._ends)
        self._count_steps()
        return True
