"""Finding how to split: how often, with how many walkers, and where they matter."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import Check
from hybridcli.ensemble.workers import Work
from hybridcli.model.saved_states import Array
from hybridcli.rare_events.markov_model import MarkovModel
from hybridcli.rare_events.repeats import FEWEST_REPEATS, carrying
from hybridcli.rare_events.transitions import Transitions
from hybridcli.rare_events.weighted_ensemble import Outcome, Question, Stage, Sweep, run_sweep

Map = Callable[[Work[Any, Any], Iterable[Any]], Iterable[Any]]

TRIAL_REPEATS = 16
_AGREEING = 0.7  # the effective share of the repeats, which this is if their cv is about 2/3
# None of these bears on the result's mean, only on its cost.
_WALKERS_IN_A_SWEEP = 8192  # fewer leave the time to Python, and more outgrow the cache
_FEWEST_WALKERS, _FIRST_WALKERS, _MOST_WALKERS = 32, 256, 2**16
_FIRST_STEPS_OF_ALL = 2**17  # that the walkers of one repeat take, at most
_STEPS = 2 ** np.arange(5, 21)  # the choices at first
_PROBES, _FIRST_DECORRELATION = 256, 0.03  # runs; of the progress in one step
_MOST_STRETCH = 4  # of that step in all. In one that outlasts the memory, no splitting can act.
_STEP_COST = 40.0  # of pausing and resampling one walker, in firings
_STRETCHES = 2.0 ** np.arange(-2, 1.1, 0.5)  # of the step, from one round to the next
_UNSEEN_TAIL = 1.5  # a sample of steps lacks the rarest and largest, and so understates a
_WORTH_A_CHANGE = 0.85  # of the cost, since the steps seen so far are then of no more use
_KEPT_TRANSITIONS = 2**17  # of a round


class Round(NamedTuple):
    """What has been learnt so far."""

    plan: Sweep | None  # None while nothing has arrived
    trial: Array  # [repeat, time]: the estimates that the plan gave
    idle: int  # rounds in a row in which nothing arrived, and the progress got no higher
    is_final: bool = False


def sweeps_of(plan: Sweep, stage: Stage, round: int = 0) -> Iterator[Sweep]:
    """Without end, and each with random numbers of its own."""
    most = TRIAL_REPEATS if stage is Stage.TRIAL else FEWEST_REPEATS
    repeats = min(max(_WALKERS_IN_A_SWEEP // plan.walkers, 1), most)
    return (replace(plan, seed=(stage, round, n), repeats=repeats) for n in count())


class Trainer:
    """Each round explores, fits a model to the steps seen so far, and tries it out."""

    def __init__(self, question: Question, is_timed: bool, map: Map) -> None:
        self._question, self._is_timed, self._map = question, is_timed, map
        ((self._steps, self._firings),) = map(first_steps, [question])
        self._fewest_steps = self._steps // _MOST_STRETCH
        # A long time gives each walker many tries.
        self._walkers = min(
            max(_FIRST_STEPS_OF_ALL // self._steps, _FEWEST_WALKERS), _FIRST_WALKERS
        )
        self._seen: list[Transitions] = []

    def rounds(self) -> Iterator[Round]:
        """Until the repeats agree in two trials in a row. After any other, the effort doubles."""
        passed, idle, furthest = 0, 0, -math.inf
        for round in count():
            explorers = 2 * max(self._walkers, _FIRST_WALKERS)
            exploring = Sweep(self._question, (Stage.EXPLORING, round, 0), self._steps, explorers)
            (explored,) = self._watch([exploring], _KEPT_TRANSITIONS // 2)
            reached = explored.transitions.after[:, 0].max(initial=-math.inf)
            idle, furthest = (0, reached) if reached > furthest else (idle + 1, furthest)
            if explored.arrived.any() or any(each.arrived.any() for each in self._seen):
                plan = self._plan(explored.starts)
                sweeps = sweeps_of(plan, Stage.TRIAL, round)
                first = next(sweeps)
                trial = [first, *islice(sweeps, TRIAL_REPEATS // first.repeats - 1)]
                outcomes = self._watch(trial, _KEPT_TRANSITIONS)
                estimates = np.vstack([each.arrived for each in outcomes])
                agree = carrying(estimates[:, -1]) >= _AGREEING * TRIAL_REPEATS
                passed = passed + 1 if agree else 0
                is_final = passed == 2 or self._walkers == _MOST_WALKERS
                yield Round(plan, estimates, 0, is_final)
            else:
                yield Round(None, explored.arrived[:0], idle)
                self._stretch(1.0 if idle else 0.5)
                passed = 0
            if not passed:
                self._walkers = min(self._walkers * 2, _MOST_WALKERS)

    def _watch(self, sweeps: list[Sweep], kept: int) -> list[Outcome]:
        watched = [replace(each, kept_transitions=kept // len(sweeps)) for each in sweeps]
        outcomes: list[Outcome] = list(self._map(run_sweep, watched))
        self._seen = [*self._seen, *(each.transitions for each in outcomes)]
        while sum(len(each.arrived) for each in self._seen) > 4 * _KEPT_TRANSITIONS:
            del self._seen[0]
        return outcomes

    def _plan(self, starts: Array) -> Sweep:
        importance = None
        if any(len(each.arrived) for each in self._seen):  # or else all runs stop as they begin
            model = MarkovModel(Transitions.joined(self._seen), starts, self._steps, self._is_timed)
            importance, growth = model.importance()
            self._stretch(self._best_stretch(growth))
        seed = Stage.TRIAL, 0, 0
        return Sweep(self._question, seed, self._steps, self._walkers, importance=importance)

    def _best_stretch(self, growth: float) -> float:
        """A step multiplies a walker's chance by a random factor, with a variance of exp(a) − 1.

        In steps of twice the length, the variance for a given time then has that `growth`.
        """
        a = math.log(max(2 * growth - 1, 1 + 1e-6)) * _UNSEEN_TAIL
        firings = self._firings / self._steps

        def cost(stretch: Any) -> Any:
            return np.expm1(a * stretch) / stretch * (_STEP_COST / stretch + firings)

        best = _STRETCHES[cost(_STRETCHES).argmin()]
        return float(best) if cost(best) < cost(1.0) * _WORTH_A_CHANGE else 1.0

    def _stretch(self, factor: float) -> None:
        steps = int(np.clip(max(self._steps / factor, self._fewest_steps), _STEPS[0], _STEPS[-1]))
        if steps != self._steps:
            self._steps, self._seen = steps, []


def first_steps(job: Job, question: Question, check: Check) -> tuple[int, float]:
    """So many that the progress loses little of its memory in one. And the firings of a run."""
    propagator, coordinates = question.prepared(job)
    start, end = job.settings.start_time, question.times[-1]
    shares = np.arange(1, 8)[:, None] / 8 + np.r_[0, 1 / _STEPS[::-1]]
    times = [*(start + (end - start) * shares.ravel()), end]
    seed = int(question.random(job, (Stage.PROBING, 0, 0)).integers(2**63))
    moved = propagator.start(_PROBES, times, seed, check=check)
    values = np.nan_to_num(moved.values[:, :-1, : len(coordinates)])
    values = values.reshape(_PROBES, *shares.shape, -1)
    values = (values - values[:1]) / np.maximum(abs(values).max(axis=(0, 1, 2)), 1e-300)
    variance = values.var(axis=0).mean(axis=(0, 1))
    changes = (values[:, :, :0:-1] - values[:, :, :1]).var(axis=0).mean(axis=0)
    firings = float(moved.work.mean())
    if not (varying := np.flatnonzero(variance)).size:
        return int(_STEPS[0]), firings
    # A progress that ordinary runs never move leaves the pace to its nearest cause.
    is_short = changes[:, varying[0]] <= 2 * variance[varying[0]] * _FIRST_DECORRELATION
    is_short |= firings < _STEPS  # a step without a firing shows nothing
    return int(_STEPS[is_short.argmax() if is_short.any() else -1]), firings
