"""Estimates of a simulated likelihood at many points, on all threads, and the moves they drive."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hybridcli.fitting.data import Array
from hybridcli.fitting.mixture import Mixture
from hybridcli.fitting.priors import Priors
from hybridcli.fitting.problem import Spread
from hybridcli.fitting.simulated_likelihood import ESTIMATE, Effort, SimulatedLikelihood

Trials = NDArray[Any]  # points, each with an estimate: of `trial_type`

# Tasks are cut by these alone, so that no result depends on the number of threads.
_WORK_PER_TASK, _FEWEST_RUNS_PER_TASK = 2**27, 64
_LARGEST_VARIANCE = 8.0  # that a few replicates can tell from a larger one
_SHORTEST_STEP = 0.1  # as a share of the step that is best for a normal law


def trial_type(size: int) -> np.dtype[Any]:
    return np.dtype([("point", float, (size,)), ("log_prior", float), *ESTIMATE])


def log_target(trials: Trials, power: float = 1.0) -> Array:
    return np.asarray(trials["log_prior"] + power * trials["log_likelihood"])


def sizes(likelihood: SimulatedLikelihood, *_: object) -> tuple[int, float]:
    return likelihood.fewest_particles, likelihood.runs_per_particle


def _estimate(likelihood: SimulatedLikelihood, task: Any, check: Callable[[], None]) -> Any:
    return likelihood.estimate(*task, check)  # type: ignore[call-arg]


class Noise(NamedTuple):
    """Of the logarithm of an estimate."""

    variance: float  # of the normal law that does as much harm; infinite if all were zero
    row: int  # of the data: the reading that most often had the fewest runs behind it


@dataclass(frozen=True)
class Estimator:
    """Each call draws fresh runs."""

    priors: Priors
    spread: Spread
    random: np.random.Generator
    effort: Effort
    runs_per_particle: float
    note: Callable[[int, set[str]], None]  # hears of some estimates, and of their runs' notices

    def __call__(self, points: Array) -> Trials:
        """Points [..., id] outside the priors are not simulated."""
        shaped = np.zeros(points.shape[:-1], trial_type(points.shape[-1]))
        shaped["point"], shaped["log_prior"] = points, self.priors.log_density(points)
        shaped["log_likelihood"], trials = -np.inf, shaped.reshape(-1)
        inside = np.flatnonzero(trials["log_prior"] > -np.inf)
        runs = max(_WORK_PER_TASK / self.effort.most_work, _FEWEST_RUNS_PER_TASK)
        size = math.ceil(runs / (self.runs_per_particle * self.effort.particles))
        parts = np.array_split(inside, math.ceil(len(inside) / size)) if len(inside) else []
        candidates = self.priors.candidates(trials["point"])
        tasks = [(candidates[x], int(self.random.integers(2**63)), self.effort) for x in parts]
        for part, (found, notices) in zip(parts, self.spread(_estimate, tasks), strict=True):
            for name, _ in ESTIMATE:
                trials[name][part] = found[name]
            self.note(len(part), notices)
        return shaped

    def replicates(self, points: Array, count: int) -> Trials:
        """By [point, replicate]."""
        return self(points[:, None].repeat(count, axis=1))

    def noise(self, points: Array, replicates: int, power: float = 1.0) -> Noise:
        """The mean over the points, from how often a chain would accept each of them again.

        A plain variance would heed the low outliers, which cost a chain only one rejection.
        """
        trials = self.replicates(points, replicates)
        row = int(np.bincount(trials["row"].astype(int).ravel()).argmax())
        logs = power * trials["log_likelihood"]
        if not (is_possible := logs.max(axis=1) > -np.inf).any():
            return Noise(math.inf, row)
        # The mean of the lesser of two estimates, over the mean of one.
        accepted, shares = np.zeros(len(points)), np.sort(special.softmax(logs[is_possible], 1))
        accepted[is_possible] = 2 * shares @ np.arange(replicates)[::-1] / (replicates - 1)
        variances = np.minimum(2 * special.ndtri(accepted / 2) ** 2, _LARGEST_VARIANCE)
        return Noise(float(variances.mean()), row)

    def move(
        self, chains: Trials, cloud: Array, mixture: Mixture, draws: int, power: float = 1.0
    ) -> Trials:
        """Metropolis-Hastings steps, by [chain, step].

        A chain keeps the estimate with which it came to its point, and that makes it exact. The
        first step is one of differential evolution from a fixed cloud (ter Braak and Vrugt 2008).
        The others are independent draws from the mixture, so all are estimated in one call.
        """
        random, (count, size) = self.random, chains["point"].shape
        lengths = 2.38 / math.sqrt(2 * size) * _SHORTEST_STEP ** random.random((count, 1)) ** 2
        first, second = random.choice(cloud, (2, count))
        walked = chains["point"] + lengths * (first - second)
        drawn = mixture.draw(random, count * draws).reshape(count, draws, size)
        proposals = self(np.concatenate([walked[:, None], drawn], axis=1))
        outcomes, densities = np.empty_like(proposals), mixture.log_density(drawn.reshape(-1, size))

        def step(index: int, gain: Any) -> Any:
            gain = gain + log_target(proposals[:, index], power) - log_target(chains, power)
            is_accepted = gain > -random.exponential(size=count)
            chains[is_accepted] = proposals[is_accepted, index]
            outcomes[:, index] = chains
            return is_accepted

        chains = chains.copy()
        step(0, 0.0)
        current = mixture.log_density(chains["point"])
        for index, proposed in enumerate(densities.reshape(count, draws).T, 1):
            current = np.where(step(index, current - proposed), proposed, current)
        return outcomes
