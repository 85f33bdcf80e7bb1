"""One block of runs on one thread: the memory for it, and the calls of the kernel."""

import math
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import SimulationError
from hybridcli.jit import Instance
from hybridcli.model.block import Block, RunFailure
from hybridcli.solvers.output.regime_log import read_log, read_switches
from hybridcli.solvers.problem.equipment import Equipment
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.runtime.activity import Glimpse
from hybridcli.solvers.runtime.diagnosis import Diagnosis, Snapshot, explain
from hybridcli.solvers.runtime.kernel_cache import BoundKernel
from hybridcli.solvers.runtime.parked_runs import Need
from hybridcli.solvers.runtime.run_records import (
    NOTHING_PENDING,
    TOO_MUCH_WORK,
    BlockRecords,
    FiringRecord,
    Pending,
    Segment,
    new_rows,
    per_run,
)
from hybridcli.solvers.runtime.watchdog import LAP, Watchdog

_SECONDS_PER_CALL = 0.02
_FIRST_WORK = 2048  # steps times flows
_LARGEST_BUDGET = 8192  # steps differ in cost, so a good pace says little about the next call

# Hears the seconds and the runs' worth of time since it last heard, and what a run is doing.
Observer = Callable[[float, float, Glimpse | None], None]


class TooManyFiringsError(SimulationError):
    """SSA has given up on a run, which the hybrid might finish."""


class NeedsEquipment(Exception):
    """A run needs code that this kernel lacks, so the block starts again on a larger one."""

    def __init__(self, equipment: Equipment) -> None:
        self.equipment = equipment


class BlockDriver:
    """Calls a kernel until a block is done, and attends to the lanes that stop on the way."""

    def __init__(
        self,
        bound: BoundKernel,
        seed: int,
        runs: range,
        timelines: int,
        keep_going: bool = False,
        inputs: NDArray[np.float64] | None = None,
        pending: Pending = NOTHING_PENDING,
        segment: Segment | None = None,
    ) -> None:
        if segment:
            bound = bound._replace(times=np.append(segment.times, math.inf))
        self._segment, self._times = segment, bound.times[:-1]
        self._states = segment.states if segment else None
        self._kernel, self._runs, self._keep_going = bound.kernel, runs, keep_going
        self._system = bound.system
        are_saved = self._states is not None
        self._records = BlockRecords(bound.kernel, bound.system, seed, runs, pending, are_saved)
        self._task = bound, seed, timelines, inputs
        self._begin(*self._task)

    def _begin(
        self,
        bound: BoundKernel,
        seed: int,
        timelines: int,
        inputs: NDArray[np.float64] | None,
    ) -> None:
        kernel, system, runs = bound.kernel, bound.system, self._runs
        self._failures: list[RunFailure] = []
        self._records.allocate()
        saver, log, times = kernel.saver, kernel.regime_log, self._times
        self._values = np.empty((len(runs), len(times), saver.width))
        self._totals = np.zeros((len(runs), 4))
        self._tick_changes = np.zeros((len(times) + 1, len(system.network.channels)), np.int64)
        self._logs: list[NDArray[np.float64]] = []
        self._work_seen: dict[int, NDArray[np.float64]] = {}  # by run
        self._watchdogs: dict[int, Watchdog] = defaultdict(Watchdog)
        row, self._start_time = kernel.state.row, system.options.start_time
        self._rows = new_rows(row, runs, inputs, self._states)
        self._firings = kernel.firing_log and FiringRecord(
            kernel.firing_log, runs, self._start_time
        )
        self._memory = Instance(
            kernel.program,
            {
                kernel.state.inputs.array: bound.inputs,
                saver.times: bound.times,
                saver.values: self._values,
                saver.totals: self._totals,
                log.tick_changes: self._tick_changes,
                **({row.array: self._rows} if row.width else {}),
                **self._records.externals,
            },
        )
        self._records.lay_out(self._memory)
        if inputs is not None:
            self._memory.write(row.is_given, 1)
        for cell, value in (
            (kernel.seed, seed - 2**64 if seed >= 2**63 else seed),
            (kernel.next_run, runs.start),
            (kernel.end_run, runs.stop),
            (saver.first_run, runs.start),
            (saver.points, len(times)),
            (log.kept_runs, min(timelines, runs.stop)),
        ):
            self._memory.write(cell, value)
        if self._segment:
            self._lay_out(self._segment)

    def _lay_out(self, segment: Segment) -> None:
        memory, pausing, pause = self._memory, self._kernel.pausing, self._kernel.state.pause
        assert pausing and pause
        memory[pause][0], memory[pausing.most_work][0] = segment.times[-1], segment.most_work or LAP
        if segment.states is not None:
            memory.write(pausing.is_given, 1)
            memory[pausing.begin][0] = segment.states.time

    def work(self, budget: int) -> None:
        kernel, memory, failure = self._kernel, self._memory, self._kernel.state.failure
        memory.write(kernel.budget, budget)
        memory()
        if length := memory.read(kernel.regime_log.length):
            self._logs.append(read_log(memory[kernel.regime_log.log], length))
            memory.write(kernel.regime_log.length, 0)
        if self._firings:
            self._firings.drain(memory)
        self._records.drain(memory)
        if memory.read(failure.in_any_lane):
            memory.write(failure.in_any_lane, 0)
            lanes = memory[failure.status][0].nonzero()[0]
            full = lanes[memory[failure.status][0, lanes] == Status.NEEDS_ROOM]
            if sum(map(self._records.enlarge, memory[failure.subject][0, full].tolist())):
                self._begin(*self._task)
                return
            for lane in sorted(lanes, key=memory[kernel.state.run][0].__getitem__):
                self._attend_to(lane)

    def _attend_to(self, lane: int) -> None:
        kernel, memory, failure = self._kernel, self._memory, self._kernel.state.failure
        status = Status(memory[failure.status][0, lane])
        if equipment := kernel.equipment.upgraded(status):
            raise NeedsEquipment(equipment)
        run, when = int(memory[kernel.state.run][0, lane]), float(memory[failure.time][0, lane])
        at = Snapshot(self._system, run, when, memory[failure.x][:, lane].tolist())
        subject = int(memory[failure.subject][0, lane])
        if status == Status.NEEDS_ROOM:
            subject = kernel.under_way.pool.owner(subject)
        diagnosis: Diagnosis | None
        if status != Status.LAP_DONE:
            diagnosis = explain(status, subject, at)
        elif self._segment and self._segment.most_work:
            diagnosis = Diagnosis(TOO_MUCH_WORK, "")
        else:
            diagnosis = self._watchdogs[run].inspect(float(memory[kernel.lap_start][0, lane]), at)
        memory[failure.status][0, lane] = Status.ABANDONED if diagnosis else Status.OK
        reported = when + self._start_time
        if diagnosis and not self._keep_going:
            is_beyond_ssa = diagnosis.is_too_large and self._system.options.method == "ssa"
            raise (TooManyFiringsError if is_beyond_ssa else SimulationError)(
                f"In run {run} at t = {reported:.6g}, {diagnosis.cause}. {diagnosis.remedy}"
            )
        if diagnosis:
            self._failures.append(RunFailure(run, reported, diagnosis.cause))
            recorded = memory[kernel.saver.point][0, lane]
            first_lost = min(recorded, self._times.searchsorted(when))
            self._values[run - self._runs.start, first_lost:] = np.nan

    def finish(
        self, on_progress: Callable[[float], None] | None, observer: Observer | None = None
    ) -> Block:
        observed_at, observed_done = time.perf_counter(), 0.0
        budget = 1 + _FIRST_WORK // (len(self._system.rates) + 1)
        while self._memory.read(self._kernel.finished_runs) < len(self._runs):
            began = time.perf_counter()
            self.work(budget)
            pace = _SECONDS_PER_CALL / (time.perf_counter() - began + 1e-9)
            budget = max(1, min(int(budget * min(pace, 8)), _LARGEST_BUDGET))
            done: float = self._memory.read(self._kernel.finished_runs)
            if done < len(self._runs):
                done += self._progress_of_unfinished_runs()
            seconds = time.perf_counter() - observed_at
            if observer and (seconds > _SECONDS_PER_CALL or done == len(self._runs)):
                observer(seconds, done - observed_done, self._glimpse())
                observed_at, observed_done = observed_at + seconds, done
            if on_progress:
                on_progress(done)
        return self._block()

    def _glimpse(self) -> Glimpse | None:
        """Of the run that is furthest behind, since it was last seen or else since it began."""
        memory, state = self._memory, self._kernel.state
        if not (busy := memory[state.running][0].nonzero()[0]).size:
            return None
        runs = memory[state.run][0][busy].tolist()
        work = np.array([memory[cell][0][busy] for cell in (state.time, state.jumps, state.steps)])
        behind = work[0].argmin()
        since = work[:, behind] - self._work_seen.get(runs[behind], 0.0)
        self._work_seen = dict(zip(runs, work.T, strict=True))
        if not since.any():  # it has waited for its turn
            return None
        x = memory[state.x][:, busy[behind]].copy()
        scaled = self._kernel.scaled
        factors = memory[scaled.factors][:, busy[behind]].repeat(2).tolist()
        slowed = {k: f for k, f in zip(scaled.channels, factors, strict=True) if f < 1}
        stretch, jumps, steps = since.tolist()
        fast = frozenset(memory[self._kernel.regimes][:, busy[behind]].nonzero()[0].tolist())
        obstacles = dict(enumerate(memory[self._kernel.obstacles][:, busy[behind]].tolist()))
        has_gained = bool(memory[state.diffused][0, busy[behind]] > work[1, behind])
        now = float(work[0, behind])
        return Glimpse(now, x, stretch, jumps, steps, slowed, fast, obstacles, has_gained)

    def _progress_of_unfinished_runs(self) -> float:
        """How many runs' worth of time they have covered."""
        memory, state, parked = self._memory, self._kernel.state, self._kernel.scheduler.parked
        busy = memory[state.running][0].nonzero()[0]
        covered = memory[state.time][0][busy].sum()
        covered += memory[parked.times][memory[parked.needs] != Need.NOTHING].sum()
        return float(covered) / (self._system.options.times[-1] or 1)

    def switches(self) -> tuple[NDArray[np.void], NDArray[np.void]]:
        """Those between slow and fast, and those into and out of averaging."""
        both = read_switches(self._logs, len(self._system.network.channels))
        for switches in both if self._start_time else ():
            switches["time"] += self._start_time
        return both

    def _fast_ticks(self) -> NDArray[np.int64]:
        """Zeros are left untouched, since they take no memory until they are written."""
        changes = self._tick_changes[:-1]
        return np.add.accumulate(changes) if np.count_nonzero(changes) else changes

    def _block(self) -> Block:
        flags = self._kernel.state.warnings.flags
        jumps, diffused, steps, averaged = self._totals.T
        switches, averaging = self.switches()
        return Block(
            runs=self._runs,
            values=self._values,
            switches=switches,
            fast_ticks=self._fast_ticks(),
            jumps=jumps,
            diffused=diffused,
            steps=steps,
            warnings=tuple(text for text, flag in flags.items() if self._memory.read(flag)),
            failures=tuple(sorted(self._failures, key=lambda failure: failure.run)),
            per_run=per_run(self._kernel.state.row, self._rows, self._start_time),
            firings=self._firings.firings() if self._firings else np.empty((0, 0)),
            averaged=averaged,
            averaging=averaging,
            records=self._records.tables(self._memory),
            saved=self._rows[:, self._kernel.state.row.saved_from :],
        )
