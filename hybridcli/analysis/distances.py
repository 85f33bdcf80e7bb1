"""Distances between two samples, and the levels that they reach by chance.

A noise level is exceeded by two samples of one distribution with a probability of at most `risk`.
"""

import math

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


def ks_distance(first: Values, second: Values) -> float:
    """The largest gap between the two distribution functions. NaN counts as the highest value."""
    return float(_gaps(first, second)[1].max())


def wasserstein_distance(first: Values, second: Values) -> float:
    """The area between the two distribution functions."""
    points, gaps = _gaps(first, second)
    return float(gaps[:-1] @ np.diff(points))


def ks_noise(first_runs: int, second_runs: int, risk: float) -> float:
    """Smirnov's critical value. Ties only lower the distance, so it holds for counts too."""
    return math.sqrt(math.log(2 / risk) / 2 * (1 / first_runs + 1 / second_runs))


def runs_to_resolve(distance: float, risk: float) -> int:
    """The size of two ensembles whose `ks_noise` is at most `distance`."""
    return math.ceil(math.log(2 / risk) / distance**2)


def too_few_runs(distance: float, noise: float, risk: float) -> str:
    return (
        f"the runs are too few to resolve a KS distance of {distance:g}, since noise alone reaches "
        f"{min(noise, 1):.3g}; that takes --runs {runs_to_resolve(distance, risk)} or more"
    )


def wasserstein_noise(first: Values, second: Values, risk: float) -> float:
    """The distance expected by chance, plus a bound on its upper tail.

    By chance the gap is a Brownian bridge in the pooled distribution function F, so the area has
    the mean sqrt(2/π) ∫ sqrt(F(1 - F)). The area is also the largest difference in the mean of a
    1-Lipschitz function, and none of those varies more than the values do, so Borell's inequality
    bounds the tail by their sd. Samples of unequal size are skewed as well: one outlier weighs
    more in the smaller. The last term, of Bernstein's form, allows for that.
    """
    pooled = np.sort(np.concatenate([first, second]))
    below = np.arange(1, len(pooled)) / len(pooled)
    expected = math.sqrt(2 / math.pi) * (np.sqrt(below * (1 - below)) @ np.diff(pooled))
    surprise = math.log(1 / risk)
    tail = pooled.std() * math.sqrt(2 * surprise)
    skew = (pooled[-1] - pooled[0]) * surprise / 3 * abs(1 / len(first) - 1 / len(second))
    return float((expected + tail) * math.sqrt(1 / len(first) + 1 / len(second)) + skew)


def _gaps(first: Values, second: Values) -> tuple[Values, Values]:
    """Every value that occurs, and the gap between the distribution functions from there on."""
    points = np.unique(np.concatenate([first, second]))
    one, other = (
        np.searchsorted(np.sort(sample), points, side="right") / len(sample)
        for sample in (first, second)
    )
    return points, np.abs(one - other)
