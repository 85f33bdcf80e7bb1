"""The sampler for a likelihood that is worked out exactly: emcee's ensemble of walkers.

A third of its moves are those of differential evolution (ter Braak 2006). The others are
independent draws, which cross between modes. They come from two mixtures that are fitted to earlier
steps, ever more rarely: one of points, in which ridges are straight, and one of the priors' normal
scores, in which there are no bounds.
"""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hybridcli.errors import InputError
from hybridcli.fitting.data import Array
from hybridcli.fitting.mixture import Mixture
from hybridcli.fitting.optimisation import find_optima
from hybridcli.fitting.problem import ImpossibleDataError, Problem, Spread

_FEWEST_WALKERS, _WALKERS_PER_ID, _STEPS_PER_ROUND = 32, 2.4, 4
_FIRST_REFIT, _REFIT_GROWTH = 16, 1.5  # in steps
_WARM_UP_SHARE, _SHARE_OF_MODES = 1 / 3, 0.1
_NEGLIGIBLE = 15.0  # a mode that is lower by this much, in logarithms, gets no walkers
_MOST_NARROWINGS = 30
_FURTHEST_SCORE = 6.0  # beyond it, shares have too few digits for a move by scores


def _log_likelihoods(likelihood: Any, task: tuple[Array, Array], _: object) -> Any:
    return likelihood.log_likelihood(task[0], 0, near=task[1])


def _log_terms(likelihood: Any, task: tuple[Array, Array], _: object) -> Any:
    return likelihood.log_terms(task[0], near=task[1])


def _weights(likelihood: Any, *_: object) -> Any:
    return likelihood.weights


class Walkers:
    """A `Sampler`. A search that was interrupted begins again from the best point so far."""

    log_likelihood_error = 0.0

    def __init__(self, problem: Problem, seed: int, batch: int = 8) -> None:
        """A task has `batch` candidates, whatever the threads, so that those change no value."""
        self._batch = batch
        self._problem, self._priors, self._seed = problem, problem.priors, seed
        self._size = size = len(problem.priors)
        self._count = count = max(_FEWEST_WALKERS, 16 * math.ceil(_WALKERS_PER_ID * size / 16))
        self.best, self.log_likelihood = problem.start, -math.inf
        self.notices: list[str] = []
        self._modes = self._proposal = self._of_scores = Mixture.none(size)
        self._points, self._values = np.empty((count, 0, size)), np.empty((count, 0))
        self._evaluations, self._next_refit = 0, _FIRST_REFIT

    @property
    def phase(self) -> Literal["search", "warm-up", "sampling"]:
        if not len(self._modes.weights):
            return "search"
        return "sampling" if self._steps > 2 * _FIRST_REFIT else "warm-up"

    @property
    def draws(self) -> Array:
        return self._priors.candidates(self._kept(self._points))

    @property
    def log_likelihoods(self) -> Array:
        return self._kept(self._values)

    @property
    def facts(self) -> dict[str, Any]:
        return {"sampler": "emcee", "evaluations": self._evaluations}

    def state(self) -> dict[str, Any]:
        state = {"best": np.append(self.best, self.log_likelihood), "points": self._points}
        state |= {"values": self._values, "counts": np.array([self._evaluations, self._next_refit])}
        for name, mixture in enumerate((self._modes, self._proposal, self._of_scores)):
            state |= {f"{name} {part}": value for part, value in mixture._asdict().items()}
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.best, self.log_likelihood = state["best"][:-1], float(state["best"][-1])
        self._points, self._values = state["points"], state["values"]
        self._evaluations, self._next_refit = state["counts"].tolist()
        self._modes, self._proposal, self._of_scores = (
            Mixture(*(state[f"{name} {part}"] for part in Mixture._fields)) for name in range(3)
        )

    def advance(self, spread: Spread) -> None:
        random = np.random.default_rng([self._seed, self._steps])
        if self.phase == "search":
            self._search(spread)
        elif not self._steps:
            self._place(spread, random)
        else:
            if self._steps >= self._next_refit:
                self._refit(*random.spawn(1))
            self._walk(spread, random)

    @property
    def _steps(self) -> int:
        return int(self._values.shape[1])

    def _kept(self, by_step: Array) -> Array:
        first = int(self._steps * _WARM_UP_SHARE) if self.phase == "sampling" else self._steps
        return by_step[:, first:]

    def _spread(
        self, spread: Spread, function: Any, points: Array, shape: tuple[int, ...], near: Array
    ) -> Any:
        """It is -inf outside the priors."""
        inside = np.flatnonzero(self._priors.log_density(points) > -np.inf)
        candidates, found = self._priors.candidates(points[inside]), np.full(shape, -np.inf)
        near = self._priors.candidates(near)
        firsts = range(0, len(inside), self._batch)
        if chunks := [(candidates[i : i + self._batch], near) for i in firsts]:
            found[inside] = np.concatenate(spread(function, chunks))
        self._evaluations += len(inside)
        return found

    def _note_best(self, points: Array, values: Array) -> None:
        heights = values + self._priors.log_density(points)
        best = self.log_likelihood + self._priors.log_density(self._priors.points(self.best))
        if heights[i := heights.argmax()] > best:
            self.best, self.log_likelihood = self._priors.candidates(points[i]), float(values[i])

    def _evaluate(self, spread: Spread, points: Array) -> Array:
        values: Array = self._spread(
            spread, _log_likelihoods, points, (len(points),), self._modes.centres[0]
        )
        self._note_best(points, values)
        return values

    def _search(self, spread: Spread) -> None:
        (weights,) = spread(_weights, [None])

        def evaluate(points: Array, near: Array) -> Any:
            terms = self._spread(spread, _log_terms, points, (len(points), len(weights)), near)
            self._note_best(points, (terms * weights).sum(axis=1))
            return terms

        optima = find_optima(replace(self._problem, start=self.best), evaluate, weights, self._seed)
        if self.log_likelihood == -math.inf:
            raise ImpossibleDataError(
                "the data are impossible at every value that was tried; check the model and the "
                "ranges, begin earlier with --t-start, or allow for noise with --observe"
            )
        points = np.array([each.point for each in optima])
        heights = self._priors.log_density(points) + [each.log_likelihood for each in optima]
        of_priors = np.diag(self._priors.spread**-2.0)
        covariances = np.linalg.inv([each.information + of_priors for each in optima])
        kept = heights > heights.max() - _NEGLIGIBLE
        self._modes = self._proposal = Mixture.of(points[kept], covariances[kept])

    def _place(self, spread: Spread, random: np.random.Generator) -> None:
        """By importance resampling, from ever nearer the modes while too few draws are possible."""
        mixture, (low, high) = self._modes, self._priors.bounds
        for _ in range(_MOST_NARROWINGS):
            drawn = mixture.draw(random, 256 * self._count)
            # With the best fit in a corner of the ranges, few may be inside. Others are reflected.
            is_outside = ((drawn < low) | (drawn > high)).any(axis=1)
            drawn = drawn[np.argsort(is_outside, kind="stable")[: 4 * self._count]]
            points = 2 * np.clip(drawn, low, high) - drawn
            values = self._evaluate(spread, points)
            keys = values + self._priors.log_density(points) - mixture.log_density(points)
            chosen = np.argsort(-keys - random.gumbel(size=len(keys)))[: self._count]
            if np.isfinite(values[chosen]).all():
                self._points, self._values = points[chosen, None], values[chosen, None]
                return
            mixture = mixture._replace(factors=mixture.factors / 2)
        raise InputError(
            "the data are impossible all around the best fit, so there is nothing to sample; "
            "allow for noise with --observe, or widen the ranges"
        )

    def _refit(self, random: np.random.Generator) -> None:
        """The modes keep a share, so that walkers can return to one that all have left."""
        recent = self._points[:, self._steps // 2 :].reshape(-1, self._size)
        self._proposal = Mixture.fitted(recent, random).beside(self._modes, _SHARE_OF_MODES)
        self._of_scores = Mixture.fitted(self._scores(recent), random)
        self._next_refit = math.ceil(self._steps * _REFIT_GROWTH)

    def _scores(self, points: Array) -> Array:
        scores = self._priors.scores(self._priors.candidates(points))
        return np.clip(scores, -_FURTHEST_SCORE, _FURTHEST_SCORE)

    def _walk(self, spread: Spread, random: np.random.Generator) -> None:
        import emcee

        priors, proposal, of_scores = self._priors, self._proposal, self._of_scores

        def by_points(points: Array, _: object) -> tuple[Array, Array]:
            drawn = proposal.draw(random, len(points))
            return drawn, proposal.log_density(points) - proposal.log_density(drawn)

        def by_scores(points: Array, _: object) -> tuple[Array, Array]:
            own, scores = self._scores(points), of_scores.draw(random, len(points))
            is_held = np.abs([own, scores]).max(axis=(0, 2))[:, None] < _FURTHEST_SCORE
            drawn = np.where(is_held, priors.points(priors.from_scores(scores)), points)
            before, after = (
                of_scores.log_density(z) + (z**2).sum(axis=1) / 2 + priors.log_density(x)
                for z, x in ((own, points), (scores, drawn))
            )
            return drawn, before - after

        independent = [by_points, by_scores] if len(of_scores.weights) else [by_points]
        sampler = emcee.EnsembleSampler(
            self._count,
            self._size,
            lambda points: self._evaluate(spread, points) + priors.log_density(points),
            moves=[emcee.moves.DEMove(), *map(emcee.moves.MHMove, independent)],
            vectorize=True,
        )
        # emcee's own wrapper would print a traceback for any error, even for Ctrl-C.
        sampler.log_prob_fn = sampler.log_prob_fn.f
        points, stream = self._points[:, -1], np.random.RandomState(random.integers(2**32))
        heights = self._values[:, -1] + priors.log_density(points)
        state = emcee.State(points, heights, random_state=stream.get_state(), copy=True)
        sampler.run_mcmc(state, _STEPS_PER_ROUND, skip_initial_state_check=True)
        points = sampler.get_chain().swapaxes(0, 1)
        values = sampler.get_log_prob().T - priors.log_density(points)
        self._points = np.concatenate([self._points, points], axis=1)
        self._values = np.concatenate([self._values, values], axis=1)
