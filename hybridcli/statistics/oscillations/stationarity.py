"""Whether the runs are plainly not stationary."""

import numpy as np
from numpy.typing import NDArray

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.oscillations.between_runs import RunAverage, half_width

_LEVEL = 0.9995
# The changes that are too small to mention: of the mean in sds, and of the variance in itself.
_NEGLIGIBLE = 0.25


class Drift:
    """Compares means and variances: of the first third of the time with the last, for a trend,
    and of the first tenth with the rest, for a transient.

    Where runs are cut into stretches, it also compares each run's first with the later ones.
    """

    def __init__(self, cuts: int) -> None:
        self._cuts = cuts
        self._trend, self._transient, self._overall = RunAverage(), RunAverage(), RunAverage()
        self._first, self._later = RunAverage(), RunAverage()

    def add(self, deviations: Array) -> None:
        """By [sample, time, variable], of whole runs."""
        powers = np.stack([deviations, deviations**2], axis=2)
        third, tenth, means = powers.shape[1] // 3, powers.shape[1] // 10, powers.mean(axis=1)
        self._transient.add(powers[:, tenth:].mean(axis=1) - powers[:, :tenth].mean(axis=1))
        self._trend.add(powers[:, -third:].mean(axis=1) - powers[:, :third].mean(axis=1))
        self._overall.add(means)
        if self._cuts > 1:
            is_first = np.arange(len(means)) % self._cuts == 0
            self._first.add(means[is_first])
            self._later.add(means[~is_first])

    def is_plain(self) -> NDArray[np.bool_]:
        """By variable."""
        trend, transient, first, later = self._trend, self._transient, self._first, self._later
        found = self._stands_out(trend.mean, trend.error(1), trend.count)
        found |= self._stands_out(transient.mean, transient.error(1), transient.count)
        if self._cuts > 1:
            error = later.error(1) * np.sqrt(1 + later.count / first.count)
            found |= self._stands_out(later.mean - first.mean, error, later.count)
        return found

    def _stands_out(self, change: Array, error: Array, samples: int) -> NDArray[np.bool_]:
        variance = self._overall.mean[1, :, 0]
        negligible = _NEGLIGIBLE * np.array([np.sqrt(variance), variance])
        limit = np.maximum(negligible, half_width(samples, _LEVEL) * error)
        return np.asarray((np.abs(change[..., 0]) > limit).any(axis=0))
