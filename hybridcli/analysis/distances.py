"""Distances between two samples, and the levels that they reach by chance.

A noise level is exceeded by two samples of one distribution with a probability of at most `risk`.
SciPy is imported late, since that takes longer than a small simulation.
"""

import math

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


def ks_distance(first: Values, second: Values) -> float:
    """The largest gap between the two distribution functions. NaN counts as the highest value."""
    # SciPy's `ks_2samp` spends nearly all its time on a p-value.
    pooled = np.unique(np.concatenate([first, second]))
    one, other = (np.sort(x).searchsorted(pooled, "right") / len(x) for x in (first, second))
    return float(np.abs(one - other).max())


def wasserstein_distance(first: Values, second: Values) -> float:
    """The area between the two distribution functions."""
    from scipy import stats

    return float(stats.wasserstein_distance(first, second))


def ks_noise(first_runs: float, second_runs: float, risk: float) -> float:
    """The critical value of the two-sample Kolmogorov-Smirnov test, for large samples.

    Ties only lower the distance, so it holds for counts too. With endless runs on one side it is
    that of the one-sample test.
    """
    return _kolmogorov_quantile(risk) * math.sqrt(1 / first_runs + 1 / second_runs)


def runs_to_resolve(distance: float, risk: float, ensembles: int = 2) -> int:
    """The size of two ensembles, or of one beside a law, whose `ks_noise` is at most `distance`."""
    return math.ceil(ensembles * (_kolmogorov_quantile(risk) / distance) ** 2)


def _kolmogorov_quantile(risk: float) -> float:
    from scipy.special import kolmogi

    return float(kolmogi(risk))


def too_few_runs(distance: float, noise: float, risk: float, ensembles: int = 2) -> str:
    runs = runs_to_resolve(distance, risk, ensembles)
    return (
        f"the runs are too few to resolve a KS distance of {distance:g}, since noise alone reaches "
        f"{min(noise, 1):.3g}; that takes --runs {runs} or more"
    )


def wasserstein_noise(first: Values, second: Values, risk: float) -> float:
    pooled = np.sort(np.concatenate([first, second]))
    below = np.arange(1, len(pooled)) / len(pooled)
    return area_by_chance(pooled, below, pooled.std(), (len(first), len(second)), risk)


def area_by_chance(
    values: Values, below: Values, sd: float, runs: tuple[float, float], risk: float
) -> float:
    """The Wasserstein distance expected by chance, plus a bound on its upper tail.

    `below` is the distribution function F between the sorted `values`.

    By chance the gap is a Brownian bridge in F, so the area has
    the mean sqrt(2/π) ∫ sqrt(F(1 - F)). The area is also the largest difference in the mean of a
    1-Lipschitz function, and none of those varies more than the values do, so Borell's inequality
    bounds the tail by their sd. Samples of unequal size are skewed as well: one outlier weighs
    more in the smaller. The last term, of Bernstein's form, allows for that.

    The limit is that of del Barrio, Giné and Matrán, Annals of Probability 27 (1999) 1009, and the
    inequality that of Borell, Inventiones Mathematicae 30 (1975) 207.
    """
    expected = math.sqrt(2 / math.pi) * (np.sqrt(below * (1 - below)) @ np.diff(values))
    surprise = math.log(1 / risk)
    tail = sd * math.sqrt(2 * surprise)
    skew = (values[-1] - values[0]) * surprise / 3 * abs(1 / runs[0] - 1 / runs[1])
    return float((expected + tail) * math.sqrt(1 / runs[0] + 1 / runs[1]) + skew)
