"""Whether chains have converged, by ArviZ's form of the diagnostics of Vehtari et al. (2021)."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hybridcli.fitting.data import Array

ENDS = (0.025, 0.975)  # of an interval
FEWEST_EFFECTIVE = 400  # the sampling error of an end is then 3% of a normal law's interval
# Many short chains are compared, and R-hat is near 1 + 1/ESS of one chain even when all is well.
HIGHEST_R_HAT = 1.05
_FEWEST_DRAWS = 8
_ERROR_OF_ENDS = 0.04  # their standard error, in widths of the interval


class Convergence(NamedTuple):
    """By parameter."""

    effective: Array  # the effective sample size of the bulk or of an end, whichever is less
    r_hat: Array

    @classmethod
    def of(cls, draws: Array) -> Self:
        """`draws` are by [chain, draw, id]."""
        from arviz_stats.base import array_stats

        by_id = np.moveaxis(draws, -1, 0)
        if draws.shape[1] < _FEWEST_DRAWS:
            return cls(np.zeros(len(by_id)), np.full(len(by_id), np.inf))
        with np.errstate(all="ignore"):  # of chains that never moved
            bulk, r_hat = array_stats.ess(by_id, method="bulk"), array_stats.rhat(by_id)
            tail = array_stats.ess(by_id, method="tail", prob=ENDS)
        return cls(np.nan_to_num(np.minimum(bulk, tail)), np.where(np.isnan(r_hat), np.inf, r_hat))

    def reached(self, effective: float = FEWEST_EFFECTIVE) -> NDArray[np.bool_]:
        return np.asarray((self.effective >= effective) & (self.r_hat <= HIGHEST_R_HAT))


def has_precise_ends(points: Array) -> bool:
    """Of points [chain, draw, id]. A long tail needs more effective samples than a normal law."""
    from arviz_stats.base import array_stats

    by_id, (low, high) = np.moveaxis(points, -1, 0), np.quantile(points, ENDS, axis=(0, 1))
    errors = [array_stats.mcse(by_id, method="quantile", prob=end) for end in ENDS]
    return bool((np.array(errors) <= _ERROR_OF_ENDS * (high - low)).all())
