"""Search for the fastest settings whose ensemble stays within a KS distance of a reference."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from hybridcli.analysis import distances
from hybridcli.analysis.reference import simulate_reference
from hybridcli.analysis.sampling import (
    OverBudget,
    Sample,
    Watcher,
    compared_times,
    longest_step,
    on_other_streams,
    seeded,
    simulate_sample,
)
from hybridcli.analysis.verdict import Pair, risk_per_distance, rows_of
from hybridcli.ensemble.job import Job
from hybridcli.errors import InputError, SimulationError
from hybridcli.results.contents.failures import bias_warning
from hybridcli.sbml import Model
from hybridcli.settings import Settings, with_values

_EPS = (1.0, 0.3, 0.1, 0.03, 0.01)  # the likely fastest first, since it cuts the others short
_FEWEST_RUNS, _MOST_RUNS = 1000, 10**6  # where the caller leaves their number open
_REFERENCE_SHARE = 2 / 3  # of the budget
_CLEAR_GAIN = 1.15  # a smaller gain in speed may be the clock's noise
_PATIENCE = 2  # a trial may take this many times as long as the best one so far,
_SHARE_OF_REFERENCE = 0.7  # but only this share of the reference's time, which it has to beat,
_PATIENT_SECONDS = 1.0  # and in any case this long

Outcome = Literal[
    "reference", "within", "too far", "exact", "slower", "failed", "confirmed", "not confirmed"
]


@dataclass(frozen=True)
class Trial:
    """One choice of settings, and how it did against the reference."""

    settings: Settings
    outcome: Outcome  # exact: nothing diffused; slower: given up, so its time is a forecast
    seconds: float = math.inf  # of CPU time, for the whole ensemble
    ks: float | None = None  # the largest over the variables and times
    diffused_share: float | None = None
    averaged_share: float = 0.0  # of all firings; they count as diffused too


@dataclass(frozen=True)
class Tuning:
    """The course and the outcome of a search."""

    trials: tuple[Trial, ...]  # the reference first, then in the order they were made
    chosen: Trial  # a confirmed trial, or the reference if none is faster
    max_ks: float
    noise: float  # the KS distance that sampling alone may give
    times: tuple[float, ...]
    seed: int | None

    @property
    def reference(self) -> Trial:
        return self.trials[0]


def tune(
    model: Model,
    settings: Settings,
    max_ks: float,
    at: Sequence[float] | None,
    budget: float,
    watcher: Watcher,
) -> Tuning:
    """With `settings.runs` at 1, each ensemble is as large as it takes to resolve `max_ks`."""
    if settings.scan:
        raise InputError("tune takes one point of a scan; remove `scan` and give it with --set")
    deadline = time.monotonic() + budget
    settings, at = compared_times(seeded(with_values(settings, method="hybrid")), at, watcher)
    variables = len(Job(model, settings).provenance.variables) + bool(settings.stop)
    risk = risk_per_distance(len(at) * variables)
    needed = distances.runs_to_resolve(max_ks, risk)
    if settings.runs == 1:
        settings = replace(settings, runs=min(max(needed, _FEWEST_RUNS), _MOST_RUNS))
    reference = simulate_reference(model, settings, at, budget * _REFERENCE_SHARE, watcher)
    settings = replace(settings, runs=reference.settings.runs)
    if reference.failed_runs:
        watcher.notice(bias_warning(reference.failed_runs, settings.runs, "the reference"))
    if not (left := settings.runs - reference.failed_runs):
        raise InputError(f"no run is left at t = {at[-1]:g}; choose an earlier time with --at")
    noise = distances.ks_noise(left, left, risk)
    if noise > max_ks:
        watcher.notice(distances.too_few_runs(max_ks, noise, risk))
    search = _Search(model, reference, max(max_ks, noise), deadline, watcher)
    search.explore(settings)
    chosen = search.confirm()
    return Tuning(tuple(search.trials), chosen, max_ks, noise, at, settings.seed)


class _Search:
    """A ladder of ε, then one change of the step settings at a time."""

    def __init__(
        self, model: Model, reference: Sample, limit: float, deadline: float, watcher: Watcher
    ) -> None:
        self._model, self._reference, self._limit = model, reference, limit
        self._deadline, self._watcher = deadline, watcher
        self.trials = [_trial(reference.settings, "reference", reference)]
        # Trials are judged by CPU time, which other work disturbs less, but cut short by the clock.
        self._cores = reference.cpu_seconds / reference.seconds

    def explore(self, start: Settings) -> None:
        for settings in self._ladder(start):
            self._try(settings)
        # Finer steps may mend the fastest failure, and coarser ones may speed up the best.
        if too_far := [trial for trial in self.trials if trial.outcome == "too far"]:
            fastest = min(too_far, key=lambda trial: trial.seconds)
            for settings in _finer(fastest.settings):
                if _is_faster(fastest, self._best):
                    self._try(settings)
        if self._best.outcome == "within":
            self._try(replace(self._best.settings, delta=10 * longest_step(start)))
            self._try(replace(self._best.settings, repartition_every=5 * start.repartition_every))
            if start.rtol or start.atol or start.scheme != "auto":
                self._try(replace(self._best.settings, rtol=None, atol=None, scheme="auto"))

    def confirm(self) -> Trial:
        """Of many trials one may pass by luck, so the winner must pass again on fresh runs."""
        for trial in self._ranked():
            again = self._measure(trial.settings, math.inf)
            confirmed = again.outcome == "within"
            self.trials.append(
                replace(again, outcome="confirmed" if confirmed else "not confirmed")
            )
            if confirmed:
                return self.trials[-1]
        return self.trials[0]

    def _ladder(self, start: Settings) -> Iterator[Settings]:
        if start.fast:
            yield start
            return
        reference = self._reference.settings
        # A hybrid reference cannot judge its own ε, or a smaller one.
        ladder = [eps for eps in _EPS if reference.method == "ssa" or eps > reference.eps]
        yield from (replace(start, eps=eps, partition="auto") for eps in ladder)
        # The cost model behind `auto` is only an estimate, and may decline diffusion that pays.
        eps = self._best.settings.eps if self._best.outcome == "within" else _EPS[1]
        yield replace(start, eps=eps, partition="bound")

    def _try(self, settings: Settings) -> None:
        left = self._deadline - time.monotonic()
        if left <= 0 and len(self.trials) > 1:
            self._watcher.notice("--budget ran out before every setting was tried")
            return
        hopeful = min(_PATIENCE * self._best.seconds, _SHARE_OF_REFERENCE * self.trials[0].seconds)
        patience = max(hopeful / self._cores, _PATIENT_SECONDS)
        self.trials.append(self._measure(settings, patience))

    @property
    def _best(self) -> Trial:
        return next(self._ranked(), self.trials[0])

    def _ranked(self) -> Iterator[Trial]:
        """The passes that beat the reference, by speed. Of equals, the smallest ε is safest."""
        left = [
            trial
            for trial in self.trials
            if trial.outcome == "within" and _is_faster(trial, self.trials[0])
        ]
        while left:
            fastest = min(left, key=lambda trial: trial.seconds)
            equals = (trial for trial in left if not _is_faster(fastest, trial))
            yield (best := min(equals, key=lambda trial: trial.settings.eps))
            left.remove(best)

    def _measure(self, settings: Settings, budget: float) -> Trial:
        name, reference = f"trial {len(self.trials)}", self._reference
        self._watcher.stage(name)
        try:
            fresh = on_other_streams(settings, name)
            sample = simulate_sample(self._model, fresh, reference.times, budget, self._watcher)
        except OverBudget as over:
            return Trial(settings, "slower", over.expected_seconds * self._cores)
        except SimulationError as error:
            self._watcher.notice(f"{name} failed: {error}")
            return Trial(settings, "failed")
        # Where the reference loses no run, the fault is not the model's.
        if sample.failed_runs and (
            sample.failed_runs == settings.runs or not reference.failed_runs
        ):
            self._watcher.notice(f"{name} failed in {sample.failed_runs:,} of its runs")
            return Trial(settings, "failed")
        ks = max(max(row.ks, row.failed_gap) for row in rows_of([Pair({}, reference, sample)]))
        outcome: Outcome = "too far" if ks > self._limit else "within"
        if outcome == "within" and not sample.work.diffused:
            outcome = "exact"
        return _trial(settings, outcome, sample, ks)


def _trial(settings: Settings, outcome: Outcome, sample: Sample, ks: float | None = None) -> Trial:
    shares = sample.work.diffused_share, sample.work.averaged_share
    return Trial(settings, outcome, sample.cpu_seconds, ks, *shares)


def _is_faster(trial: Trial, rival: Trial) -> bool:
    return trial.seconds * _CLEAR_GAIN < rival.seconds


def _finer(settings: Settings) -> Iterator[Settings]:
    yield replace(settings, delta=longest_step(settings) / 10)
    if not settings.fast and settings.repartition_every > 1:
        yield replace(settings, repartition_every=math.ceil(settings.repartition_every / 5))
