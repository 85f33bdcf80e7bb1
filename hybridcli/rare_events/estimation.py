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
from hybridcli.model.network import Network
from hybridcli.model.saved_states import Array
from hybridcli.rare_events import DEFAULT_BUDGET, hazard
from hybridcli.rare_events.coordinates import has_memory, is_timed
from hybridcli.rare_events.genealogy import Path
from hybridcli.rare_events.repeats import FEWEST_CARRYING, Repeats, carrying, weighted_mean
from hybridcli.rare_events.training import TRIAL_REPEATS, Round, Trainer, sweeps_of
from hybridcli.rare_events.unseen_reactions import unseen_reactions
from hybridcli.rare_events.weighted_ensemble import Outcome, Question, Stage, Sweep, run_sweep
from hybridcli.statistics.intervals import Estimate

_PATHS = 6
_TRAINING_SHARE = 1 / 3  # of the work as a rule, and of the budget before the last round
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
        network = self.job.experiment_at(point)[0]
        last = self._train(question, is_timed(network))
        if last is None or last.plan is None:
            return self._nothing(len(outputs))

        repeats, examined = self._repeat(last.plan, last.trial)
        if len(repeats) >= TRIAL_REPEATS:
            rows, mean = repeats.rows, repeats.mean_of
        else:  # the trial is all that the budget has paid for
            rows, mean = last.trial, lambda values: weighted_mean(values, np.ones(TRIAL_REPEATS))
        if not rows.any():
            return self._nothing(len(outputs))
        by_time, on_grid = (rows[:, question.times.searchsorted(x)] for x in (outputs, grid))
        estimate, carried_by = _as_probability(mean(by_time)), carrying(by_time)
        self._judge(estimate, float(carried_by[-1]), len(rows))
        is_complete = self._is_complete(network, examined, len(rows), estimate.standard_error[-1])
        is_trusted = (carried_by >= FEWEST_CARRYING) & is_complete
        duration = grid[-1] - grid[0]
        rate = hazard.steady_rate(on_grid, duration, mean) if is_trusted[-1] else None
        may_go_on = rate and not has_memory(network)
        return Answer(
            estimate,
            is_trusted,
            rate,
            hazard.waiting_time(on_grid, duration, mean) if may_go_on else None,
            [path for outcome in examined for path in outcome.paths][:_PATHS],
            len(rows),
            last.plan.walkers,
            last.plan.steps,
        )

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

    def _train(self, question: Question, is_timed: bool) -> Round | None:
        """The last round that had a plan, if any did."""
        last = None
        with suppress(_OutOfTimeError):
            for round in Trainer(question, is_timed, self._map).rounds():
                last = round if round.plan or not last else last
                self._done += (_TRAINING_SHARE - self._done) / 2
                if round.is_final or (round.idle >= _IDLE_ROUNDS and self.budget is None):
                    break
                if round.plan and self._share_spent > _TRAINING_SHARE:
                    self.say(
                        "The budget cut short the search for a good way to split, so this seed may "
                        "give another estimate on another machine."
                    )
                    break
        return last

    def _repeat(self, plan: Sweep, trial: Array) -> tuple[Repeats, list[Outcome]]:
        """With the first sweeps, which are examined."""
        repeats, examined = Repeats(self.precision, trial), list[Outcome]()
        sweeps = (
            replace(sweep, is_examined=n * sweep.repeats < _PATHS)
            for n, sweep in enumerate(sweeps_of(plan, Stage.ESTIMATING))
        )
        with suppress(_OutOfTimeError), closing(self._map(run_sweep, sweeps)) as outcomes:
            for outcome in outcomes:
                examined += [outcome] * (len(repeats) < _PATHS)
                for warning in outcome.warnings:
                    self.say(warning)
                for row in outcome.arrived:
                    repeats.add(row)
                    if repeats.is_enough:
                        return repeats, examined
                self._done = _TRAINING_SHARE + (1 - _TRAINING_SHARE) * repeats.share_done
        return repeats, examined

    def _nothing(self, times: int) -> Answer:
        self.say(
            "Nothing arrived: the search gave no estimate, so no probability is claimed. The event "
            "may be impossible by --t-end. If it is not, give a --progress formula that rises on "
            "the way to it, or a larger --budget."
        )
        return Answer(Estimate(*np.full((4, times), math.nan)), np.zeros(times, bool))

    def _judge(self, estimate: Estimate, carried_by: float, repeats: int) -> None:
        error = estimate.standard_error[-1] / estimate.value[-1]
        if carried_by < FEWEST_CARRYING:
            self.say(
                f"The interval cannot be trusted: in effect {carried_by:.1f} of the {repeats:,} "
                "repeats carry the estimate, which may be far too low. Give a larger --budget, or "
                "a --progress formula that rises earlier on the way."
            )
        elif error > self.precision:
            self.say(
                f"The budget ran out at a relative error of {error:.2g}. Give a larger --budget, "
                "or more --jobs."
            )

    def _is_complete(
        self, network: Network, examined: list[Outcome], repeats: int, error: float
    ) -> bool:
        """Whether reactions that the walkers hardly fired could add less than the `error`."""
        if not (count := sum(len(outcome.arrived) for outcome in examined)):
            return True
        firings, chances = np.sum([outcome.firings for outcome in examined], axis=0) / count
        unseen = unseen_reactions(network, firings * repeats, chances)
        if (bound := sum(unseen.values())) <= error:
            return True
        self.say(
            f"The interval cannot be trusted: reaction '{max(unseen, key=unseen.__getitem__)}' is "
            "so slow that hardly a run here fired it. If such firings lead to the event, its "
            f"probability is higher, by up to {bound:.2g}. To see whether they do, --set the "
            "state that follows one."
        )
        return False


def _as_probability(estimate: Estimate) -> Estimate:
    value, error, low, high = np.where(estimate.value > 0, estimate, math.nan)
    return Estimate(np.minimum(value, 1), error, np.maximum(low, 0), np.minimum(high, 1))
