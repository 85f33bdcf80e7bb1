"""Runs at one moment, as plain values from which any kernel of their network can carry on."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.block import RECORDS

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class SavedStates:
    """They hold no random stream and no regime, so copies of one go separate ways."""

    time: float  # since the runs began
    # [state, column]: the network's variables, and then whether each watched trigger holds.
    values: Array
    # Delayed firings and events that are under way, as `RECORDS["pending"]`. In place of a run,
    # they are sorted by the position of their state, and their times count as `time` does.
    pending: Array = field(default_factory=lambda: np.empty((0, len(RECORDS["pending"]))))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, indices: Indices) -> "SavedStates":
        """Those at the positions given, which may repeat."""
        return SavedStates(
            self.time, self.values.take(indices, axis=0), rows_of_runs(self.pending, indices)
        )


def rows_of_runs(rows: Array, runs: Indices) -> Array:
    """From rows that are sorted by run: those of each of `runs`, numbered by its position."""
    if not len(rows):
        return rows
    first, end = (np.searchsorted(rows[:, 0], runs, side) for side in ("left", "right"))
    counts = end - first
    before = np.cumsum(counts) - counts
    taken: Array = rows[np.arange(counts.sum()) + (first - before).repeat(counts)]
    taken[:, 0] = np.arange(len(runs)).repeat(counts)
    return taken


def renumbered(rows: Array, shift: int) -> Array:
    shifted = rows.copy()
    shifted[:, 0] += shift
    return shifted
