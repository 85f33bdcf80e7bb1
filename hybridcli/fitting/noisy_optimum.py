"""The best fit under a noisy likelihood.

The highest of many estimates is mostly the luckiest. A quadratic through all of them averages the
noise out, and fresh estimates then check its top against other points.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from hybridcli.fitting.data import Array
from hybridcli.fitting.estimator import Estimator, Trials, log_target

_RIVALS, _REPLICATES, _FINAL_REPLICATES = 2, 8, 16
_CENTRAL_SHARE = 0.9  # of a normal law: the ellipsoid in which the quadratic is fitted


class Optimum(NamedTuple):
    point: Array
    log_likelihood: float
    error: float  # the standard error of that


def find_optimum(estimator: Estimator, cloud: Array, trials: Trials) -> Optimum:
    """`cloud` is a sample from the posterior, and `trials` are around it, lucky or not.

    They should have little noise, since the logarithm of an estimate is low by half its variance.
    """
    rivals = trials["point"][np.argsort(-log_target(trials))[:_RIVALS]]
    points = np.vstack([_top_of_quadratic(cloud, trials), rivals])
    found = estimator.replicates(points, _REPLICATES)
    heights, errors = _log_mean(log_target(found))
    # A rival must win clearly, as the top of the quadratic rests on far more estimates.
    lowest = heights - 2 * np.hypot(errors, errors[0]) * (np.arange(len(points)) > 0)
    point = points[lowest.argmax()]
    final = estimator.replicates(point[None], _FINAL_REPLICATES)  # unbiased by that choice
    return Optimum(point, *(each.item() for each in _log_mean(final["log_likelihood"])))


def _log_mean(logs: Array) -> tuple[Array, Array]:
    """Of each row's exponentials, with its standard error."""
    count = logs.shape[1]
    means = special.logsumexp(logs, axis=1) - math.log(count)
    ratios = np.exp(logs - np.where(means > -np.inf, means, 0)[:, None])
    return means, ratios.std(axis=1, ddof=1) / math.sqrt(count)


def _top_of_quadratic(cloud: Array, trials: Trials) -> Array:
    """Within the cloud, since a quadratic need have no top, and says nothing of what is beyond."""
    centre, size = cloud.mean(axis=0), cloud.shape[1]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(cloud.T)))
    factor = axes * np.sqrt(np.maximum(variances, 0))
    scores = (trials["point"] - centre) @ np.linalg.pinv(factor).T
    reach, heights = stats.chi2.ppf(_CENTRAL_SHARE, size), log_target(trials)
    is_used = ((scores**2).sum(axis=1) < reach) & (heights > -np.inf)

    def terms(scores: Array) -> Array:
        padded = np.insert(scores, 0, 1, axis=-1)
        rows, columns = np.triu_indices(size + 1)
        return padded[..., rows] * padded[..., columns]

    coefficients = np.linalg.lstsq(terms(scores[is_used]), heights[is_used], rcond=None)[0]
    coefficients[0] = 0
    low, high = cloud.min(axis=0), cloud.max(axis=0)
    top = optimize.minimize(
        lambda x: -terms(x) @ coefficients,
        np.zeros(size),
        method="SLSQP",
        constraints=[
            {"type": "ineq", "fun": lambda x: reach - x @ x},
            optimize.LinearConstraint(factor, low - centre, high - centre),
        ],
    )
    return np.asarray(np.clip(centre + factor @ top.x, low, high))
