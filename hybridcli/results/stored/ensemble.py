"""An ensemble, in memory or in a file."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby, product
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.model.block import RunFailure, cut
from hybridcli.model.labels import Labels
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.failures import (
    Failure,
    FailureLog,
    Losses,
    failure_times,
    read_in_pieces,
    surviving,
)
from hybridcli.results.contents.moments import Array, Moments
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.contents.store import PerRunStore, Store
from hybridcli.results.contents.timeline import Span, spans
from hybridcli.results.contents.violations import Violation
from hybridcli.settings import Settings
from hybridcli.spelling import closest


class Firings(NamedTuple):
    """Every firing of some runs, by run and time."""

    run: NDArray[np.int64]
    time: Array
    reaction: NDArray[np.int64]  # an index into `Results.reactions`
    values: Array  # [firing, variable], just after it


class Divisions(NamedTuple):
    """Every division of some runs, by run and time."""

    run: NDArray[np.int64]
    time: Array


@dataclass(frozen=True, eq=False, repr=False)
class StoredEnsemble:
    """The data of the public `Results`, as the layers below that read them."""

    provenance: Provenance
    notices: tuple[str, ...]
    work: Work  # over the whole scan
    origin: str  # the file's name or the model's, for messages
    _store: Store | None  # None where the data went to CSV
    _points: range  # of the store
    # Just after simulating: the mean and sd by variable, at the last time of the last point.
    final: tuple[Array, Array] | None = None
    failed_runs: int = 0  # over the whole scan
    _log: FailureLog | None = None  # None where the data went to stdout
    violations: tuple[Violation, ...] = ()  # of the model's constraints, over the whole scan
    _per_run: PerRunStore | None = None  # where there is no `_store`
    finals: Mapping[int, tuple[Array, Array]] = field(default_factory=dict)  # `final`, by point

    def __repr__(self) -> str:
        scan = "".join(f", {len(axis)} values of {name}" for name, axis in self.scan.items())
        failed = f", {self.failed_runs} failed runs" if self.failed_runs else ""
        return (
            f"<Results of {self.origin}: {len(self.runs)} runs, {len(self.times)} times, "
            f"{len(self.variables)} variables{scan}{failed}>"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._store:
            self._store.close()

    @property
    def settings(self) -> Settings:
        return self.provenance.settings

    @property
    def runs(self) -> range:
        return self.settings.own_runs

    @cached_property
    def times(self) -> Array:
        return np.array(self.settings.output_times)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.provenance.variables

    @property
    def reactions(self) -> tuple[str, ...]:
        return self.provenance.reactions

    @cached_property
    def labels(self) -> Labels:
        """From the stored SBML, so that the results of every release have them."""
        from hybridcli.sbml.model import stored_labels

        return stored_labels(self.provenance.sbml)

    @property
    def names(self) -> dict[str, str]:
        """The SBML name of each variable, or its id if it has none."""
        return {id: self.labels.names.get(id) or id for id in self.variables}

    @property
    def time_unit(self) -> str:
        """Such as `min`. Empty unless the model declares one."""
        return self.labels.time_unit

    @property
    def scan(self) -> dict[str, tuple[float, ...]]:
        return dict(self.settings.scan)

    def scan_points(self) -> Iterator[tuple[dict[str, float], Self]]:
        """The scanned values and the ensemble at each point. Without a scan, `({}, self)` once."""
        unscanned = replace(self.settings, scan={})
        for index in range(len(self._points)):
            values = self.settings.scan_point(index)
            settings = replace(unscanned, set={**self.settings.set, **values})
            provenance = replace(self.provenance, settings=settings)
            only = self._points[index : index + 1]
            failed = len(self._positions(index, self.runs)) if self._log else self.failed_runs
            point = replace(self, provenance=provenance, _points=only, failed_runs=failed)
            yield values, point if values else self

    @property
    def trajectories(self) -> Array:
        return self.read()

    def __getitem__(self, variable: str) -> Array:
        """One variable, given by its id or its SBML name, by [run, time]."""
        return self.read([variable])[..., 0]

    def read(
        self,
        select: Sequence[str] | None = None,
        times: Sequence[float] | None = None,
        runs: Sequence[int] | None = None,
    ) -> Array:
        """Part of the trajectories. Memory holds only that part."""
        runs = self.runs if runs is None else runs
        counts = len(self.time_indices(times)), len(self.variable_indices(select))
        pieces = self.pieces(select, times, runs)
        result, filled = np.empty((len(self._points) * len(runs), *counts)), 0
        for _, piece, values in pieces:
            result[filled : filled + len(piece)] = values
            filled += len(piece)
        return result.reshape(*self.provenance.scan_shape, len(runs), *counts)

    def pieces(
        self,
        select: Sequence[str] | None = None,
        times: Sequence[float] | None = None,
        runs: Sequence[int] | None = None,
    ) -> Iterator[tuple[int, range, Array]]:
        """As `read`, a few megabytes at a time: the point's index, the runs and their values."""
        if self.settings.summary:
            raise InputError(
                f"{self.origin} is a summary, with means and sds but no trajectories; "
                "simulate again without --summary"
            )
        stretches = self.stretches(runs)
        rows, columns = self.time_indices(times), self.variable_indices(select)

        def part(point: int, piece: range) -> Array:
            values = self.store.values(point, piece)
            values = values if times is None else values.take(rows, axis=1)
            return values if select is None else values.take(columns, axis=2)

        return (
            (index, piece, part(point, piece))
            for index, point in enumerate(self._points)
            for stretch in stretches
            for piece in cut(stretch, self.provenance.runs_per_read)
        )

    def moments(
        self,
        select: Sequence[str] | None = None,
        times: Sequence[float] | None = None,
        runs: Sequence[int] | None = None,
    ) -> tuple[Array, Array]:
        """The mean and the sample's sd by [time, variable], of the runs that have not failed."""
        rows, columns = self.time_indices(times), self.variable_indices(select)
        result = np.empty((2, len(self._points), len(rows), len(columns)))
        if self.settings.summary and runs in (None, self.runs):
            for index, point in enumerate(self._points):
                result[:, index] = np.array(self.store.summary(point))[:, rows][:, :, columns]
        else:
            for index, pieces in groupby(self.pieces(select, times, runs), itemgetter(0)):
                parts = (
                    Moments.of(piece.start, values, self._surviving(index, piece, rows))
                    for _, piece, values in pieces
                )
                moments = sum(parts, Moments())
                result[:, index] = moments.mean, moments.sd
        return self._by_scan(result[0]), self._by_scan(result[1])

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.moments()

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def sd(self) -> Array:
        return self._moments[1]

    @property
    def fast_share(self) -> Array:
        """[time, reaction]: the share of the interval ending at that time that was spent fast."""
        shares = [
            self.losses(index).fast_share(self.store.fast_ticks(point), len(self.runs))
            for index, point in enumerate(self._points)
        ]
        return self._by_scan(np.array(shares))

    @property
    def failures(self) -> list[Failure]:
        """The runs that failed under `keep_going`, by point of the scan and by run."""
        return [
            Failure(each.run, each.time, each.cause, self.settings.scan_point(index))
            for index in range(len(self._points))
            for each in self.failures_in(index, self.runs)
        ]

    @property
    def sample_sizes(self) -> NDArray[np.int64]:
        """[time]: how many runs have not failed by then, and are in the mean and the sd."""
        sizes = [self.losses(i).sample_sizes(len(self.runs)) for i in range(len(self._points))]
        return np.reshape(sizes, (*self.provenance.scan_shape, len(self.times)))

    def failure_times(self, runs: range | None = None) -> Array:
        """[run]: when each failed, or infinity."""
        runs = self.runs if runs is None else runs
        times = [failure_times(self.failures_in(i, runs), runs) for i in range(len(self._points))]
        return self._by_scan(np.array(times))

    def count_failures(self, runs: Sequence[int] | None = None) -> int:
        if runs is None or not self.failed_runs:
            return self.failed_runs
        places = product(range(len(self._points)), self.stretches(runs))
        return sum(len(self._positions(index, stretch)) for index, stretch in places)

    def failures_in(self, index: int, runs: range) -> Iterator[RunFailure]:
        """At the point of the scan with that index."""
        return chain.from_iterable(self.failure_pieces(index, runs))

    def failure_pieces(self, index: int, runs: range) -> Iterator[Sequence[RunFailure]]:
        positions = self._positions(index, runs)
        return read_in_pieces(self._log, positions) if self._log else iter(())

    def losses(self, index: int) -> Losses:
        losses = Losses(self.times, self.settings.start_time)
        losses.add(self.failures_in(index, self.runs))
        return losses

    def _positions(self, index: int, runs: range) -> range:
        if not self.failed_runs:
            return range(0)
        if self._log is None:
            raise InputError("the failed runs of CSV on stdout are not kept; write a file instead")
        point = self._points[index]
        return range(self._log.position(point, runs.start), self._log.position(point, runs.stop))

    def _surviving(self, index: int, runs: range, rows: list[int]) -> NDArray[np.bool_] | None:
        failures = list(self.failures_in(index, runs))
        return surviving(failure_times(failures, runs), self.times[rows]) if failures else None

    @property
    def timeline_runs(self) -> range:
        """The runs that have a timeline."""
        return self.runs[: max(0, self.settings.kept_timelines - self.runs.start)]

    def timeline(self, run: int) -> list[Span]:
        """Each reaction's spans of slow and fast time, from the start to the end or a failure."""
        return self._spans(run, self.store.switches)

    def averaged_spans(self, run: int) -> list[Span]:
        """The parts of the timeline's fast spans in which a reaction was averaged."""
        return [span for span in self._spans(run, self.store.averaging) if span.fast]

    def _spans(self, run: int, read: Callable[[int, range], NDArray[np.void]]) -> list[Span]:
        self._refuse_scan()
        if run not in self.timeline_runs:
            raise InputError(
                f"{self.origin} has no timeline of run {run}; "
                f"simulate with --timelines {run + 1} or more"
            )
        switches = read(self._points[0], range(run, run + 1))
        ends = (failure.time for failure in self.failures_in(0, range(run, run + 1)))
        end = next(ends, float(self.times[-1]))
        return list(spans(switches, self.reactions, end, self.settings.start_time))

    @property
    def stop_time(self) -> Array:
        """[run]: when each met the setting `stop`, or NaN if it never did."""
        if not self.settings.stop:
            raise InputError(f"{self.origin} has no stop times; simulate with --stop")
        return self._all_per_run[..., -1]

    @property
    def parameters(self) -> dict[str, Array]:
        """By id and [run]: the initial values that were drawn or given for each run."""
        return {id: self._all_per_run[..., j] for j, id in enumerate(self.provenance.varied)}

    @cached_property
    def _all_per_run(self) -> Array:
        return self._by_scan(np.array([self.per_run(i) for i in range(len(self._points))]))

    def per_run(self, index: int) -> Array:
        """[run, value] at the point of the scan with that index; see `Provenance.per_run`."""
        if not self.provenance.per_run:
            return np.empty((len(self.runs), 0))
        return (self._per_run or self.store).per_run(self._points[index])

    def firings(self, runs: Sequence[int] | None = None) -> Firings:
        """Of results with the setting `every_firing`."""
        if not self.settings.every_firing:
            raise InputError(f"{self.origin} has no firings; simulate with --every-firing")
        self._refuse_scan()
        rows = np.vstack([self.store.firings(self._points[0], x) for x in self.stretches(runs)])
        return Firings(rows[:, 0].astype(int), rows[:, 1], rows[:, 2].astype(int), rows[:, 3:])

    def divisions(self, runs: Sequence[int] | None = None) -> Divisions:
        """Of results with the setting `divide`."""
        if not self.settings.divide:
            raise InputError(f"{self.origin} has no divisions; simulate with --divide")
        self._refuse_scan()
        point = self._points[0]
        rows = np.vstack([self.store.records("divisions", point, x) for x in self.stretches(runs)])
        return Divisions(rows[:, 0].astype(int), rows[:, 1])

    @property
    def runs_per_read(self) -> int:
        """With their firings, if those are kept."""
        firings = self.work.jumps / self.provenance.total_runs * self.settings.every_firing
        return max(1, int(self.provenance.runs_per_read / (1 + firings / len(self.times))))

    def rows_of(self, runs: range) -> slice:
        return slice(runs.start - self.runs.start, runs.stop - self.runs.start)

    def variable_indices(self, select: Sequence[str] | None) -> list[int]:
        """Of ids or SBML names."""
        positions = {id: index for index, id in enumerate(self.variables)}
        wanted = self.variables if select is None else select
        return [
            positions[name if name in positions else self._id_of(name)]
            for name in ([wanted] if isinstance(wanted, str) else wanted)
        ]

    def _id_of(self, name: str) -> str:
        from hybridcli.sbml.names import find

        try:
            id = find({**dict.fromkeys(self.variables, ""), **self.labels.names}, name)
        except InputError as error:
            raise InputError(f"{self.origin} has no variable '{name}': {error}") from None
        if id not in self.variables:
            nearest = closest(id, self.variables, cutoff=0)
            raise InputError(f"{self.origin} has no variable '{id}'; did you mean '{nearest}'?")
        return id

    def time_indices(self, times: Sequence[float] | None) -> list[int]:
        if times is None:
            return list(range(len(self.times)))
        nearest = [int(np.abs(self.times - time).argmin()) for time in times]
        for time, index in zip(times, nearest, strict=True):
            if not math.isclose(time, self.times[index], rel_tol=1e-9):
                raise InputError(
                    f"{self.origin} has no output at time {time:.12g}; "
                    f"the nearest is {self.times[index]:.12g}"
                )
        return nearest

    @property
    def has_data(self) -> bool:
        return self._store is not None

    @property
    def store(self) -> Store:
        if self._store is None:
            raise InputError(f"{self.origin} is CSV, which hybridsim does not read; use .h5")
        return self._store

    def place_in_store(self, index: int) -> int:
        """Of the point with that index. One point of a scan shares the store of the whole."""
        return self._points[index]

    def stretches(self, runs: Sequence[int] | None) -> list[range]:
        """`runs` as ranges of consecutive ones, checked."""
        runs = self.runs if runs is None else runs
        if isinstance(runs, range) and runs.step == 1:
            found = [runs] if runs else []
        else:
            groups = groupby(enumerate(map(int, runs)), lambda pair: pair[1] - pair[0])
            found = [range(pairs[0][1], pairs[-1][1] + 1) for pairs in (list(g) for _, g in groups)]
        ends = (run for stretch in found for run in (stretch[0], stretch[-1]))
        missing = next((f"not run {run}" for run in ends if run not in self.runs), None)
        if missing or not found:
            raise InputError(
                f"{self.origin} holds runs {self.runs[0]} to {self.runs[-1]}, "
                + (missing or "and none was asked for")
            )
        return found

    def _refuse_scan(self) -> None:
        if self.scan:
            raise InputError(f"{self.origin} is a scan; take one of its `scan_points()` first")

    def _by_scan(self, by_point: Array) -> Array:
        return by_point.reshape(self.provenance.scan_shape + by_point.shape[1:])
