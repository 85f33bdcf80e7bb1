"""The reference of `compare`: the master equation, else SSA, else a cautious hybrid."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from hybridcli.analysis.exact import ExactLaws, exact_laws, states_spanned
from hybridcli.analysis.reference import TIGHT_EPS, smaller, with_finer_steps
from hybridcli.analysis.sampling import (
    OverBudget,
    Sample,
    Watcher,
    exactly,
    on_other_streams,
    simulate_sample,
)
from hybridcli.analysis.targets import COMPARE_BUDGET, ReferenceKind
from hybridcli.errors import InputError
from hybridcli.sbml import Model
from hybridcli.settings import Settings, with_values

_CAUTIOUS_EPS = (*TIGHT_EPS, 0.3)
_MOST_STATES = 200_000  # by `states_spanned`; beyond it a solution is not even tried
_SOLVING_SHARE = 1 / 3  # of the budget
_SOLVING_SECONDS = 3.0  # allowed even where SSA is quicker, since a law has no noise
_TIMING_SECONDS = 1.0  # for a first try of SSA
_LEAST_SHARE_OF_RUNS = 1 / 4  # so many runs of a more exact method beat all those of the next
_LAST_SHARE = 1 / 4  # of the budget, which is still granted once it has run out
_ENDLESS_SECONDS = 1e11  # a forecast this long comes from runs that made no headway
_PATIENCE = 2  # with a smaller ensemble, whose size came from a crude forecast


class Reference(NamedTuple):
    """What the ensembles are held against."""

    kind: ReferenceKind
    pairs: list[tuple[Sample | ExactLaws, Sample]]  # by point of the scan, the reference first
    ssa_seconds: float | None  # for as many runs as the ensembles have
    is_forecast: bool  # of `ssa_seconds`


def best_reference(
    model: Model,
    samples: Sequence[Sample],
    kind: ReferenceKind | None,
    budget: float | None,
    watcher: Watcher,
) -> Reference:
    """Of one kind for all points of a scan. A forced `kind` has no budget by default."""
    search = _Search(model, samples, budget or (math.inf if kind else COMPARE_BUDGET), watcher)
    if kind == "master-equation":
        return search.solved(search.left)
    if kind:
        return search.simulated(kind == "ssa", kind == "cautious-hybrid")
    search.time_ssa()
    try:
        return search.solved_if_cheap()
    except InputError as error:
        # Its later sentences are remedies for those who asked for the master equation.
        reason = str(error).split(". ")[0].rstrip(".")
        watcher.notice(f"the reference is simulated: {reason[0].lower()}{reason[1:]}")
    return search.simulated(True, samples[0].settings.method != "ssa")


class _Search:
    """The tries at a reference, which share one budget."""

    def __init__(
        self, model: Model, samples: Sequence[Sample], budget: float, watcher: Watcher
    ) -> None:
        self._model, self._samples, self._watcher = model, samples, watcher
        self._settings, self._budget = samples[0].settings, budget
        self._deadline = time.monotonic() + budget
        self._ssa: list[Sample] = []
        self._ssa_seconds = math.inf

    @property
    def left(self) -> float:
        return max(self._deadline - time.monotonic(), _LAST_SHARE * self._budget)

    def time_ssa(self) -> None:
        """Its cost gives the speed-up, and tells how long the master equation is worth trying."""
        with suppress(OverBudget):
            self._simulate(exactly(self._settings), min(_TIMING_SECONDS, self.left))

    def solved_if_cheap(self) -> Reference:
        if (states := max(map(states_spanned, self._samples))) > _MOST_STATES:
            size = f"over 1e{min(math.log10(states), 300) // 1:.0f}"
            raise InputError(f"The master equation would need {size} states.")
        worthwhile = max(_SOLVING_SECONDS, self._ssa_seconds)
        return self.solved(min(worthwhile, _SOLVING_SHARE * self._budget))

    def solved(self, seconds: float) -> Reference:
        deadline = time.monotonic() + seconds
        pairs: list[tuple[Sample | ExactLaws, Sample]] = []
        for sample in self._samples:
            laws, binned = exact_laws(self._model, sample, max(deadline - time.monotonic(), 0))
            pairs.append((laws, binned))
            for warning in laws.warnings:
                self._watcher.notice(f"master equation: {warning}")
        return self._reference("master-equation", pairs)

    def simulated(self, by_ssa: bool, by_hybrid: bool) -> Reference:
        choices = [exactly(self._settings)] if by_ssa else []
        finer, eps = _finer_hybrid(self._settings), self._settings.eps
        if by_hybrid:
            ladder = [each for each in _CAUTIOUS_EPS if each < eps] or [eps / 3]
            choices += [replace(finer, eps=each) for each in ladder]
        try:
            found = self._ssa or self._first_that_fits(choices)
        except InputError:
            if not by_hybrid:
                raise
            found = self._first_that_fits([finer])
            self._watcher.notice(
                f"no --eps below {eps:g} fits in --budget, so the reference only has shorter "
                "steps; the error that comes from --eps is not measured"
            )
        chosen, runs, samples = found[0].settings, self._settings.runs, self._samples
        if chosen.runs < runs:
            self._watcher.notice(
                f"--budget allows the reference only {chosen.runs:,} of {runs:,} runs"
            )
            if chosen.tables:  # the other rows of a table may hold other values
                samples = [sample.first_runs(chosen.runs) for sample in samples]
        if by_ssa and chosen.method != "ssa":
            seconds = self._ssa_seconds
            cost = f" ({runs:,} runs would take about {seconds:.2g} s)" * (seconds < math.inf)
            self._watcher.notice(f"SSA is out of reach within --budget {self._budget:g}{cost}")
        kind: ReferenceKind = "ssa" if chosen.method == "ssa" else "cautious-hybrid"
        return self._reference(kind, list(zip(found, samples, strict=True)))

    def _first_that_fits(self, choices: list[Settings]) -> list[Sample]:
        forecasts = []
        for choice in choices:
            try:
                return self._simulate(choice, self.left)
            except OverBudget as over:
                seconds = over.expected_seconds
            if (share := self.left / seconds) >= _LEAST_SHARE_OF_RUNS:
                fewer = replace(choice, runs=math.ceil(min(share, 1) * choice.runs))
                try:
                    return self._simulate(fewer, _PATIENCE * self.left)
                except OverBudget as over:
                    seconds = over.expected_seconds * choice.runs / fewer.runs
            forecasts.append((seconds, choice))
        if any(seconds < math.inf for seconds, _ in forecasts):
            with suppress(OverBudget):
                return self._simulate(smaller(forecasts, self.left), _PATIENCE * self.left)
        remedy = "raise --budget, or " * (self._budget < math.inf)
        raise InputError(f"the runs of the reference take too long; {remedy}shorten --t-end")

    def _simulate(self, choice: Settings, seconds: float) -> list[Sample]:
        """Each point has an even share of the time that is left."""
        is_ssa, points = choice.method == "ssa", len(self._samples)
        self._watcher.stage("ssa" if is_ssa else "the cautious hybrid")
        notices: list[str] = []
        # Without a limit the user is waiting for these runs. Otherwise they may yet be dropped.
        notice = self._watcher.notice if seconds == math.inf else notices.append
        watcher, found = replace(self._watcher, notice=notice), list[Sample]()
        for sample in self._samples:
            share = (seconds - sum(each.seconds for each in found)) / (points - len(found))
            settings = on_other_streams(replace(choice, set=sample.settings.set), "reference")
            try:
                found.append(simulate_sample(self._model, settings, sample.times, share, watcher))
            except OverBudget as over:
                expected = over.expected_seconds * points
                expected = expected if expected < _ENDLESS_SECONDS else math.inf
                if is_ssa:
                    self._ssa_seconds = expected * self._settings.runs / choice.runs
                raise OverBudget(expected) from None
            except InputError as error:  # SSA refuses an endless run
                if not is_ssa or seconds == math.inf:
                    raise InputError(f"there is no reference to compare with. {error}") from None
                self._ssa_seconds = math.inf
                raise OverBudget(math.inf) from None
        for text in notices:
            self._watcher.notice(text)
        if is_ssa:
            self._ssa = found
            self._ssa_seconds = sum(x.seconds for x in found) * self._settings.runs / choice.runs
        return found

    def _reference(
        self, kind: ReferenceKind, pairs: list[tuple[Sample | ExactLaws, Sample]]
    ) -> Reference:
        if self._ssa_seconds == math.inf:
            return Reference(kind, pairs, None, False)
        is_timed = bool(self._ssa) and self._ssa[0].settings.runs == self._settings.runs
        return Reference(kind, pairs, self._ssa_seconds, not is_timed)


def _finer_hybrid(settings: Settings) -> Settings:
    """Without any partition of the user's, whose error it would share."""
    return with_finer_steps(with_values(settings, method="hybrid", fast=None, partition=None))
