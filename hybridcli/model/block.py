"""A block of finished runs: what solvers hand to writers and analyses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

# One change of regime. Every channel is slow until its first switch, which may be at t = 0.
SWITCH = np.dtype([("run", "i8"), ("channel", "i4"), ("fast", "?"), ("time", "f8")])

# `Block.fast_ticks` of one run that is fast for a whole output interval. Whole numbers add up
# to the same total however an ensemble is cut into blocks.
TICKS_PER_INTERVAL = 2**28

FIRING_COLUMNS = ("run", "time", "reaction")  # the last is the index of a channel
# The tables of which a run has any number of rows, with their columns. docs/formats.md has both.
RECORDS = {
    "divisions": ("run", "time"),
    "pending": ("run", "source", "due", "until", "amount", "first_rate", "last_rate"),
}
MAX_FIRING_VALUES = 2**25  # of one run, which is held in memory whole: 256 MiB


@dataclass(frozen=True)
class RunFailure:
    """A run that could not be finished. Its values are NaN from `time` on."""

    run: int
    time: float
    cause: str


@dataclass(frozen=True)
class Block:
    """Consecutive runs, with the work that each took."""

    runs: range
    values: NDArray[np.float64]  # [run, time, output]
    switches: NDArray[np.void]  # of SWITCH, for the kept runs, by run, channel and time
    # [time, channel], summed over the runs: time spent fast in the interval that ends at that
    # output time. The first interval starts at t = 0, and counts nothing if it is empty.
    fast_ticks: NDArray[np.int64]
    jumps: NDArray[np.float64]  # [run] firings simulated one by one
    diffused: NDArray[np.float64]  # [run] firings that diffusion replaced, a whole number
    steps: NDArray[np.float64]  # [run] integration steps tried
    warnings: tuple[str, ...] = ()  # the same text in every block where its cause arose
    failures: tuple[RunFailure, ...] = ()  # by run
    # [run, value]: the network's `kept_starts`, and then its `timers`, NaN if they were never set.
    per_run: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 0)))
    # [firing, FIRING_COLUMNS and then the outputs just after it], by run and time.
    firings: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 0)))
    # An averaged channel counts as fast above. These are its share of `diffused`, and the switches
    # whose field `fast` says whether averaging begins or ends.
    averaged: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    averaging: NDArray[np.void] = field(default_factory=lambda: np.empty(0, SWITCH))
    records: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # each by run
    # Where the runs have paused: the `values` of their saved states.
    saved: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 0)))


def cut(runs: range, size: int) -> Iterator[range]:
    return (runs[start : start + size] for start in range(0, len(runs), size))
