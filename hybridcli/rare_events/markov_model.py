"""A Markov state model of the walkers' steps, from which their importance is read.

The importance of a state is its chance of arriving in the time that is left. The model only
guesses it, and a poor guess costs time but biases nothing.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hybridcli.model.saved_states import Array, Indices
from hybridcli.rare_events.cells import Cells
from hybridcli.rare_events.transitions import Transitions, is_clock, phases_of

_ARRIVED = 1e150  # in place of a chance of 1, so that the square of a small one does not underflow
_MOST_BANDS, _STEPS_IN_A_BAND, _FEWEST_STEPS_IN_A_CELL = 128, 200, 40
_FEWEST_KNOWN = 10  # steps from a cell in one phase
_MOST_LEVELS, _MOST_CELLS = 10, 6000
_SIGNIFICANT = 25.0  # the χ² of a cut. Thousands are tried, on values with long tails.
_LOOK_AHEAD = 400  # steps in choosing cuts, where all are alike
_ROW_RATIO = 1.25  # by which a chance may change before the tables get a new row
_NEGLIGIBLE = 1e-4  # of the chance at the start. Lower ones share a bin.


@dataclass(frozen=True)
class Importance:
    """Tables by [row, cell], where each row serves for a range of the time that is left."""

    cells: Cells
    left: Array  # by row: the most, as a share of the whole time
    chance: Array
    spread: Array  # the sd of the chance after one more step
    bins: Indices  # cells share one if their chances and their spreads are alike
    variation: Array  # by step: how much of the estimate's error arises in it, 1 on average

    def row(self, left: float) -> int:
        return min(int(self.left.searchsorted(left * (1 - 1e-9))), len(self.left) - 1)


class _Row(NamedTuple):
    """Of the tables, by cell."""

    first: int  # the fewest steps left for which it serves
    chance: Array
    spread: Array
    spread_of_two: Array  # after two steps


class MarkovModel:
    """Its cells are cut wherever that tells apart steps which lead to different chances.

    That is the variable resolution discretisation of Munos and Moore (2002). It finds causes that
    the progress shows only later, such as a gene that is on.
    """

    def __init__(self, transitions: Transitions, starts: Array, steps: int, is_timed: bool) -> None:
        """If the network `is_timed`, its steps may differ from one time to another."""
        self._transitions = transitions
        before, after, *_ = transitions
        bands = min(max(len(before) // _STEPS_IN_A_BAND, 1), _MOST_BANDS)
        self._cells = Cells.bands(before[:, 0], bands)
        self._origins, self._ends = self._cells.locate(before), self._cells.locate(after)
        self._bands, self._phases = self._origins.copy(), np.zeros(steps, np.intp)
        self._axes = list(range(before.shape[1]))
        if is_timed:
            self._phases = phases_of(transitions, self._origins, steps)
            self._axes = [n for n in self._axes if not is_clock(before[:, n], transitions.step)]
        self._count_steps()
        for _ in range(_MOST_LEVELS):
            if len(self._cells) > _MOST_CELLS or not self._refine():
                break
        at_start = np.bincount(self._cells.locate(starts), minlength=len(self._cells) + 1)
        self._start = at_start / len(starts)

    def importance(self) -> tuple[Importance, float]:
        """And the factor by which the variance for a given time grows if steps are doubled."""
        matrices, chance = self._matrices(), self._on_arrival()
        for phase in self._phases[::-1]:
            chance = matrices[phase] @ chance
        floor = max(float(self._start @ chance) * _NEGLIGIBLE, 1 / _ARRIVED)
        rows = self._rows(matrices, floor)
        firsts, chances, spreads, _ = map(np.array, zip(*rows, strict=True))
        chances, spreads = np.maximum(chances, floor), np.maximum(spreads, floor * _NEGLIGIBLE)
        logs = np.floor(np.log(chances)) * 2048 + np.floor(np.log(np.maximum(spreads, floor)))
        if self._phases.any():
            by_best = np.floor(np.log(chances.max(axis=0))) * 2048 + 1024
            logs = np.where(self._is_little_known()[self._phases[-firsts]], by_best, logs)
        bins = np.array([np.unique(row, return_inverse=True)[1] for row in logs])
        left = np.r_[firsts[1:] - 1, len(self._phases)] / len(self._phases)
        one, two = self._errors(matrices, rows) + 1 / _ARRIVED
        found = Importance(self._cells, left, chances, spreads, bins, one / one.mean())
        return found, float(two.sum() / one.sum()) ** 2 / 2

    def _is_little_known(self) -> NDArray[np.bool_]:
        """By [phase, cell]. It may be so only because its walkers were merged away as hopeless.

        In bins of their own they live on, and the next round learns what becomes of them.
        """
        shape = self._phases.max() + 1, len(self._cells) + 1
        places = self._phases[self._transitions.step] * shape[1] + self._origins
        return np.bincount(places, minlength=math.prod(shape)).reshape(shape) < _FEWEST_KNOWN

    def _errors(self, matrices: list[sparse.csr_array], rows: list[_Row]) -> Array:
        """By step, the mean over all runs of the spread after one step, and after two."""
        errors, occupancy, row = np.empty((2, len(self._phases))), self._start, len(rows) - 1
        forwards = [matrix.T.tocsr() for matrix in matrices]
        for step, phase in enumerate(self._phases):
            row -= rows[row].first > len(self._phases) - step
            errors[:, step] = occupancy @ rows[row].spread, occupancy @ rows[row].spread_of_two
            occupancy = forwards[phase] @ occupancy
        return errors

    def _rows(self, matrices: list[sparse.csr_array], floor: float) -> list[_Row]:
        """Kolmogorov's backward equation, from the end."""
        rows: list[_Row] = []
        chance, square = self._on_arrival(), self._on_arrival() ** 2
        logs, last = np.full(len(chance), math.inf), None
        for left, phase in enumerate(self._phases[::-1], 1):
            matrix = matrices[phase]
            later_square, (chance, square) = square, (matrix @ chance, matrix @ chance**2)
            new_logs = np.log(np.maximum(chance, floor))
            if phase != last or abs(new_logs - logs).max() > math.log(_ROW_RATIO):
                spreads = np.sqrt(np.maximum([square, matrix @ later_square] - chance**2, 0))
                rows.append(_Row(left, chance, *spreads))
                logs, last = new_logs, phase
        return rows

    def _on_arrival(self) -> Array:
        """Arrival is one more state, the last."""
        return np.append(np.zeros(len(self._cells)), _ARRIVED)

    def _count_steps(self) -> None:
        self._targets = np.where(self._transitions.arrived, len(self._cells), self._ends)

    def _matrices(self) -> list[sparse.csr_array]:
        """By phase. A cell with no steps in one borrows those of the nearest band that has any."""
        last, phases = len(self._cells), self._phases[self._transitions.step]
        bands, by_phase = np.zeros(last, np.intp), []
        bands[self._origins] = self._bands
        visited = np.flatnonzero(np.bincount(self._origins))
        for phase in range(self._phases.max() + 1):
            origins, targets = (
                np.r_[x[phases == phase], last] for x in (self._origins, self._targets)
            )
            counts, rows = np.bincount(origins), np.arange(last + 1)
            matrix = sparse.csr_array((1 / counts[origins], (origins, targets)), (last + 1,) * 2)
            if (lenders := np.flatnonzero(counts[:last])).size:
                lenders = lenders[np.argsort(-counts[lenders], kind="stable")]
                gaps = abs(np.arange(bands.max() + 1)[:, None] - bands[lenders])
                lacking = visited[counts[visited] == 0]
                rows[lacking] = lenders[gaps.argmin(axis=1)][bands[lacking]]
            by_phase.append(matrix[rows])
        return by_phase

    def _best_chances(self) -> Array:
        """Of each cell, at whichever time suits it."""
        matrices, chance, best = self._matrices(), self._on_arrival(), self._on_arrival()
        for phase in self._phases[::-1][: None if self._phases.any() else _LOOK_AHEAD]:
            chance = matrices[phase] @ chance
            best = np.maximum(best, chance)
        return best

    def _refine(self) -> bool:
        """Cut each cell at the mean of the coordinate that best predicts where its steps lead."""
        before, after, *_ = self._transitions
        chance, origins, size = self._best_chances(), self._origins, len(self._cells)
        counts = np.maximum(np.bincount(origins, minlength=size), 1)

        def mean(values: Array | NDArray[np.bool_]) -> Array:
            return np.bincount(origins, values, size) / counts

        outcome = np.sqrt(chance)[self._targets]  # the root tames the long tail
        level = mean(outcome)
        outcome -= level[origins]
        variance = mean(outcome**2) + (1e-6 * level) ** 2
        thresholds, scores = np.zeros((2, before.shape[1], size))
        for axis in self._axes:
            values = before[:, axis]
            thresholds[axis] = mean(values)
            is_above = values > thresholds[axis][origins]
            share = mean(is_above)
            fewest = np.minimum(share, 1 - share) * counts
            is_sound = (fewest >= _FEWEST_STEPS_IN_A_CELL) & (level > 0)
            explained = mean(outcome * is_above) ** 2 * counts
            scores[axis] = explained / np.where(is_sound, share * (1 - share) * variance, np.inf)
        if not (nodes := np.flatnonzero(scores.max(axis=0) > _SIGNIFICANT)).size:
            return False
        axes = scores.argmax(axis=0)[nodes]
        self._cells = self._cells.cut(nodes, axes, thresholds[axes, nodes])
        self._cells.descend(before, self._origins)
        self._cells.descend(after, self._ends)
        self._count_steps()
        return True
