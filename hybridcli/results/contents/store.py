"""The arrays behind `Results`, one point of the scan at a time, and their form in memory."""

from bisect import bisect_left
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.model.block import RECORDS, SWITCH
from hybridcli.results.contents.batch import Batch, Tally
from hybridcli.results.contents.failures import FailureList
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance


class PerRunStore(Protocol):
    """Where `Results` gets the values that are stored once for each run."""

    def per_run(self, point: int) -> Array:
        """[run, value], with the values of `Provenance.per_run`."""


class Store(PerRunStore, Protocol):
    """Where `Results` gets its arrays."""

    def values(self, point: int, runs: range) -> Array:
        """[run, time, variable]. Not for a summary."""

    def summary(self, point: int) -> tuple[Array, Array]:
        """The mean and sd by [time, variable]. Only for a summary."""

    def switches(self, point: int, runs: range) -> NDArray[np.void]: ...

    def averaging(self, point: int, runs: range) -> NDArray[np.void]:
        """The switches into and out of averaging."""

    def fast_ticks(self, point: int) -> NDArray[np.int64]: ...

    def firings(self, point: int, runs: range) -> Array:
        """As in `Block`. Only with the setting `every_firing`."""

    def records(self, name: str, point: int, runs: range) -> Array:
        """The rows of one of the tables of `RECORDS`."""

    def close(self) -> None: ...


class MemoryStore:
    """Takes batches, and is then their `Store`."""

    def __init__(self, provenance: Provenance) -> None:
        settings = provenance.settings
        self._first = settings.own_runs.start
        kept = 0 if settings.summary else len(settings.own_runs)
        shape = (settings.scan_size, kept, *provenance.run_shape)
        try:
            self._values = np.empty(shape)
            self._per_run = np.empty((shape[0], len(settings.own_runs), len(provenance.per_run)))
        except (MemoryError, ValueError):
            raise InputError(
                f"trajectories of shape {shape} do not fit in memory; "
                "write them to a file with `out`, or keep a `summary`"
            ) from None
        self.failures = FailureList()
        self._switches: dict[int, list[NDArray[np.void]]] = {}
        self._averaging: dict[int, list[NDArray[np.void]]] = {}
        self._firings: dict[int, list[Array]] = {}
        self._records: dict[tuple[str, int], list[Array]] = {}
        self._summaries: dict[int, tuple[Array, Array]] = {}
        self._ticks: dict[int, NDArray[np.int64]] = {}

    def add(self, batch: Batch) -> None:
        start = batch.runs.start - self._first
        self._values[batch.point, start : start + len(batch.values)] = batch.values
        self.failures.extend(batch.point, batch.failures)
        if batch.per_run.size:
            self._per_run[batch.point, start : start + len(batch.runs)] = batch.per_run
        if batch.firings.shape[1]:
            self._firings.setdefault(batch.point, []).append(batch.firings)
        for name, rows in batch.records.items():
            self._records.setdefault((name, batch.point), []).append(rows)
        if len(batch.switches):
            self._switches.setdefault(batch.point, []).append(batch.switches)
        if len(batch.averaging):
            self._averaging.setdefault(batch.point, []).append(batch.averaging)

    def end_point(self, tally: Tally) -> None:
        self._summaries[tally.point] = (tally.moments.mean, tally.moments.sd)
        self._ticks[tally.point] = tally.fast_ticks

    def values(self, point: int, runs: range) -> Array:
        return self._values[point, runs.start - self._first : runs.stop - self._first]

    def summary(self, point: int) -> tuple[Array, Array]:
        return self._summaries[point]

    def switches(self, point: int, runs: range) -> NDArray[np.void]:
        return _switches_of(self._switches.setdefault(point, [np.empty(0, SWITCH)]), runs)

    def averaging(self, point: int, runs: range) -> NDArray[np.void]:
        return _switches_of(self._averaging.setdefault(point, [np.empty(0, SWITCH)]), runs)

    def fast_ticks(self, point: int) -> NDArray[np.int64]:
        return self._ticks[point]

    def per_run(self, point: int) -> Array:
        return np.asarray(self._per_run[point])

    def firings(self, point: int, runs: range) -> Array:
        return _rows_of(self._firings[point], runs)

    def records(self, name: str, point: int, runs: range) -> Array:
        return _rows_of(self._records.get((name, point), [np.empty((0, len(RECORDS[name])))]), runs)

    def close(self) -> None:
        """Nothing is open."""


def _rows_of(pieces: list[Array], runs: range) -> Array:
    if len(pieces) > 1:
        pieces[:] = [np.concatenate(pieces)]
    start, stop = (bisect_left(pieces[0][:, 0], run) for run in (runs.start, runs.stop))
    return pieces[0][start:stop]


def _switches_of(pieces: list[NDArray[np.void]], runs: range) -> NDArray[np.void]:
    if len(pieces) > 1:
        pieces[:] = [np.concatenate(pieces)]
    start, stop = np.searchsorted(pieces[0]["run"], [runs.start, runs.stop])
    return pieces[0][start:stop]
