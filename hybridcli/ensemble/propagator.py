"""Advancing many saved states at once, for methods that copy some runs and drop others."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.ensemble.job import Job, solver_options
from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.ensemble.pool import Check
from hybridcli.errors import SimulationError
from hybridcli.model.collector import collector_paused
from hybridcli.model.deadlines import elapsed
from hybridcli.model.expression import Expr
from hybridcli.model.saved_states import Array, SavedStates, renumbered
from hybridcli.results.contents.batch import each_once
from hybridcli.solvers.runtime.run_records import Pending, Segment
from hybridcli.solvers.runtime.watchdog import FIRINGS_PER_STEP
from hybridcli.solvers.simulator import Simulator

_MOST_PENDING = 2**26  # delayed firings and events of all the states together

_propagators: weakref.WeakKeyDictionary[Job, dict[object, "Propagator"]]
_propagators = weakref.WeakKeyDictionary()


class Advanced(NamedTuple):
    """Runs that have been carried to a time."""

    states: SavedStates
    values: Array  # [state, time, output]
    stop_times: Array  # NaN where --stop has not held. A state that has stopped stays as it is.
    failed: NDArray[np.bool_]  # those whose values end in NaN, and whose state must not be used
    causes: tuple[str, ...]  # of those failures, in their order. One may be `TOO_MUCH_WORK`.
    work: Array  # in this call: its firings, with each step counted as `FIRINGS_PER_STEP`
    warnings: tuple[str, ...]


def propagator_for(job: Job, outputs: Sequence[Expr], point: int = 0) -> "Propagator":
    """Set up once for each job, so that a task on a thread or a worker may simply ask for it."""
    with SET_UP:
        known, key = _propagators.setdefault(job, {}), (tuple(outputs), point)
        if key not in known:
            known[key] = Propagator(job, outputs, point)
        return known[key]


class Propagator:
    """One kernel for a point of a job's scan, which threads may share.

    `outputs` are expressions of `job.network_at(point)`. `times` are the model's, in order and
    none past the job's last output time, and the states are saved at the last of them. State i
    draws from the stream (`seed`, `first` + i), so no pair may be used twice. With `most_work`,
    a run that fails, or takes more `work` than that in the call, is marked and not raised.
    """

    def __init__(self, job: Job, outputs: Sequence[Expr], point: int = 0) -> None:
        self.network, self._inputs, self._carried = job.experiment_at(point)
        self._start, self._table_rows = job.settings.start_time, job.settings.runs
        options = replace(solver_options(job.settings), saves_states=True, every_firing=False)
        self._end = options.times[-1]
        with collector_paused():
            kernels = cache_of(job.model).kernels
            self._simulator = Simulator(self.network, options, outputs, cache=kernels)
        self.notices = each_once(self.network.notices, self._simulator.notices)

    def start(
        self,
        count: int,
        times: Sequence[float],
        seed: int,
        first: int = 0,
        *,
        inputs: Array | None = None,
        most_work: float | None = None,
        check: Check | None = None,
    ) -> Advanced:
        """New runs. Without `inputs`, each draws a row of any --parameters and --start-from."""
        pending = None
        if inputs is None and self._inputs:
            table = range(self._table_rows)
            drawn = np.random.default_rng([seed, first]).integers(len(table), size=count)
            rows = self._inputs.rows(self.network, table)
            inputs = None if rows is None else rows[drawn]
            pending = self._carried.rows(drawn) if self._carried else None
        segment = Segment(None, self._elapsed(times, 0.0), most_work)
        return self._simulate(segment, seed, range(first, first + count), inputs, pending, check)

    def advance(
        self,
        states: SavedStates,
        times: Sequence[float],
        seed: int,
        first: int = 0,
        *,
        most_work: float | None = None,
        check: Check | None = None,
    ) -> Advanced:
        segment = Segment(states, self._elapsed(times, states.time), most_work)
        runs = range(first, first + len(states))
        return self._simulate(segment, seed, runs, None, states.pending, check)

    def _elapsed(self, times: Sequence[float], now: float) -> Array:
        moments = elapsed(times, self._start)
        if not now <= moments[0] <= moments[-1] <= self._end:
            raise ValueError(f"the times {times} are outside what is left of the runs")
        return moments

    def _simulate(
        self,
        segment: Segment,
        seed: int,
        runs: range,
        inputs: Array | None,
        pending: Array | None,
        check: Check | None,
    ) -> Advanced:
        most_kept = _MOST_PENDING // max(len(runs), 1)
        block = self._simulator.simulate(
            seed,
            runs,
            on_progress=check,
            keep_going=segment.most_work is not None,
            inputs=inputs,
            pending=Pending(pending, most_kept),
            segment=segment,
        )
        states = SavedStates(float(segment.times[-1]), block.saved)
        if (kept := block.records.get("pending")) is not None:
            if np.isnan(kept).any():
                raise SimulationError(
                    f"A run has over {most_kept:,} delayed firings or events under way, too many "
                    "to save. Use a smaller --volume or a shorter --delay."
                )
            states = replace(states, pending=renumbered(kept, -runs.start))
        failed = np.zeros(len(runs), bool)
        failed[[failure.run - runs.start for failure in block.failures]] = True
        has_stop = self.network.stop is not None
        stops = block.per_run[:, -1] if has_stop else np.full(len(runs), math.nan)
        causes = tuple(failure.cause for failure in block.failures)
        work = block.jumps + block.steps * FIRINGS_PER_STEP
        return Advanced(states, block.values, stops, failed, causes, work, block.warnings)
