"""The sampler for a likelihood that is estimated (Andrieu, Doucet and Holenstein 2010).

1. The search carries a population from the prior to the posterior by raising the likelihood to a
   power that grows to 1 (Duan and Fulop 2015). Noise matters little while that is small, so it
   begins with few particles. Its estimates are lenient.
2. With unbiased estimates, the number of particles is chosen for the noise at which such chains
   are cheapest (Pitt, Silva, Giordani and Kohn 2012), and the population settles.
3. The best fit is found, and a few members go on as chains. Their proposals and their particles
   are reviewed whenever the chains have doubled in length.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from hybridcli.errors import InputError
from hybridcli.fitting.data import Array
from hybridcli.fitting.estimator import Estimator, Trials, log_target, sizes, trial_type
from hybridcli.fitting.mixture import Mixture
from hybridcli.fitting.noisy_optimum import find_optimum
from hybridcli.fitting.particle_filter import systematic_resampling
from hybridcli.fitting.problem import Problem, Spread
from hybridcli.fitting.simulated_likelihood import Effort

_MEMBERS, _MEMBERS_PER_PARAMETER, _PRIOR_DRAWS_PER_MEMBER = 64, 32, 8
_MOVED_SHARE = 0.75  # of the population, before it counts as mixed
_CHAINS, _MOST_DRAWS_PER_ROUND, _FIRST_REVIEW = 8, 15, 64  # the last in steps
_LARGEST_CLOUD = 4096

_FIRST_PARTICLES, _MOST_RUNS = 32, 2**22  # the latter in one estimate, which is held in memory
_LARGEST_GROWTH = 4  # of the particles at once, since a large variance is a poor guide
# The variance of an estimate's logarithm: the aim, and what is borne before more particles are taken.
_BEST_VARIANCE, _HIGH_VARIANCE, _TOO_HIGH_VARIANCE = 1.0, 1.5, 2.5

_FIRST_WORK, _LAST_WORK = 2.0**15, 2.0**36
_WORK_MARGIN = 8  # how far the limit of work stays above what the posterior's runs take

_TRIALS = ("members", "settled", "tried", "chains")


@dataclass
class _State:
    """No array is changed in place, so a round that is cancelled leaves nothing behind."""

    members: Trials  # the population
    settled: Trials  # where it has been since the estimates became unbiased
    tried: Trials  # what was proposed to it meanwhile
    chains: Trials  # [chain, step]
    has_moved: Any  # by member, since it was last resampled
    cloud: Array  # the points from which proposals are made
    best: Array  # a point
    log_likelihood: float = -math.inf
    log_likelihood_error: float = math.inf
    stage: str = "start"  # the method that does the next round
    rounds: int = 0
    sweeps: int = 0
    power: float = 0.0
    particles: int = _FIRST_PARTICLES
    most_work: float = _FIRST_WORK
    variance: float = math.nan
    hardest_row: int = 0
    draws_per_round: int = 1
    next_review: int = 0
    evaluations: int = 0
    notices: list[str] = field(default_factory=list)


class PseudoMarginal:
    """A `Sampler`."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._priors, self._seed = problem, problem.priors, seed
        size = len(problem.priors)
        self._count = _MEMBERS + _MEMBERS_PER_PARAMETER * size
        none, start = np.empty(0, trial_type(size)), problem.priors.points(problem.start)
        chains, cloud = none.reshape(_CHAINS, 0), np.empty((0, size))
        self._state = _State(none, none, none, chains, np.empty(0, bool), cloud, start)

    @property
    def phase(self) -> Literal["search", "warm-up", "sampling"]:
        if self._state.stage == "sample":
            return "sampling"
        return "search" if self._state.stage in _Round.LENIENT else "warm-up"

    @property
    def best(self) -> Array:
        return self._priors.candidates(self._state.best)

    @property
    def log_likelihood(self) -> float:
        return self._state.log_likelihood

    @property
    def log_likelihood_error(self) -> float:
        return self._state.log_likelihood_error

    @property
    def draws(self) -> Array:
        return self._priors.candidates(self._state.chains["point"])

    @property
    def log_likelihoods(self) -> Array:
        return self._state.chains["log_likelihood"]

    @property
    def notices(self) -> list[str]:
        state = self._state
        if self.phase == "search" or not state.variance > _TOO_HIGH_VARIANCE:
            return state.notices
        return [
            *state.notices,
            f"With {state.particles:,} particles the estimate of the likelihood is still too noisy "
            "for the chains to move well. The fewest runs come near "
            f"{self._problem.data.source} {self._problem.data.lines[state.hardest_row]}. Check "
            "that reading, or allow for more noise with --observe.",
        ]

    @property
    def facts(self) -> dict[str, Any]:
        state = self._state
        facts = {"sampler": "pseudo-marginal", "evaluations": state.evaluations}
        noise = math.sqrt(state.variance) if math.isfinite(state.variance) else None
        return facts | {"particles": state.particles, "log_likelihood_noise": noise}

    def state(self) -> dict[str, Any]:
        state = dict(vars(self._state))
        return state | {name: state[name].copy()[..., None].view(float) for name in _TRIALS}

    def restore(self, state: dict[str, Any]) -> None:
        kind = self._state.members.dtype
        trials = {name: np.ascontiguousarray(state[name]).view(kind)[..., 0] for name in _TRIALS}
        self._state = _State(**(state | trials))

    def advance(self, spread: Spread) -> None:
        state = replace(self._state, rounds=self._state.rounds + 1)
        random = np.random.default_rng([self._seed, state.rounds])
        _Round(self._problem, state, self._count, spread, random).carry_out()
        self._state = state


class _Round:
    """One short piece of work, by the stage that the state names."""

    LENIENT = ("start", "heat", "mix")

    def __init__(
        self,
        problem: Problem,
        state: _State,
        count: int,
        spread: Spread,
        random: np.random.Generator,
    ) -> None:
        self._problem, self._state, self._count, self._random = problem, state, count, random
        ((self._fewest_particles, runs),) = spread(sizes, [None])
        self._most_particles = max(int(_MOST_RUNS / runs), self._fewest_particles)
        effort = Effort(state.particles, state.most_work, state.stage in self.LENIENT)
        self._estimate = Estimator(problem.priors, spread, random, effort, runs)

    def carry_out(self) -> None:
        getattr(self, f"_{self._state.stage}")()
        self._state.evaluations += self._estimate.count

    def _start(self) -> None:
        """From the prior and the model's own values."""
        state, priors = self._state, self._problem.priors
        shares = self._random.random((_PRIOR_DRAWS_PER_MEMBER * self._count, len(priors)))
        trials = self._estimate(np.vstack([state.best, priors.quantiles(shares)]))
        state.members = trials[trials["log_likelihood"] > -np.inf]
        if (
            len(state.members) < self._count
            and trials["is_cut"].any()
            and self._allow(state.most_work)
        ):
            return
        if len(state.members) <= len(priors):
            raise InputError(
                "the model cannot be simulated at the values that the priors allow; check their "
                f"ranges. {' '.join(sorted(self._estimate.notices))}".strip()
            )
        self._raise_power()

    def _heat(self) -> None:
        state = self._state
        variance = self._estimate.noise(state.members["point"], 4, state.power).variance
        if variance > _HIGH_VARIANCE and self._scale_particles(variance / _BEST_VARIANCE):
            self._estimate_afresh()
        else:
            self._raise_power()

    def _raise_power(self) -> None:
        """As far as leaves an effective sample of half the population."""
        state, logs = self._state, self._state.members["log_likelihood"]
        rises = (1 - state.power) * 0.9 ** np.arange(500)
        weights = special.softmax(rises[:, None] * logs, axis=1)
        is_gentle = 1 / (weights**2).sum(axis=1) >= min(self._count, len(logs)) / 2
        chosen = is_gentle.argmax() if is_gentle.any() else -1
        state.power = float(state.power + rises[chosen]) if chosen else 1.0
        self._resample(weights[chosen])
        top = state.members[log_target(state.members).argmax()]
        state.best, state.stage = top["point"], "mix"
        # Candidates that explode are not yet ruled out, so the limit follows the better members.
        better = state.members[
            state.members["log_likelihood"] >= np.median(state.members["log_likelihood"])
        ]
        state.most_work = _FIRST_WORK
        self._allow(np.median(better["work"]))

    def _mix(self) -> None:
        state = self._state
        self._sweep(state.power)
        if self._is_mixed() and state.power < 1:
            state.stage = "heat"
        elif self._is_mixed():
            state.stage, state.particles = "tune", max(state.particles, self._fewest_particles)

    def _tune(self) -> None:
        state = self._state
        self._allow(state.members["work"].max())
        self._measure_noise(state.members["point"])
        if state.variance > _HIGH_VARIANCE and self._scale_particles(
            state.variance / _BEST_VARIANCE
        ):
            return
        if state.variance == math.inf:
            raise self._problem.data.mistake(
                state.hardest_row,
                f"none of {state.particles:,} runs near the best fit gives this reading; check it "
                "and the model, or allow for more noise with --observe",
            )
        self._scale_particles(max(state.variance / _BEST_VARIANCE, 0.5))
        self._estimate_afresh()
        state.stage = "settle"

    def _settle(self) -> None:
        """Until the population has mixed, and has stopped climbing."""
        state, before = self._state, log_target(self._state.members)
        state.tried = np.concatenate([state.tried, self._sweep(1.0).ravel()])
        state.settled = np.concatenate([state.settled, state.members])
        state.cloud = state.settled["point"][-3 * self._count :]
        self._allow(state.members["work"].max())
        gains = log_target(state.members) - before
        if self._is_mixed() and gains.mean() <= gains.std() / math.sqrt(len(gains)):
            state.stage = "choose"

    def _choose(self) -> None:
        state = self._state
        recent = state.settled[-3 * self._count :]
        optimum = find_optimum(self._estimate, recent, state.tried)
        state.best, state.log_likelihood, state.log_likelihood_error = optimum
        state.members = self._random.choice(state.members, _CHAINS, replace=False)
        state.settled, state.tried = recent, state.tried[:0]
        state.stage, state.next_review, state.draws_per_round = "sample", _FIRST_REVIEW, 3

    def _sample(self) -> None:
        state = self._state
        if state.chains.shape[1] >= state.next_review:
            self._review()
        steps, _ = self._estimate.move(state.members, *self._proposals(), state.draws_per_round)
        state.members, state.chains = steps[:, -1], np.concatenate([state.chains, steps], axis=1)
        self._allow(steps["work"].max())

    def _review(self) -> None:
        state, points = self._state, self._state.chains["point"]
        state.next_review *= 2
        cloud = np.vstack([state.settled["point"], *points])
        state.cloud = self._random.permutation(cloud)[:_LARGEST_CLOUD]
        # Independent draws are worth more the more often they are accepted.
        period = state.draws_per_round + 1
        recent = points[:, -(points.shape[1] // 2 // period * period) :]
        by_round = recent.reshape(_CHAINS, -1, period, points.shape[2])
        accepted = np.diff(by_round, axis=2).any(axis=3).mean()
        state.draws_per_round = int(np.clip(40 * accepted, 1, _MOST_DRAWS_PER_ROUND))
        self._measure_noise(np.vstack(points))
        if state.variance > _TOO_HIGH_VARIANCE and self._scale_particles(
            state.variance / _BEST_VARIANCE
        ):
            fresh = self._estimate(state.members["point"])
            state.members = np.where(fresh["log_likelihood"] > -np.inf, fresh, state.members)
            self._measure_noise(np.vstack(points))

    def _proposals(self) -> tuple[Array, Mixture]:
        """They change only with the cloud. Jitter keeps a collapsed one from being singular."""
        cloud, random = self._state.cloud, np.random.default_rng(0)
        jitter = 1e-3 * cloud.std(axis=0) + 1e-7 * self._problem.priors.spread
        cloud = cloud + jitter * random.standard_normal(cloud.shape)
        return cloud, Mixture.fitted(cloud, random)

    def _sweep(self, power: float) -> Trials:
        """Moves the population, and gives what was proposed."""
        state = self._state
        steps, proposals = self._estimate.move(state.members, *self._proposals(), 1, power)
        state.has_moved = state.has_moved | (steps["point"][:, -1] != state.members["point"]).any(
            axis=1
        )
        state.members, state.sweeps = steps[:, -1], state.sweeps + 1
        return proposals

    def _is_mixed(self) -> bool:
        state = self._state
        most_sweeps = 2 + len(self._problem.priors)
        return bool(state.has_moved.mean() >= _MOVED_SHARE or state.sweeps >= most_sweeps)

    def _resample(self, weights: Array) -> None:
        state = self._state
        chosen = systematic_resampling(weights, self._random, self._count)
        state.members, state.cloud = state.members[chosen], state.members["point"][chosen]
        state.has_moved, state.sweeps = np.zeros(self._count, bool), 0

    def _estimate_afresh(self) -> None:
        state = self._state
        fresh = self._estimate(state.members["point"])
        if (is_possible := fresh["log_likelihood"] > -np.inf).any():
            state.members = fresh
            self._resample(is_possible.astype(float))

    def _measure_noise(self, cloud: Array) -> None:
        state = self._state
        state.variance, state.hardest_row = self._estimate.noise(cloud, 8)
        state.notices = sorted(self._estimate.notices)

    def _scale_particles(self, factor: float) -> bool:
        """Whether there are more than before."""
        state, before = self._state, self._state.particles
        fewest = 1 if state.stage in self.LENIENT else self._fewest_particles
        wanted = math.ceil(before * min(factor, _LARGEST_GROWTH))
        state.particles = max(fewest, min(wanted, self._most_particles))
        self._estimate.effort = self._estimate.effort._replace(particles=state.particles)
        return state.particles > before

    def _allow(self, work: float) -> bool:
        """Keeps the limit well above some work. Whether it had to be raised, and could be."""
        state, before = self._state, self._state.most_work
        state.most_work = float(min(max(before, _WORK_MARGIN * work), _LAST_WORK))
        self._estimate.effort = self._estimate.effort._replace(most_work=state.most_work)
        return state.most_work > before
