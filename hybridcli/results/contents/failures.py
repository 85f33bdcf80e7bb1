"""The runs that failed under --keep-going. Each is left out of statistics from its time on.

A value that the model itself makes NaN is no failure, so only this list tells the two apart.
"""

import json
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.block import TICKS_PER_INTERVAL, RunFailure, cut

Times = Sequence[float] | NDArray[np.float64]

_FAILURES_PER_READ = 2**16


class Failure(NamedTuple):
    """A failed run, as `Results` lists it."""

    run: int
    time: float
    cause: str
    scan: Mapping[str, float]  # the scanned values at its point


class FailureLog(Protocol):
    """The failures of an ensemble, sorted by point of the scan and by run."""

    def position(self, point: int, run: int) -> int:
        """How many come before that run."""

    def read(self, start: int, stop: int) -> Sequence[RunFailure]:
        """Those between two positions."""


class FailureList:
    """A `FailureLog` in memory."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, RunFailure]] = []

    def extend(self, point: int, failures: Iterable[RunFailure]) -> None:
        self._entries += ((point, failure) for failure in failures)

    def position(self, point: int, run: int) -> int:
        return bisect_left(self._entries, (point, run), key=lambda each: (each[0], each[1].run))

    def read(self, start: int, stop: int) -> Sequence[RunFailure]:
        return [failure for _, failure in self._entries[start:stop]]


def read_in_pieces(log: FailureLog, positions: range) -> Iterator[Sequence[RunFailure]]:
    return (log.read(piece.start, piece.stop) for piece in cut(positions, _FAILURES_PER_READ))


def failure_times(failures: Iterable[RunFailure], runs: range) -> NDArray[np.float64]:
    """By run, and infinite for one that did not fail."""
    times = np.full(len(runs), np.inf)
    for failure in failures:
        times[failure.run - runs.start] = failure.time
    return times


def surviving(failed_at: NDArray[np.float64], times: Times) -> NDArray[np.bool_]:
    """[run, time]: whether the run has a value there."""
    return np.asarray(times) < failed_at[:, None]


class Losses:
    """What the failures at one point of a scan take from each output time."""

    def __init__(self, times: Times, start: float = 0.0) -> None:
        self._ends = np.asarray(times)
        self._lengths = np.diff(self._ends, prepend=start)
        self._failed = np.zeros(len(times) + 1, np.int64)  # in the interval that ends there
        self._ticks_before = np.zeros(len(times) + 1, np.int64)  # theirs, in that interval

    def add(self, failures: Iterable[RunFailure]) -> None:
        for failure in failures:
            index = int(np.searchsorted(self._ends, failure.time))
            self._failed[index] += 1
            if index < len(self._ends) and self._lengths[index]:
                share = 1 - (self._ends[index] - failure.time) / self._lengths[index]
                self._ticks_before[index] += round(share * TICKS_PER_INTERVAL)

    def sample_sizes(self, runs: int) -> NDArray[np.int64]:
        return runs - np.cumsum(self._failed[:-1])

    def fast_share(self, fast_ticks: NDArray[np.int64], runs: int) -> NDArray[np.float64]:
        """[time, reaction], of the time that was simulated. 0 where there is none."""
        ticks = TICKS_PER_INTERVAL * self.sample_sizes(runs) + self._ticks_before[:-1]
        share: NDArray[np.float64] = fast_ticks / np.maximum(ticks, 1)[:, None]
        return np.minimum(share, 1) if self._failed.any() else share  # the ticks are rounded


def as_lines(point: int, failures: Iterable[RunFailure]) -> bytes:
    """As unfinished work holds them: JSON Lines."""
    lines = (json.dumps([point, each.run, each.time, each.cause]) + "\n" for each in failures)
    return "".join(lines).encode()


def from_lines(lines: Iterable[bytes]) -> Iterator[tuple[int, RunFailure]]:
    for point, *fields in map(json.loads, lines):
        yield point, RunFailure(*fields)


def bias_warning(failed: int, total: int, whose: str = "") -> str:
    runs = f"run{'s' * (total > 1)}{whose and ' of '}{whose}"
    if failed == total:
        return (
            f"{failed:,} of {total:,} {runs} failed; at each time, those that have not yet failed "
            "are a biased sample"
        )
    return (
        f"{failed:,} of {total:,} {runs} failed, and each is left out from its failure on; "
        "the rest are a biased sample"
    )
