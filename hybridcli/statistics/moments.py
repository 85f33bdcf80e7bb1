"""The statistics that are smooth functions of means, variances and a covariance.

Their errors come from their influence functions, which is the delta method. Samples have the axes
[argument, run, cell], where a cell is, say, an output time. Weights are by [run, cell].
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import Estimate, clopper_pearson, student

# Each is the variance and the mean, raised to these powers and multiplied.
_POWERS = {"variance": (1.0, 0), "sd": (0.5, 0), "cv": (0.5, -1), "fano": (1.0, -1)}
_RANGES = {"variance": (0, np.inf), "sd": (0, np.inf), "correlation": (-1, 1)}


@dataclass(frozen=True)
class JointMoments:
    """Of the arguments of one statistic."""

    weight: Array  # [cell]
    mean: Array  # [argument, cell]
    products: Array  # [argument, argument, cell]: the weighted sums of products of deviations

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, samples: Array, weights: NDArray[np.float64 | np.bool_]) -> Self:
        """A value without weight may be NaN."""
        weight, counts = weights.sum(axis=0, dtype=float), weights > 0
        # Taken about one of the values, a constant has exactly its value and no variance.
        origin = np.take_along_axis(samples, weights.argmax(axis=0)[None, None], axis=1)
        shifted = np.where(counts, samples - origin, 0.0)
        offset = (shifted * weights).sum(axis=1) / weight
        gaps = np.where(counts, shifted - offset[:, None], 0.0)
        return cls(weight, origin[:, 0] + offset, np.einsum("irc,jrc->ijc", gaps * weights, gaps))

    @np.errstate(all="ignore")
    def __add__(self, other: "JointMoments") -> "JointMoments":
        weight = self.weight + other.weight
        gap = np.where(self.weight * other.weight > 0, other.mean - self.mean, 0.0)
        share = np.where(weight > 0, other.weight / weight, 0.0)
        mean = np.where(self.weight > 0, self.mean + gap * share, other.mean)
        between = gap[:, None] * gap * (self.weight * share)
        return JointMoments(weight, mean, self.products + other.products + between)

    @np.errstate(all="ignore")
    def value(self, kind: str, ddof: int = 0) -> Array:
        """`ddof` is 1 for a sample and 0 for a law."""
        if kind == "mean":
            return np.asarray(self.mean[0])
        covariance = self.products / np.maximum(self.weight - ddof, 0)
        if kind == "correlation":
            sds = np.sqrt(covariance[0, 0]) * np.sqrt(covariance[1, 1])
            return np.asarray(np.clip(covariance[0, 1] / sds, -1, 1))
        of_variance, of_mean = _POWERS[kind]
        return np.asarray(covariance[0, 0] ** of_variance * self.mean[0] ** of_mean)

    @np.errstate(all="ignore")
    def influence(self, kind: str, samples: Array) -> Array:
        """[run, cell]: the derivative of the statistic as weight moves to that run."""
        gaps, value = samples - self.mean[:, None], self.value(kind)
        if kind == "mean":
            return np.asarray(gaps[0])
        variances = np.einsum("iic->ic", self.products) / self.weight
        if kind == "correlation":
            x, y = gaps / np.sqrt(variances)[:, None]
            return np.asarray(x * y - value * (x * x + y * y) / 2)
        of_variance, of_mean = _POWERS[kind]
        relative = of_variance * np.where(variances[0] == 0, 0.0, gaps[0] ** 2 / variances[0] - 1)
        if of_mean:
            relative += of_mean * gaps[0] / self.mean[0]
        return np.asarray(value * relative)


class MomentEstimator:
    """An `Estimator` in two passes: for the moments, and then for those of the influence."""

    def __init__(self, kind: str, cells: int) -> None:
        self._kind, self._passes = kind, 0
        self._moments: JointMoments | None = None
        self._sums = np.zeros((3, cells))  # of the influence's second, third and fourth powers
        self._is_binary = np.full(cells, kind == "mean")
        self._hits = np.zeros(cells)

    def add(self, samples: Array, kept: NDArray[np.bool_]) -> None:
        if self._passes and self._moments:
            influence = np.where(kept, self._moments.influence(self._kind, samples), 0.0)
            with np.errstate(all="ignore"):
                square = influence * influence
                self._sums += [(square * each).sum(axis=0) for each in (1, influence, square)]
            return
        moments = JointMoments.of(samples, kept)
        self._moments = self._moments + moments if self._moments else moments
        if self._is_binary.any():
            hits = (samples[0] == 1) & kept
            self._is_binary &= (hits | (samples[0] == 0) | ~kept).all(axis=0)
            self._hits += hits.sum(axis=0)

    @np.errstate(all="ignore")
    def end_pass(self) -> Estimate | None:
        self._passes += 1
        if self._passes < 2 or not self._moments:
            return None
        runs, (second, third, fourth) = self._moments.weight, self._sums
        value = self._moments.value(self._kind, ddof=1)
        # A variance's error has a term of second order, which is all that is left for a fair coin.
        second_order = 2 * (_POWERS[self._kind][0] * value) ** 2 if self._kind in _POWERS else 0
        error = np.sqrt((second + second_order) / (runs * (runs - 1)))
        error = np.where((runs > 1) & np.isfinite(value), error, np.nan)
        # Satterthwaite's degrees of freedom: an error that rests on few runs is itself uncertain.
        freedom = np.fmin(runs - 1, 2 / np.abs(fourth / second**2 - 1 / runs))
        _, _, *ends = student(value, error, freedom, np.nan_to_num(third / second**1.5))
        ends = list(np.clip(ends, *_RANGES.get(self._kind, (-np.inf, np.inf))))
        is_share = self._is_binary & (runs > 0)
        low, high = np.where(is_share, clopper_pearson(self._hits, runs), ends)
        return Estimate(np.where(is_share, self._hits / runs, value), error, low, high)
