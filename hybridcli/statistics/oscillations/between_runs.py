"""Errors from the spread between independent runs, whatever the correlation within each."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from hybridcli.results.contents.moments import Array


def half_width(samples: int, level: float | Array) -> Array:
    """Of Student's two-sided interval, in standard errors."""
    return np.asarray(stdtrit(samples - 1, (1 + level) / 2))


class RunAverage:
    """The means and covariances of a few terms that each run contributes, a piece at a time."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Array = np.zeros(())  # [..., term]
        self._products: Array = np.zeros(())  # of deviations from the mean: [..., term, term]

    def add(self, *terms: ArrayLike) -> None:
        """Each by [run, ...]. The update is Chan, Golub and LeVeque's."""
        values = np.stack(np.broadcast_arrays(*terms), axis=-1)
        mean, total = values.mean(axis=0), self.count + len(values)
        deviations, gap = values - mean, mean - self.mean
        within = np.einsum("r...i,r...j->...ij", deviations, deviations)
        between = gap[..., None] * gap[..., None, :] * (self.count * len(values) / total)
        self._products = self._products + within + between
        self.mean = self.mean + gap * (len(values) / total)
        self.count = total

    def error(self, *gradient: ArrayLike) -> Array:
        """The standard error of a function of the means, by the delta method."""
        slopes = np.stack(np.broadcast_arrays(*gradient), axis=-1)
        squares = np.einsum("...i,...ij,...j->...", slopes, self._products, slopes)
        error: Array = np.sqrt(np.maximum(squares, 0) / (self.count * (self.count - 1)))
        return error

    def ratio(self) -> tuple[Array, Array]:
        """Of the means of two terms, and its standard error. NaN where both are zero."""
        above, below = np.moveaxis(self.mean, -1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return above / below, self.error(1 / below, -above / below**2)
