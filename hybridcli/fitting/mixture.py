"""A mixture of Student's t laws, whose heavy tails make it a safe proposal for a posterior.

Clustering fits it to earlier samples, as in Giordani and Kohn (2010).
"""

import warnings
from typing import NamedTuple, Self

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from hybridcli.fitting.data import Array

_DEGREES = 5
_MOST_CLUSTERS = 8
_POINTS_PER_ENTRY = 10  # of a cluster's covariance; successive steps tell less than their number


class Mixture(NamedTuple):
    weights: Array  # [component]
    centres: Array  # [component, id]
    factors: Array  # [component, id, id]: the Cholesky factors of the scale matrices

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.empty(0), np.empty((0, size)), np.empty((0, size, size)))

    @classmethod
    def of(cls, centres: Array, covariances: Array) -> Self:
        """With equal weights. A trace is added to each variance, so that none is singular."""
        traces = 1e-10 * np.einsum("kii->ki", covariances) + (1e-12 * centres) ** 2 + 1e-200
        factors = np.linalg.cholesky(covariances + traces[:, None] * np.eye(centres.shape[1]))
        return cls(np.full(len(centres), 1 / len(centres)), centres, factors)

    @classmethod
    def fitted(cls, points: Array, random: np.random.Generator) -> "Mixture":
        """One law for all the points, and one for each cluster, as those follow a curved ridge."""
        size = points.shape[1]
        covariance = np.atleast_2d(np.cov(points.T))
        whole = cls.of(points.mean(axis=0)[None], covariance[None])
        distinct = len(np.unique(points, axis=0))
        count = min(_MOST_CLUSTERS, distinct // (_POINTS_PER_ENTRY * size * (size + 3) // 2))
        if count < 2:
            return whole
        with warnings.catch_warnings(action="ignore"):  # of an empty cluster
            _, labels = kmeans2(whole._standardised(points)[0], count, minit="++", seed=random)
        clusters = [points[labels == k] for k in range(count) if (labels == k).sum() > 2 * size]
        sizes = np.array([len(each) for each in clusters])
        # Each is widened by one point's worth of the whole, so that none is flat.
        parts = cls.of(
            np.array([each.mean(axis=0) for each in clusters]),
            np.array([np.cov(each.T) + covariance / len(each) for each in clusters]),
        )
        return parts._replace(weights=sizes / sizes.sum()).beside(whole, 1 / 3)

    def beside(self, other: "Mixture", share: float) -> "Mixture":
        """With that share of the weight on the other."""
        return Mixture(
            np.concatenate([self.weights * (1 - share), other.weights * share]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.factors, other.factors]),
        )

    def draw(self, random: np.random.Generator, count: int) -> Array:
        chosen = random.choice(len(self.weights), count, p=self.weights)
        steps = random.standard_normal((count, self.centres.shape[1]))
        steps /= np.sqrt(random.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        drawn: Array = self.centres[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], steps)
        return drawn

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        squares = (self._standardised(points) ** 2).sum(axis=2)
        heights = np.log(self.weights) - np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)
        falls = (_DEGREES + points.shape[1]) / 2 * np.log1p(squares / _DEGREES)
        return np.asarray(special.logsumexp(heights[:, None] - falls, axis=0))

    def _standardised(self, points: Array) -> Array:
        """[component, point, id]"""
        offsets = points.T - self.centres[:, :, None]
        return np.asarray(np.linalg.solve(self.factors, offsets)).swapaxes(1, 2)
