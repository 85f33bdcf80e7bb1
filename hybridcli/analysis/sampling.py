"""An ensemble at the few times that are compared, simulated afresh or read from results."""

import hashlib
import itertools
import math
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from hybridcli.analysis.distances import Values
from hybridcli.analysis.lattice import Lattice, lattice_of
from hybridcli.ensemble.ensemble import Ensemble
from hybridcli.ensemble.job import network_for, solver_options
from hybridcli.ensemble.pool import interruptibly
from hybridcli.errors import InputError, SimulationError
from hybridcli.jit.compiler import seconds_loading
from hybridcli.model.network import Network
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.failures import failure_times
from hybridcli.results.contents.violations import Violation, notices_of, summed
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.sbml import Model
from hybridcli.settings import Settings, with_values
from hybridcli.solvers.simulator import Simulator

STOP_TIME = "stop_time"
_SECONDS_TO_PROJECT = 0.25  # before this, the pace of an ensemble says little
_OVERRUN = 1.2  # of a budget, allowed so that nearly finished work is not thrown away
_WARM_UP_CALLS = 12
_EARLY_MIDDLE_LATE = (0.1, 0.5, 1.0)  # as shares of the span
_MOST_OVERHEAD = 0.05  # of an ensemble's time


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Watcher:
    """The callbacks that follow a comparison or a search."""

    notice: Callable[[str], None] = _ignore
    progress: Callable[[float, int], None] = _ignore
    stage: Callable[[str], None] = _ignore  # names the ensemble that starts next


@dataclass(frozen=True)
class Sample:
    """An ensemble at the times that are compared."""

    settings: Settings
    times: tuple[float, ...]
    variables: tuple[str, ...]
    lattices: tuple[Lattice | None, ...]  # by variable
    values: Values  # [run, time, variable]
    work: Work
    # Spent on simulating, without compiling. Stored results have neither.
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    failed_at: Values | float = math.inf  # by run or for all; infinite for one that did not fail
    stop_times: Values | None = None  # by run; NaN for one that has not stopped by the last time

    def with_stop_times(self) -> "Sample":
        """As one more variable. A run that goes on counts as stopping at the time compared, so the
        distances also see a difference in the shares that have stopped.
        """
        assert self.stop_times is not None
        censored = np.fmin(self.stop_times[:, None], self.times)
        return replace(
            self,
            variables=(*self.variables, STOP_TIME),
            lattices=(*self.lattices, None),
            values=np.dstack([self.values, censored]),
        )

    def first_runs(self, runs: int) -> "Sample":
        return replace(
            self,
            values=self.values[:runs],
            failed_at=np.broadcast_to(self.failed_at, len(self.values))[:runs],
            stop_times=None if self.stop_times is None else self.stop_times[:runs],
        )

    @property
    def failed_runs(self) -> int:
        """By the last of the times."""
        return len(self.values) - len(self.survivors(-1))

    def survivors(self, index: int) -> Values:
        """[run, variable] at the time with that index, of the runs that have not failed by then."""
        failed_at = np.broadcast_to(self.failed_at, len(self.values))
        return self.values[failed_at > self.times[index], index]


class OverBudget(Exception):
    """An ensemble was given up, since it would take too long."""

    def __init__(self, expected_seconds: float) -> None:
        self.expected_seconds = expected_seconds


def compared_times(
    settings: Settings, at: Sequence[float] | None, watcher: Watcher
) -> tuple[Settings, tuple[float, ...]]:
    """`at` or the end, and settings that reach that far."""
    if settings.t_end is None and settings.times is None:
        if not at:
            default = f"{settings.default_end:g}"
            watcher.notice(f"SBML has no end time, so runs end at {default}; see --t-end")
        is_after_start = at and max(at) > settings.start_time
        settings = replace(
            settings, t_end=max(at or ()) if is_after_start else settings.default_end
        )
    if at and min(at) < settings.start_time:
        raise InputError(
            f"--at: expected times of {settings.start_time:g} or more, got {min(at):g}"
        )
    end = settings.output_times[-1]
    if at and max(at) > end:
        raise InputError(f"--at {max(at):g} is past the end of the run at {end:g}; raise --t-end")
    return settings, tuple(at or (end,))


def early_middle_late(times: Sequence[float] | Values, start: float) -> tuple[float, ...]:
    """Up to three of the output `times`. Any other would change the steps that are on trial."""
    later = [float(each) for each in times if each > start] or [float(times[-1])]
    chosen: list[float] = []
    for share in reversed(_EARLY_MIDDLE_LATE):
        if left := [each for each in later if each not in chosen]:
            gaps = np.abs(np.subtract(left, start + share * (later[-1] - start)))
            chosen.append(left[gaps.argmin()])
    return tuple(sorted(chosen))


def longest_step(settings: Settings) -> float:
    """Δ."""
    return solver_options(settings).longest_step


def seeded(settings: Settings) -> Settings:
    return replace(settings, seed=secrets.randbits(48)) if settings.seed is None else settings


def on_other_streams(settings: Settings, purpose: str) -> Settings:
    """With a seed that is independent of its own, and of that seed's neighbours."""
    digest = hashlib.sha256(f"{settings.seed} {purpose}".encode()).digest()
    return replace(settings, seed=int.from_bytes(digest[:6]))


def exactly(settings: Settings) -> Settings:
    """SSA integrates time-dependent rates, so the step settings on trial must not reach it."""
    return with_values(settings, method="ssa", delta=None, rtol=None, atol=None, scheme=None)


def simulate_sample(
    model: Model,
    settings: Settings,
    at: Sequence[float],
    budget: float = math.inf,
    watcher: Watcher | None = None,
) -> Sample:
    """Raises `OverBudget` as soon as the runs are seen to need more than `budget` seconds."""
    watcher = watcher or Watcher()
    ensemble = Ensemble(model, _until(settings, at), on_notice=watcher.notice, failures_named=1)
    ensemble.prepare()
    interruptibly(lambda: warm_up(ensemble.job.simulator(), ensemble.job.seed, settings.runs))
    for _ in range(2):
        sample, overhead = _timed_sample(ensemble, settings, at, budget, watcher)
        # A late run may still need more code compiled, and a progress bar loads its library.
        # Each happens once, so the same runs are timed again.
        if overhead <= _MOST_OVERHEAD * sample.seconds:
            break
    return sample


def _timed_sample(
    ensemble: Ensemble, settings: Settings, at: Sequence[float], budget: float, watcher: Watcher
) -> tuple[Sample, float]:
    """With the seconds of its time that went to compiling and to the watcher."""
    variables = ensemble.provenance.variables
    rows = np.searchsorted(ensemble.settings.output_times, at)
    values, work = np.empty((settings.runs, len(at), len(variables))), Work()
    failed_at = np.empty(settings.runs)
    stop_times = np.empty(settings.runs) if settings.stop else None
    violations: tuple[Violation, ...] = ()
    watcher.progress(0, settings.runs)
    overhead = -seconds_loading()
    start, cpu_start = time.perf_counter(), time.process_time()

    def on_progress(done: float, total: int) -> None:
        nonlocal overhead
        called = time.perf_counter()
        watcher.progress(done, total)
        overhead += time.perf_counter() - called
        if done < total:
            _check_pace(time.perf_counter() - start, done / total, budget)

    with closing(ensemble.batches(on_progress)) as batches:
        for batch in batches:
            values[batch.runs.start : batch.runs.stop] = batch.values[:, rows]
            failed_at[batch.runs.start : batch.runs.stop] = failure_times(
                batch.failures, batch.runs
            )
            work += batch.work
            violations = summed(violations, batch.violations)
            if stop_times is not None:
                stop_times[batch.runs.start : batch.runs.stop] = batch.per_run[:, -1]
    spent = time.perf_counter() - start, time.process_time() - cpu_start
    lattices = _lattices(ensemble.job.network, variables, settings)
    sample = Sample(settings, tuple(at), variables, lattices, values, work, *spent, failed_at)
    overhead += seconds_loading()
    ensemble.say(*(f"{settings.method}: {x}" for x in notices_of(violations, settings.runs)))
    return replace(sample, stop_times=stop_times), overhead


def warm_up(simulator: Simulator, seed: int, runs: int) -> None:
    """A kernel compiles its diffusion when a run first needs it, which a clock should not see."""
    calls = itertools.count(1)

    def stop_soon(_: float) -> None:
        if next(calls) >= _WARM_UP_CALLS:
            raise OverBudget(math.inf)

    with suppress(OverBudget, SimulationError):  # the ensemble meets a failed run again
        simulator.simulate(seed, range(min(simulator.lanes, runs)), on_progress=stop_soon)


def read_sample(results: StoredEnsemble, variables: Sequence[str], at: Sequence[float]) -> Sample:
    values = results.read(variables, at)
    model = Model.from_text(results.provenance.sbml, results.origin)
    lattices = _lattices(network_for(model, results.settings), variables, results.settings)
    # The stored times decide which runs have failed, and `at` may differ in its last digits.
    times = tuple(results.times[results.time_indices(at)].tolist())
    failed_at = results.failure_times()
    stops = results.stop_time if results.settings.stop else None
    return Sample(
        results.settings,
        times,
        tuple(variables),
        lattices,
        values,
        results.work,
        failed_at=failed_at,
        stop_times=None if stops is None else np.where(stops <= times[-1], stops, np.nan),
    )


def _until(settings: Settings, at: Sequence[float]) -> Settings:
    """The run's own output times and Δ, since both shape the steps, up to the last of `at`."""
    grid = settings.output_times
    delta = longest_step(settings) if max(at) < grid[-1] else settings.delta
    times = sorted({*(each for each in grid if each < max(at)), *at})
    lean = replace(settings, timelines=0, summary=False, shard=None, every_firing=False)
    return with_values(lean, times=times, delta=delta)


def _check_pace(elapsed: float, share_done: float, budget: float) -> None:
    """An early forecast is crude, so it must miss the budget by more."""
    if elapsed > _SECONDS_TO_PROJECT and (share_done > 0 or elapsed > budget):
        expected = elapsed / max(share_done, 1e-12)
        if expected > budget * max(_OVERRUN, budget / (10 * elapsed)):
            raise OverBudget(expected)


def _lattices(
    network: Network, variables: Sequence[str], settings: Settings
) -> tuple[Lattice | None, ...]:
    outputs = (getattr(network.observables[name], settings.quantity) for name in variables)
    return tuple(lattice_of(network, output) for output in outputs)
