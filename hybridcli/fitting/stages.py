"""The stages of the pseudo-marginal sampler, each done in short rounds.

1. The search carries a population from the prior to the posterior by raising the likelihood to a
   power that grows to 1 (Duan and Fulop 2015). Noise matters little while that is small, so it
   begins with few particles. Its estimates are lenient.
2. With unbiased estimates, the number of particles is chosen for the noise at which such chains
   are cheapest (Pitt, Silva, Giordani and Kohn 2012), and the population settles.
   That number is checked against estimates from many more.
3. The best fit is found, and a few members go on as chains. Their proposals and their particles
   are reviewed whenever the chains have doubled in length.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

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
_NOISY_POINTS = 8  # at which the noise is measured
_AUDIT_FACTOR, _OPTIMUM_FACTOR = 8, 4  # times the particles
_LARGEST_GROWTH = 4  # of the particles at once, since a large variance is a poor guide
# Of an estimate's logarithm: the aim, and the most that is borne before and while sampling.
_BEST_VARIANCE, _HIGH_VARIANCE, _TOO_HIGH_VARIANCE = 1.0, 1.5, 2.5

_FIRST_WORK, _LAST_WORK = 2.0**15, 2.0**36
_WORK_MARGIN = 8  # how far the limit of work stays above what the posterior's runs take


@dataclass
class State:
    """No array is changed in place, so a round that is cancelled leaves nothing behind."""

    members: Trials  # the population
    audited: Trials  # around the posterior, with many particles
    chains: Trials  # [chain, step]
    has_moved: Any  # by member, since it was last resampled
    settled: Array  # where it has lately been, since the estimates became unbiased
    cloud: Array  # the points from which proposals are made
    mixture: Mixture  # fitted to them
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

    @classmethod
    def at(cls, start: Array) -> Self:
        none, cloud = np.empty(0, trial_type(len(start))), np.empty((0, len(start)))
        chains, mixture = none.reshape(_CHAINS, 0), Mixture.none(len(start))
        return cls(none, none, chains, np.empty(0, bool), cloud, cloud, mixture, start)


class Round:
    """One short piece of work, by the stage that the state names."""

    LENIENT = ("start", "heat", "mix")

    def __init__(
        self, problem: Problem, state: State, spread: Spread, random: np.random.Generator
    ) -> None:
        self._problem, self._state, self._random = problem, state, random
        self._count = _MEMBERS + _MEMBERS_PER_PARAMETER * len(problem.priors)
        self._spread, self._notices = spread, set[str]()
        ((self._fewest_particles, self._runs),) = spread(sizes, [None])
        self._most_particles = max(int(_MOST_RUNS / self._runs), self._fewest_particles)

    def carry_out(self) -> None:
        getattr(self, f"_{self._state.stage}")()

    @property
    def _estimate(self) -> Estimator:
        return self._with_more_particles(1)

    def _with_more_particles(self, factor: int) -> Estimator:
        state = self._state
        particles = min(factor * state.particles, self._most_particles)
        effort = Effort(particles, state.most_work, state.stage in self.LENIENT)
        return Estimator(
            self._problem.priors, self._spread, self._random, effort, self._runs, self._note
        )

    def _note(self, estimates: int, notices: set[str]) -> None:
        self._state.evaluations += estimates
        self._notices |= notices

    def _start(self) -> None:
        """From the prior and the model's own values."""
        state, priors = self._state, self._problem.priors
        shares = self._random.random((_PRIOR_DRAWS_PER_MEMBER * self._count, len(priors)))
        trials = self._estimate(np.vstack([state.best, priors.quantiles(shares)]))
        state.members = trials[trials["log_likelihood"] > -np.inf]
        is_too_strict = len(state.members) < self._count and trials["is_cut"].any()
        if is_too_strict and self._allow(state.most_work):
            return
        if len(state.members) <= len(priors):
            raise InputError(
                "the model cannot be simulated at the values that the priors allow; check their "
                f"ranges. {' '.join(sorted(self._notices))}".strip()
            )
        self._raise_power()

    def _heat(self) -> None:
        state = self._state
        variance = self._estimate.noise(self._some_points(), 4, state.power).variance
        if self._takes_more_particles(variance):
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
        better = np.sort(state.members, order="log_likelihood")[self._count // 2 :]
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
        if state.variance == math.inf and not self._is_possible():
            return
        self._measure_noise(self._some_points())
        if not self._takes_more_particles(state.variance):
            self._scale_particles(max(state.variance / _BEST_VARIANCE, 0.5))
            if self._estimate_afresh():
                state.stage = "settle"
            else:
                state.variance = math.inf

    def _is_possible(self) -> bool:
        """While estimates are zero, one at a time shows cheaply how many particles it takes."""
        state, problem = self._state, self._problem
        (trial,) = self._estimate(state.best[None])
        if trial["log_likelihood"] > -np.inf or self._scale_particles(math.inf):
            return bool(trial["log_likelihood"] > -np.inf)
        values = zip(problem.priors.ids, problem.priors.candidates(state.best), strict=True)
        raise problem.data.mistake(
            int(trial["row"]),
            f"none of {state.particles:,} runs gives this reading at the best values found, "
            f"{', '.join(f'{id}={value:.3g}' for id, value in values)}; check it and the model, "
            "or allow for more noise with --observe",
        )

    def _settle(self) -> None:
        """Until the population has mixed, and has stopped climbing."""
        state, before = self._state, log_target(self._state.members)
        self._sweep(1.0)
        state.settled = np.vstack([state.settled, state.members["point"]])[-3 * self._count :]
        self._fit_proposals(state.settled)
        self._allow(state.members["work"].max())
        gains = log_target(state.members) - before
        if self._is_mixed() and gains.mean() <= gains.std() / math.sqrt(len(gains)):
            state.stage = "audit"

    def _audit(self) -> None:
        """Chains shun a region where estimates are very noisy, and so never learn of that noise.

        It is therefore measured where estimates from many more particles put the posterior.
        """
        state, mixture = self._state, self._state.mixture
        points = mixture.draw(self._random, 64 * self._count)
        points = points[self._problem.priors.log_density(points) > -np.inf][: self._count // 2]
        state.audited = self._with_more_particles(_AUDIT_FACTOR)(points)
        logs = log_target(state.audited) - mixture.log_density(points)
        state.stage = "choose"
        if logs.max() > -np.inf:
            weights = special.softmax(logs / 2)  # so that the tails are heard too
            chosen = systematic_resampling(weights, self._random, 2 * _NOISY_POINTS)
            self._measure_noise(points[chosen])
        if state.variance > _TOO_HIGH_VARIANCE and self._takes_more_particles(state.variance):
            self._estimate_afresh()
            state.stage = "settle"

    def _choose(self) -> None:
        state = self._state
        estimator = self._with_more_particles(_OPTIMUM_FACTOR)
        optimum = find_optimum(estimator, state.settled, state.audited)
        state.best, state.log_likelihood, state.log_likelihood_error = optimum
        state.members = self._random.choice(state.members, _CHAINS, replace=False)
        state.stage, state.next_review, state.draws_per_round = "sample", _FIRST_REVIEW, 3

    def _sample(self) -> None:
        state = self._state
        if state.chains.shape[1] >= state.next_review:
            self._review()
        steps = self._estimate.move(
            state.members, state.cloud, state.mixture, state.draws_per_round
        )
        state.members, state.chains = steps[:, -1], np.concatenate([state.chains, steps], axis=1)
        self._allow(steps["work"].max())

    def _review(self) -> None:
        state, points = self._state, self._state.chains["point"]
        state.next_review *= 2
        cloud = np.vstack([state.settled, *points])
        self._fit_proposals(self._random.permutation(cloud)[:_LARGEST_CLOUD])
        # Independent draws are worth more the more often they are accepted.
        period = state.draws_per_round + 1
        recent = points[:, -(points.shape[1] // 2 // period * period) :]
        by_round = recent.reshape(_CHAINS, -1, period, points.shape[2])
        accepted = np.diff(by_round, axis=2).any(axis=3).mean()
        state.draws_per_round = int(np.clip(40 * accepted, 1, _MOST_DRAWS_PER_ROUND))
        # The noise differs from place to place, and does its harm where the chains stick.
        places, stays = np.unique(np.concatenate(recent), axis=0, return_counts=True)
        sticky = places[np.argsort(-stays, kind="stable")[:_NOISY_POINTS]]
        self._measure_noise(sticky)
        if state.variance > _TOO_HIGH_VARIANCE:
            self._scale_particles(state.variance / _HIGH_VARIANCE)
            fresh = self._estimate(state.members["point"])
            state.members = np.where(fresh["log_likelihood"] > -np.inf, fresh, state.members)
            self._measure_noise(sticky)

    def _fit_proposals(self, cloud: Array) -> None:
        """Jitter keeps a collapsed cloud from being singular."""
        jitter = 1e-3 * cloud.std(axis=0) + 1e-7 * self._problem.priors.spread
        self._state.cloud = self._random.normal(cloud, jitter)
        self._state.mixture = Mixture.fitted(self._state.cloud, self._random)

    def _sweep(self, power: float) -> None:
        state = self._state
        steps = self._estimate.move(state.members, state.cloud, state.mixture, 1, power)
        moved = (steps["point"][:, -1] != state.members["point"]).any(axis=1)
        state.has_moved = state.has_moved | moved
        state.members, state.sweeps = steps[:, -1], state.sweeps + 1

    def _is_mixed(self) -> bool:
        state = self._state
        most_sweeps = 2 + len(self._problem.priors)
        return bool(state.has_moved.mean() >= _MOVED_SHARE or state.sweeps >= most_sweeps)

    def _resample(self, weights: Array) -> None:
        state = self._state
        chosen = systematic_resampling(weights, self._random, self._count)
        state.members = state.members[chosen]
        self._fit_proposals(state.members["point"])
        state.has_moved, state.sweeps = np.zeros(self._count, bool), 0

    def _estimate_afresh(self) -> bool:
        """Whether any member's estimate is above zero."""
        state = self._state
        fresh = self._estimate(state.members["point"])
        if (is_possible := fresh["log_likelihood"] > -np.inf).any():
            state.members = fresh
            self._resample(is_possible.astype(float))
        return bool(is_possible.any())

    def _some_points(self) -> Array:
        return self._random.choice(self._state.members["point"], _NOISY_POINTS)

    def _measure_noise(self, points: Array) -> None:
        state = self._state
        state.variance, state.hardest_row = self._estimate.noise(points, 8)
        state.notices = sorted(self._notices)

    def _takes_more_particles(self, variance: float) -> bool:
        return variance > _HIGH_VARIANCE and self._scale_particles(variance / _BEST_VARIANCE)

    def _scale_particles(self, factor: float) -> bool:
        """Whether there are more than before."""
        state, before = self._state, self._state.particles
        fewest = 1 if state.stage in self.LENIENT else self._fewest_particles
        wanted = math.ceil(before * min(factor, _LARGEST_GROWTH))
        state.particles = max(fewest, min(wanted, self._most_particles))
        return state.particles > before

    def _allow(self, work: float) -> bool:
        """Keeps the limit well above some work. Whether it had to be raised, and could be."""
        state, before = self._state, self._state.most_work
        state.most_work = float(min(max(before, _WORK_MARGIN * work), _LAST_WORK))
        return state.most_work > before
