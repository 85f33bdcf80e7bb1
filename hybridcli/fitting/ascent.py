"""Climbing to a local maximum of a posterior whose likelihood is a weighted sum of terms.

Each step tries two quadratic models within a trust region. The outer product of the terms' scores
(Berndt, Hall, Hall and Hausman 1974) knows the curvature at once wherever the model fits. Where it
does not, that of BFGS learns it.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from hybridcli.fitting.data import Array
from hybridcli.fitting.priors import Priors
from hybridcli.master_equation.arrays import Flags

# Lengths are in units of 1 in a logarithm, or of the prior's spread. An integrator's steps move
# smoothly with so small a difference, so that its error nearly cancels.
_DIFFERENCE, _SECOND_DIFFERENCE = 1e-6, 1e-3
_FIRST_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS, _RADIUS_RATIO = 0.3, 2.0, 1e-8, 3.0
_LARGEST_SCORE = 1e50  # so that products of them are finite
_SETTLED = 1e-4  # the gain that both models still promise
_STALLED, _PATIENCE = 0.02, 6  # the gain over so many steps


class Optimum(NamedTuple):
    point: Array
    log_likelihood: float
    information: Array  # of the likelihood, in the coordinates of the point


class Ascent:
    """It asks for the terms at points, and so several can share each call of the likelihood."""

    def __init__(self, priors: Priors, weights: Array, point: Array, terms: Array) -> None:
        self._priors, self._weights = priors, weights
        self.units = np.where(priors.is_logarithmic, np.minimum(priors.spread, 1), priors.spread)
        self._low, self._high = priors.bounds + np.outer([1e-12, -1e-12], self.units)
        self.point, self._terms = point, terms
        self.heights = [float(self._height(point, terms))]  # after each step
        self._information = np.zeros((len(point), len(point)))

    @property
    def height(self) -> float:
        """The logarithm of the posterior density, but for a constant."""
        return self.heights[-1]

    def covers(self, point: Array) -> bool:
        """Whether that lies within a standard error."""
        apart = point - self.point
        of_priors = np.sum((apart / self._priors.spread) ** 2)
        return bool(apart @ self.optimum.information @ apart + of_priors < 1)

    def within_bounds(self, points: Array) -> Array:
        return np.clip(points, self._low, self._high)

    @property
    def optimum(self) -> Optimum:
        information = self._information / np.outer(self.units, self.units)
        return Optimum(self.point, float(self._terms @ self._weights), information)

    def steps(self) -> Generator[Array, Array, None]:
        """Yields points, and is sent their terms."""
        radius, learnt, before = _FIRST_RADIUS, None, None
        while True:
            gradient, outer = yield from self._derivatives()
            if learnt is None or before is None:
                learnt = outer
            else:
                learnt = _bfgs(learnt, (self.point - before[0]) / self.units, before[1] - gradient)
            before, paths = (
                (self.point, gradient),
                [self._path(x, gradient) for x in (outer, learnt)],
            )
            promise = max(path.promise for path in paths)
            recent = self.height - self.heights[-_PATIENCE - 1 :][0]
            if promise < _SETTLED or (len(self.heights) > _PATIENCE and recent < _STALLED):
                return
            while True:
                lengths = np.minimum(radius * _RADIUS_RATIO ** np.arange(-1, 2), _LARGEST_RADIUS)
                steps = [
                    path.step(length)
                    for path in paths
                    for length in (*lengths, min(path.length, lengths[-1] / 2))
                ]
                points = self.within_bounds(self.point + np.array(steps) * self.units)
                terms = yield points
                heights = self._height(points, terms)
                if heights[best := heights.argmax()] > self.height:
                    break
                if (radius := radius / _RADIUS_RATIO**3) < _LEAST_RADIUS:
                    return
            radius = float(np.linalg.norm(steps[best]))
            self.point, self._terms = points[best], terms[best]
            self.heights.append(float(heights[best]))

    def _height(self, points: Array, terms: Array) -> Array:
        return np.asarray((terms * self._weights).sum(axis=-1) + self._priors.log_density(points))

    def _derivatives(self) -> Generator[Array, Array, tuple[Array, Array]]:
        """The gradient, and the curvature from the scores and the priors."""
        point, density = self.point, self._priors.log_density
        sizes = np.where(point + _DIFFERENCE * self.units < self._high, _DIFFERENCE, -_DIFFERENCE)
        points = point + np.diag(sizes * self.units)
        terms = yield np.vstack([point, points])  # this one again, since `near` may have moved
        self._terms, self.heights[-1] = terms[0], float(self._height(point, terms[0]))
        with np.errstate(invalid="ignore", over="ignore"):
            scores = (terms[1:] - terms[0]) / sizes[:, None]
        scores[~(np.abs(scores) < _LARGEST_SCORE).all(axis=1)] = (
            0  # at the edge of what is possible
        )
        self._information = (scores * self._weights) @ scores.T
        gradient = scores @ self._weights + (density(points) - density(point)) / sizes
        apart = np.diag(_SECOND_DIFFERENCE * self.units)
        bend = (2 * density(point) - density(point + apart) - density(point - apart)).clip(0)
        bend = np.nan_to_num(bend, posinf=0) / _SECOND_DIFFERENCE**2
        return np.nan_to_num(gradient, neginf=0), self._information + np.diag(bend)

    def _path(self, curvature: Array, gradient: Array) -> "_Path":
        """Without the coordinates that press against a bound."""
        outwards = (self.point >= self._high) * 1.0 - (self.point <= self._low)
        is_free = outwards * gradient <= 0
        while True:
            path = _Path(curvature, gradient, is_free)
            is_leaving = outwards * path.step(min(path.length, _FIRST_RADIUS)) > 0
            if not is_leaving.any():
                return path
            is_free &= ~is_leaving


class _Path:
    """The steps of Levenberg and Marquardt by their length, and beyond Newton's its multiples."""

    def __init__(self, curvature: Array, gradient: Array, is_free: Flags) -> None:
        values, vectors = np.linalg.eigh(curvature[np.ix_(is_free, is_free)])
        self._values = values.clip(max(1e-14 * values.max(initial=0), 1e-8))
        self._vectors = np.eye(len(gradient))[:, is_free] @ vectors
        self._slopes = gradient @ self._vectors
        self.length = float(np.linalg.norm(self._slopes / self._values))
        near = self._along(min(self.length, _LARGEST_RADIUS))
        self.promise = float(near @ (self._slopes - self._values * near / 2))

    def step(self, length: float) -> Array:
        return np.asarray(self._vectors @ self._along(length))

    def _along(self, length: float) -> Array:
        """Newton's method on the reciprocal of the length (Moré and Sorensen 1983)."""
        if not 0 < self.length < np.inf:
            return np.zeros(len(self._slopes))
        damping = 0.0
        while True:
            step: Array = self._slopes / (self._values + damping)
            if (size := float(np.linalg.norm(step))) <= 1.01 * length:
                return step * (length / size)
            damping += (size / length - 1) * size**2 / (step @ (step / (self._values + damping)))


def _bfgs(curvature: Array, step: Array, change: Array) -> Array:
    """With the damping of Powell (1978), which keeps it positive definite."""
    expected = curvature @ step
    if not (along := float(step @ expected)) > 0:
        return curvature
    if step @ change < 0.2 * along:
        share = 0.8 * along / (along - step @ change)
        change = share * change + (1 - share) * expected
    return (
        curvature
        + np.outer(change, change) / (step @ change)
        - np.outer(expected, expected) / along
    )
