"""One pass of weighted walkers through the whole time, in steps with resampling between them."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import Check
from hybridcli.ensemble.propagator import Advanced, Propagator, propagator_for
from hybridcli.model.expression import Expr
from hybridcli.model.saved_states import Array, Indices
from hybridcli.rare_events.coordinates import coordinates_of, count_in_time
from hybridcli.rare_events.genealogy import Genealogy, Path
from hybridcli.rare_events.markov_model import Importance
from hybridcli.rare_events.resampling import Offspring, by_importance, towards_extremes
from hybridcli.rare_events.transitions import Transitions
from hybridcli.rare_events.unseen_reactions import expected_firings

_LOOKS = 64  # at the propensities, at most
_FAINTEST = 1e-290  # weight of an exploring walker
_LARGEST_COORDINATE = 1e150  # in place of infinity


class Stage(enum.IntEnum):
    """What a sweep is for."""

    PROBING = enum.auto()
    EXPLORING = enum.auto()
    TRIAL = enum.auto()
    ESTIMATING = enum.auto()


Seed = tuple[Stage, int, int]  # with a round, and a sweep of that


@dataclass(frozen=True)
class Question:
    """What is asked at one point of a job's scan, as values that a worker can be sent."""

    point: int
    progress: str | None  # the id of a definition that replaces the one from the condition
    shown: tuple[str, ...]  # the variables of a path
    times: Array  # by which arrivals are summed

    def prepared(self, job: Job) -> tuple[Propagator, tuple[Expr, ...]]:
        """The propagator's outputs are the coordinates, and then what is shown."""
        network, _, _ = job.experiment_at(self.point)
        names, quantity = [*filter(None, [self.progress]), *self.shown], job.settings.quantity
        shown = [getattr(network.observables[name], quantity) for name in names]
        coordinates = coordinates_of(network, shown.pop(0) if self.progress else None)
        return propagator_for(job, [*coordinates, *shown], self.point), coordinates

    def random(self, job: Job, seed: Seed) -> np.random.Generator:
        return np.random.default_rng([self.point, *seed, job.seed])


@dataclass(frozen=True)
class Sweep:
    """Independent repeats, which go through the kernel together."""

    question: Question
    seed: Seed
    steps: int
    walkers: int  # in each repeat
    repeats: int = 1
    importance: Importance | None = None  # without it the walkers explore, in one repeat
    kept_transitions: int = 0  # about so many, taken at random
    is_examined: bool = False  # whether its paths and its expected firings are wanted


class Outcome(NamedTuple):
    """Of a sweep."""

    arrived: Array  # [repeat, time]: the weight that has, which estimates the probability
    starts: Array  # [walker, coordinate]
    transitions: Transitions
    paths: list[Path]  # one from each repeat that had any
    firings: Array  # [2, channel]: expected among all walkers, and with their weights
    warnings: tuple[str, ...]


def run_sweep(job: Job, sweep: Sweep, check: Check) -> Outcome:
    propagator, coordinates = sweep.question.prepared(job)
    random = sweep.question.random(job, sweep.seed)
    seed, times = int(random.integers(2**63)), sweep.question.times
    pauses = np.linspace(job.settings.start_time, times[-1], sweep.steps + 1).tolist()
    repeats = np.arange(sweep.repeats).repeat(sweep.walkers)
    weights = np.full(len(repeats), 1 / sweep.walkers)
    streams, width = len(repeats), len(coordinates)
    arrivals, warnings = np.zeros((sweep.repeats, len(times))), dict[str, None]()
    firings, stride = np.zeros((2, len(propagator.network.channels))), sweep.steps // _LOOKS + 1
    sample = _Sample(sweep, width, random)
    genealogy = Genealogy(sweep.steps, sweep.repeats, random) if sweep.is_examined else None

    def points_of(moved: Advanced) -> Array:
        points, pending = _finite(moved.values[:, 0, :width]), moved.states.pending
        count_in_time(points, coordinates, propagator.network, pending, times[-1] - pauses[0])
        return points

    moved = propagator.start(len(repeats), pauses[:1], seed, check=check)
    starts = points = points_of(moved)
    for step, now in enumerate(pauses):
        has_arrived = ~np.isnan(moved.stop_times)
        arrived, going = np.flatnonzero(has_arrived), np.flatnonzero(~has_arrived)
        columns = np.minimum(times.searchsorted(moved.stop_times[arrived]), len(times) - 1)
        np.add.at(arrivals, (repeats[arrived], columns), weights[arrived])
        if genealogy:
            genealogy.record(step, now, moved, width, repeats, weights)
        if step == sweep.steps or not going.size:
            break

        if sweep.importance:
            left = 1 - step / sweep.steps
            own = points.take(going, axis=0), weights[going], repeats[going]
            offspring = by_importance(sweep.importance, left, *own, sweep.walkers, random)
        else:
            offspring = towards_extremes(points[going], weights[going], sweep.walkers, random)
            offspring = Offspring(offspring.parents, np.maximum(offspring.weights, _FAINTEST))
        parents, weights = going[offspring.parents], offspring.weights
        repeats = repeats[parents]
        if genealogy:
            genealogy.follow(parents)

        states = moved.states.take(parents)
        if sweep.is_examined and step % stride == 0:
            duration = pauses[min(step + stride, sweep.steps)] - now
            firings += expected_firings(propagator.network, states, weights) * duration
        moved = propagator.advance(states, pauses[step + 1 : step + 2], seed, streams, check=check)
        streams += len(parents)
        warnings.update(dict.fromkeys(moved.warnings))
        before, points = points, points_of(moved)
        sample.add(step, before, parents, points, moved.stop_times)
    paths = genealogy.paths() if genealogy else []
    return Outcome(
        arrivals.cumsum(axis=1), starts, sample.transitions(), paths, firings, tuple(warnings)
    )


def _finite(points: Array) -> Array:
    if abs(points.sum()) < _LARGEST_COORDINATE:
        return points.copy()
    return np.nan_to_num(points).clip(-_LARGEST_COORDINATE, _LARGEST_COORDINATE)


class _Sample:
    """A random part of a sweep's steps."""

    def __init__(self, sweep: Sweep, width: int, random: np.random.Generator) -> None:
        self._share = sweep.kept_transitions / (sweep.steps * sweep.walkers * sweep.repeats)
        none = np.empty((0, width))
        self._parts = [Transitions(none, none, np.empty(0, bool), np.empty(0, np.intp))]
        self._random = random

    def add(
        self, step: int, before: Array, parents: Indices, after: Array, stop_times: Array
    ) -> None:
        if self._share:
            kept = np.flatnonzero(self._random.random(len(parents)) < self._share)
            arrived = ~np.isnan(stop_times[kept])
            steps = np.full(len(kept), step)
            self._parts.append(Transitions(before[parents[kept]], after[kept], arrived, steps))

    def transitions(self) -> Transitions:
        return Transitions.joined(self._parts)
