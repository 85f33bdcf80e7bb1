"""From a question to its answer: train, and then repeat until the estimate is precise enough."""

import math
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.workers import Work, Workers
from hybridcli.model.saved_states import Array
from hybridcli.rare_events import DEFAULT_BUDGET, hazard
from hybridcli.rare_events.coordinates import has_memory
from hybridcli.rare_events.genealogy import Path
from hybridcli.rare_events.repeats import FEWEST_CARRYING, Repeats, carrying, weighted_mean
from hybridcli.rare_events.training import TRIAL_REPEATS, Round, Trainer, sweeps_of
from hybridcli.rare_events.weighted_ensemble import Question, Stage, Sweep, run_sweep
from hybridcli.statistics.intervals import Estimate

_PATHS = 8
_IDLE_ROUNDS = 5  # in which exploring gets no further, after which only a budget keeps it going


@dataclass(frozen=True)
class Answer:
    """At one point of a scan. Where nothing had arrived by a time, the probability is NaN."""

    by_time: Estimate  # of arrays
    is_trusted: Any  # by time: whether enough repeats carry the estimate for its interval to hold
    rate: Estimate | None = None
    waiting_time: Estimate | None = None
    paths: list[Path] = field(default_factory=list)
    repeats: int = 0
    walkers: int = 0  # in each
    steps: int = 0

    @property
    def final(self) -> Estimate:
        return Estimate(*(float(each[-1]) for each in self.by_time))


class _OutOfTimeError(Exception):
    """The budget is spent."""


@dataclass
class Estimation:
    """For one point of a job's scan. `report` hears the share of the work that is done."""

    job: Job
    workers: Workers
    precision: float
    budget: float | None
    say: Callable[[str], None]
    report: Callable[[float], None]

    def answer(self, point: int, progress: str | None, shown: tuple[str, ...]) -> Answer:
        settings = self.job.settings
        self._began, self._done = time.monotonic(), 0.0
        outputs = np.array(settings.output_times)
        grid = np.linspace(settings.start_time, outputs[-1], hazard.INTERVALS + 1)
        question = Question(point, progress, shown, np.union1d(outputs, grid))
        last = self._train(question)
        if last is None or last.plan is None:
            return self._nothing(len(outputs))

        repeats, paths = self._repeat(last.plan, last.trial)
        if len(repeats) >= TRIAL_REPEATS:
            rows, mean = repeats.rows, repeats.mean_of
        else:  # the trial is all that the budget has paid for
            rows, mean = last.trial, lambda values: weighted_mean(values, np.ones(TRIAL_REPEATS))
        if not rows.any():
            return self._nothing(len(outputs))
        by_time, on_grid = (rows[:, question.times.searchsorted(x)] for x in (outputs, grid))
        found = Answer(
            _as_probability(mean(by_time)),
            carrying(by_time) >= FEWEST_CARRYING,
            paths=paths,
            repeats=len(rows),
            walkers=last.plan.walkers,
            steps=last.plan.steps,
        )
        self._judge(found, float(carrying(rows[:, -1])))
        duration = grid[-1] - grid[0]
        if not (found.is_trusted[-1] and (rate := hazard.steady_rate(on_grid, duration, mean))):
            return found
        may_go_on = not has_memory(self.job.experiment_at(point)[0])
        wait = hazard.waiting_time(on_grid, duration, mean) if may_go_on else None
        return replace(found, rate=rate, waiting_time=wait)

    @property
    def _share_spent(self) -> float:
        return (time.monotonic() - self._began) / (self.budget or DEFAULT_BUDGET)

    def _map(self, work: Work[Any, Any], arguments: Iterable[Any]) -> Generator[Any, None, None]:
        def meanwhile() -> None:
            self.report(min(max(self._done, self._share_spent if self.budget else 0.0), 1.0))
            if self._share_spent > 1:
                raise _OutOfTimeError

        with closing(self.workers.map(work, arguments, meanwhile)) as results:
            for result in results:
                yield result
                meanwhile()

    def _train(self, question: Question) -> Round | None:
        """The last round that had a plan, if any did."""
        last, furthest, idle = None, -math.inf, 0
        with suppress(_OutOfTimeError):
            for round in Trainer(question, self._map).rounds():
                last = round if round.plan or not last else last
                idle = 0 if round.plan or round.furthest > furthest else idle + 1
                furthest = max(furthest, round.furthest)
                if round.is_final or (idle >= _IDLE_ROUNDS and self.budget is None):
                    break
                if round.plan and self._share_spent > 1 / 3:  # the next would take as long again
                    self.say(
                        "The budget cut short the search for a good way to split, so this seed may "
                        "give another estimate on another machine."
                    )
                    break
        return last

    def _repeat(self, plan: Sweep, trial: Array) -> tuple[Repeats, list[Path]]:
        repeats, paths = Repeats(self.precision, trial), list[Path]()
        sweeps = (
            replace(sweep, keeps_paths=n * sweep.repeats < _PATHS)
            for n, sweep in enumerate(sweeps_of(plan, Stage.ESTIMATING))
        )
        with suppress(_OutOfTimeError), closing(self._map(run_sweep, sweeps)) as outcomes:
            for outcome in outcomes:
                paths += outcome.paths
                for warning in outcome.warnings:
                    self.say(warning)
                for row in outcome.arrived:
                    repeats.add(row)
                    if repeats.is_enough:
                        return repeats, paths[:_PATHS]
                self._done = repeats.share_done
        return repeats, paths[:_PATHS]

    def _nothing(self, times: int) -> Answer:
        self.say(
            "Nothing arrived: the search gave no estimate, so no probability is claimed. The event "
            "may be impossible by --t-end. If it is not, give a --progress formula that rises on "
            "the way to it, or a larger --budget."
        )
        return Answer(Estimate(*np.full((4, times), math.nan)), np.zeros(times, bool))

    def _judge(self, answer: Answer, carried_by: float) -> None:
        value, error, _, _ = answer.final
        if not answer.is_trusted[-1]:
            self.say(
                f"The interval cannot be trusted: in effect {carried_by:.1f} of the "
                f"{answer.repeats:,} repeats carry the estimate, which may be far too low. Give a "
                "larger --budget, or a --progress formula that rises earlier on the way."
            )
        elif error > value * self.precision:
            self.say(
                f"The budget ran out at a relative error of {error / value:.2g}. Give a larger "
                "--budget, or more --jobs."
            )


def _as_probability(estimate: Estimate) -> Estimate:
    value, error, low, high = np.where(estimate.value > 0, estimate, math.nan)
    return Estimate(np.minimum(value, 1), error, np.maximum(low, 0), np.minimum(high, 1))
