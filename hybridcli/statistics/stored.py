"""Statistics of stored runs, which are read a few megabytes at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.model.block import cut
from hybridcli.model.expression import TIME, Expr, walk
from hybridcli.model.on_arrays import on_arrays
from hybridcli.results.contents.failures import surviving
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.estimators import estimator_of
from hybridcli.statistics.formulas import STOP_TIME, StoredFormulas, hangs_on_stop_time
from hybridcli.statistics.intervals import Estimate, student
from hybridcli.statistics.survival import KaplanMeier
from hybridcli.statistics.vocabulary import Statistic, parse_statistic

_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class _Piece:
    """Some runs. Arrays broadcast to [run, time]."""

    leaves: dict[Expr, Any]  # the stop time is infinite for a run that did not stop
    failed_at: Array  # [run]


class StoredStatistics:
    """Some statistics of one result. They are checked at once, and estimated when asked for."""

    def __init__(
        self,
        results: StoredEnsemble,
        texts: Sequence[str],
        times: Sequence[float] | None = None,
        runs: Sequence[int] | None = None,
        flag: str = "--of",
    ) -> None:
        self._results, self._runs = results, runs
        self._formulas = StoredFormulas(results)
        self.statistics = [parse_statistic(text, self._formulas.read, flag) for text in texts]
        self._rows = results.time_indices(times)
        if not self._rows:
            raise InputError("no time was asked for; give one, or leave the times out")
        self.times: Array = results.times[self._rows]
        self._stretches = results.stretches(runs)
        self.notices = dict.fromkeys(self._formulas.notices)  # estimating adds to them
        for statistic in filter(self._needs_summary, self.statistics):
            is_stored = (
                statistic.kind == "mean" and statistic.arguments[0] in self._formulas.recorded
            )
            if not is_stored or self._stretches != [results.runs]:
                raise InputError(
                    f"{results.origin} is a summary, which gives an error only for the mean of a "
                    f"variable over all runs; for {statistic.text}, simulate without --summary"
                )

    def varies_in_time(self, statistic: Statistic) -> bool:
        return self._formulas.varies_in_time(*statistic.arguments)

    def by_point(self) -> Iterator[Array]:
        """For each point of the scan, [statistic, field of `Estimate`, time]."""
        for index, (_, point) in enumerate(self._results.scan_points()):
            found = {each: self._without_passes(each, point) for each in self.statistics}
            rest = [each for each, estimate in found.items() if estimate is None]
            estimates = found | self._in_passes(rest, point, self._formulas.constants(index))
            table = np.empty((len(self.statistics), len(Estimate._fields), len(self.times)))
            for rows, statistic in zip(table, self.statistics, strict=True):
                rows[:] = np.array(estimates[statistic]).reshape(len(rows), -1)
            yield table

    def _needs_summary(self, statistic: Statistic) -> bool:
        reads_runs = any(node in self._formulas.recorded for node in walk(statistic.arguments))
        return reads_runs and self._results.settings.summary

    def _without_passes(self, statistic: Statistic, point: StoredEnsemble) -> Estimate | None:
        if self._needs_summary(statistic):
            id, runs = self._formulas.recorded[statistic.arguments[0]], point.sample_sizes
            mean, sd = (each[:, 0] for each in point.moments([id], self.times.tolist()))
            return student(
                mean, sd / np.sqrt(np.maximum(runs[self._rows], 1)), runs[self._rows] - 1
            )
        if statistic.arguments != (STOP_TIME,) or statistic.kind not in ("mean", "quantile"):
            return None
        curve = KaplanMeier.of(point, self._runs)
        estimate = curve.mean() if statistic.kind == "mean" else curve.quantile(statistic.level)
        if np.isnan(estimate.value):
            self._note_unfinished(statistic)
        return estimate

    def _in_passes(
        self, statistics: list[Statistic], point: StoredEnsemble, constants: dict[Expr, float]
    ) -> dict[Statistic, Estimate]:
        pending = {each: estimator_of(each, self._cells(each)) for each in statistics}
        found = {}
        while pending:
            for piece in self._pieces(point, list(pending), constants):
                for statistic, estimator in pending.items():
                    estimator.add(*self._samples(statistic, piece))
            for statistic in list(pending):
                if (estimate := pending[statistic].end_pass()) is not None:
                    found[statistic] = estimate
                    del pending[statistic]
        return found

    def _cells(self, statistic: Statistic) -> int:
        return len(self.times) if self.varies_in_time(statistic) else 1

    def _pieces(
        self, point: StoredEnsemble, statistics: list[Statistic], constants: dict[Expr, float]
    ) -> Iterator[_Piece]:
        read = set(walk(argument for each in statistics for argument in each.arguments))
        recorded = {leaf: id for leaf, id in self._formulas.recorded.items() if leaf in read}
        columns = {leaf: j for leaf, j in self._formulas.per_run.items() if leaf in read}
        per_run = point.per_run(0) if columns else np.empty((0, 0))
        size = max(1, _VALUES_AT_ONCE // len(self.times))
        size = point.provenance.runs_per_read if recorded else size
        indices = point.variable_indices(list(recorded.values()))
        for runs in (piece for stretch in self._stretches for piece in cut(stretch, size)):
            leaves: dict[Expr, Any] = {TIME: self.times, **constants}
            if recorded:
                values = point.store.values(point.place_in_store(0), runs)
                leaves |= {
                    x: values[:, self._rows, j] for x, j in zip(recorded, indices, strict=True)
                }
            leaves |= {leaf: per_run[point.rows_of(runs), j, None] for leaf, j in columns.items()}
            if STOP_TIME in leaves:
                leaves[STOP_TIME] = np.where(np.isnan(leaves[STOP_TIME]), np.inf, leaves[STOP_TIME])
            yield _Piece(leaves, point.failure_times(runs))

    def _samples(self, statistic: Statistic, piece: _Piece) -> tuple[Array, NDArray[np.bool_]]:
        shape = len(piece.failed_at), self._cells(statistic)
        samples = np.empty((len(statistic.arguments), *shape))
        for i, values in enumerate(on_arrays(statistic.arguments, piece.leaves.__getitem__)):
            samples[i] = values
        kept = np.ones(shape, bool)
        if self.varies_in_time(statistic):
            kept = surviving(piece.failed_at, self.times)
        unknown = np.zeros(shape, bool)
        if STOP_TIME in walk(statistic.arguments):
            # Failed runs are left out, as they are at the last time.
            kept &= np.isinf(piece.failed_at)[:, None]
            for argument in statistic.arguments:
                unknown |= hangs_on_stop_time(argument, piece.leaves, self._results.times[-1])
            unknown &= kept & np.isinf(piece.leaves[STOP_TIME])
            if unknown.any():
                samples[:, unknown] = np.nan
                self._note_unfinished(statistic)
        if (~np.isfinite(samples) & kept & ~unknown).any():
            notice = f"the formula in {statistic.text} is not finite in some runs, as after 0/0"
            self.notices[f"{notice}. None of those is left out, so the result may be nan."] = None
        return samples, kept

    def _note_unfinished(self, statistic: Statistic) -> None:
        end = f"{self._results.times[-1]:.12g}"
        self.notices[
            f"{statistic.text} is nan where it depends on runs that had not stopped by t = {end}. "
            f"Simulate with a later --t-end, or ask about min(stop_time, {end})."
        ] = None
