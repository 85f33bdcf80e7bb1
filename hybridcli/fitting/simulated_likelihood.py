"""What the likelihoods that are estimated from runs share.

Their estimates are unbiased, which is all that a pseudo-marginal sampler asks. A run that fails
counts as one that did not give the readings, and so does one that passes the limit of work. The
sampler keeps that limit far above the work of the runs that do give them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.ensemble.model_cache import SET_UP
from hybridcli.ensemble.propagator import Advanced, Propagator
from hybridcli.errors import InputError
from hybridcli.fitting.data import Array, Indices
from hybridcli.fitting.problem import Problem
from hybridcli.solvers.runtime.run_records import TOO_MUCH_WORK

_RESOLUTION = 1e-3  # of a near miss, as a share of the readings' spread

Estimates = NDArray[Any]  # of `ESTIMATE`
ESTIMATE = [
    ("log_likelihood", float),
    ("work", float),  # the most that a run took between two times, of those that gave a reading
    ("is_cut", float),  # whether any run passed the limit of work
    ("support", float),  # the fewest runs behind any reading, in units of the run that fits it best
    ("row", float),  # of the data: that reading
]


class Effort(NamedTuple):
    """How an estimate is made."""

    particles: int = 1024  # for each time course, or for the condition with the most cells
    most_work: float = math.inf  # of a run between two times, in firings
    # Far from a fit no run gives the readings, and a search needs to know which way to go.
    # A lenient estimate is for that alone: it also gives some weight to a near miss.
    is_lenient: bool = False


@dataclass
class Task:
    """The estimates for some candidates, while they are made."""

    candidates: Array
    seed: int
    effort: Effort
    check: Callable[[], None]
    notices: set[str] = field(default_factory=set)
    streams: int = 0  # how many have been used

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.estimates = np.zeros(len(self.candidates), ESTIMATE)
        self.estimates["support"] = math.inf

    @property
    def possible(self) -> NDArray[np.bool_]:
        """By candidate: whether it is still worth any runs."""
        return np.asarray(self.estimates["log_likelihood"] > -math.inf)

    def add(self, which: Indices, terms: Array, work: Array, support: Array, rows: Indices) -> None:
        """`terms` and `support` are by [candidate, reading], for the candidates `which`."""
        own = self.estimates[which]
        own["log_likelihood"] += terms.sum(axis=1)
        own["work"] = np.maximum(own["work"], work)
        least = support.min(axis=1)
        own["row"] = np.where(least < own["support"], rows[support.argmin(axis=1)], own["row"])
        own["support"] = np.minimum(own["support"], least)
        self.estimates[which] = own


class SimulatedLikelihood(ABC):
    """A `Likelihood`."""

    name: str
    is_exact = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        with SET_UP:
            job = problem.job()
            if not job.network.stochastic:
                raise InputError(
                    f"--likelihood {self.name} needs random runs; leave out --method ode"
                )
            outputs = [each for law in problem.arguments(job.network) for each in law]
            self._propagator = Propagator(job, outputs)
        self._notices = set(self._propagator.notices) - set(job.network.notices)  # said already
        readings = problem.data.readings
        spreads, are_whole = np.nanstd(readings, axis=0), ~(readings % 1 > 0).any(axis=0)
        self._resolutions = np.where(are_whole | (spreads == 0), 1, _RESOLUTION * spreads)
        self._spreads = np.maximum(spreads, self._resolutions)

    @property
    @abstractmethod
    def fewest_particles(self) -> int:
        """For an estimate that is not lenient."""

    @property
    @abstractmethod
    def runs_per_particle(self) -> float: ...

    @abstractmethod
    def _weigh(self, task: Task) -> None:
        """Adds the terms of all readings to the task's estimates."""

    def log_likelihood(self, candidates: Array, seed: int) -> Array:
        effort = Effort()._replace(particles=max(Effort().particles, 8 * self.fewest_particles))
        return np.asarray(self.estimate(candidates, seed, effort)[0]["log_likelihood"])

    def estimate(
        self, candidates: Array, seed: int, effort: Effort, check: Callable[[], None] = lambda: None
    ) -> tuple[Estimates, set[str]]:
        """With what a user should know of the runs."""
        task = Task(candidates, seed, effort, check, set(self._notices))
        with np.errstate(divide="ignore", over="ignore"):  # of no weight, and of explosions
            self._weigh(task)
        return task.estimates, task.notices

    def _advance(self, task: Task, runs: Any, owners: Indices, time: float) -> Advanced:
        """`runs` are saved states, or the inputs of new runs. `owners` are their candidates."""
        arguments = [time], task.seed, task.streams
        most_work, check = task.effort.most_work, lambda _: task.check()
        if isinstance(runs, np.ndarray):
            found = self._propagator.start(
                len(runs), *arguments, inputs=runs, most_work=most_work, check=check
            )
        else:
            found = self._propagator.advance(runs, *arguments, most_work=most_work, check=check)
        task.streams += len(runs)
        task.notices.update(found.warnings)
        if found.causes:
            is_cut = np.array(found.causes) == TOO_MUCH_WORK
            task.estimates["is_cut"][owners[found.failed][is_cut]] = 1
            if not is_cut.all():
                task.notices.add(
                    "Some runs fail, and count as cells that did not give the data. In one, "
                    f"{found.causes[is_cut.argmin()]}."
                )
        return found

    def _drawn(self, task: Task, outputs: Array) -> tuple[Array, Array]:
        """Readings [..., run, column] from runs, and how widely they scatter."""
        drawn = self.problem.draw(task.random, outputs)
        scatter = np.where(np.isfinite(drawn), drawn, 0).std(axis=-2, keepdims=True)
        return drawn, np.maximum(scatter, self._resolutions)


def near_misses(task: Task, readings: Array, drawn: Array, scales: Array) -> Array:
    """The log density of readings about those `drawn`, with Cauchy's heavy tails.

    It has the weight of one run among all, so it fades as the search takes more particles.
    """
    distances = np.nan_to_num((readings - drawn) / scales, nan=np.inf)
    each = -2 * np.log(np.hypot(1, distances)) - np.log(np.pi * scales)
    found = np.where(np.isnan(readings), 0, each).sum(axis=-1)
    return np.asarray(found - math.log(task.effort.particles))
