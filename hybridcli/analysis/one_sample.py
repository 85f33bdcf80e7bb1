"""Distances between a sample and a known law, and the levels that they reach by chance."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hybridcli.analysis import distances
from hybridcli.analysis.distances import Values

_NEGLIGIBLE_TAIL = 1e-7
_STRAY_SHARE = 0.1  # of the risk, for runs that fall outside the law's range


@dataclass(frozen=True)
class KnownLaw:
    """A discrete law, which misplaces a probability of at most `error`."""

    values: Values  # in order; NaN counts as the highest
    probabilities: Values  # add up to 1
    error: float

    @classmethod
    def of(cls, values: Values, probabilities: Values, error: float) -> Self:
        """Without the far tails, whose length would only raise the noise level of W1."""
        below, above = np.cumsum(probabilities), np.cumsum(probabilities[::-1])[::-1]
        kept = (np.minimum(below, above) > _NEGLIGIBLE_TAIL) & (probabilities > 0)
        shares = probabilities[kept] / probabilities[kept].sum()
        return cls(values[kept], shares, error + float(probabilities[~kept].sum()))

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.values)

    @property
    def sd(self) -> float:
        offsets = self.values - self.values[0]  # so that a constant has exactly none
        return math.sqrt(self.probabilities @ (offsets - self.probabilities @ offsets) ** 2)

    def quantiles(self, count: int) -> Values:
        """At evenly spaced levels: a sample without noise."""
        levels = (np.arange(count) + 0.5) / count
        return self.values[np.searchsorted(np.cumsum(self.probabilities), levels)]

    def ks_distance(self, sample: Values) -> float:
        steps = np.concatenate([self.probabilities, np.full(len(sample), -1 / len(sample))])
        ranks = np.unique(np.concatenate([self.values, sample]), return_inverse=True)[1]
        return float(np.abs(np.cumsum(np.bincount(ranks, steps))).max())

    def ks_noise(self, runs: int, risk: float) -> float:
        return distances.ks_noise(math.inf, runs, risk) + self.error

    def wasserstein_distance(self, sample: Values) -> float:
        from scipy import stats

        return float(stats.wasserstein_distance(self.values, sample, self.probabilities))

    def wasserstein_noise(self, sample: Values, risk: float) -> float:
        """As between two samples, of which one is endless, plus what `error` could explain.

        The misplaced probability may lie anywhere, so a few runs may stray beyond the law's range
        by any distance.
        """
        from scipy import stats

        runs, low, high = len(sample), self.values[0], self.values[-1]
        below = np.cumsum(self.probabilities)[:-1].clip(0, 1)
        inside = distances.area_by_chance(
            self.values, below, self.sd, (math.inf, runs), (1 - _STRAY_SHARE) * risk
        )
        strays = int(stats.binom.isf(_STRAY_SHARE * risk, runs, min(self.error, 1)))
        beyond = np.sort(np.abs(sample - sample.clip(low, high)))[runs - strays :]
        return float(inside + self.error * (high - low) + beyond.sum() / runs)
