"""Which parameters the data determine, and which only in combination, from the posterior."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from hybridcli.fitting.convergence import ENDS
from hybridcli.fitting.data import Array
from hybridcli.fitting.priors import Priors

DETERMINED, UNDETERMINED = "determined", "not determined"
UPPER_LIMIT, LOWER_LIMIT, COMBINED = "upper limit only", "lower limit only", "only in combination"
_WIDEST = 0.5  # the sd of a determined parameter, as a share of its prior's
_NEAR_A_BOUND = 0.1  # in widths of the interval
_NARROWER = 3.0  # how many times narrower than its parts a combination is, to be worth naming
_ROUNDING_COST = 1.2  # how many times wider round exponents may make it


class Combination(NamedTuple):
    """A formula of parameters that the data determine far better than any of them."""

    formula: str
    median: float
    low: float
    high: float


def identify(priors: Priors, samples: Array) -> tuple[list[str], list[Combination]]:
    """A verdict on each parameter, from candidates [sample, id]."""
    points = priors.points(samples)
    verdicts = _alone(priors, samples)
    loose = [j for j, verdict in enumerate(verdicts) if verdict != DETERMINED]
    if not loose or (points.std(axis=0) == 0).any():
        return verdicts, []
    # A parameter that mostly follows undetermined ones owes its width to their priors.
    centred = points - points.mean(axis=0)
    rest = centred - centred[:, loose] @ linalg.lstsq(centred[:, loose], centred)[0]
    involved = np.flatnonzero(rest.std(axis=0) * _NARROWER < centred.std(axis=0))
    found, combined = [], set[int]()
    for exponents in _narrow_directions(centred[:, involved]):
        members, exponents = involved[exponents != 0], exponents[exponents != 0]
        shares = np.abs(exponents) * centred[:, members].std(axis=0)
        combined |= set(members[shares * _NARROWER > shares.max()].tolist())
        found.append(_product(priors, members, exponents, points[:, members] @ exponents))
    for a, b in combinations([j for j in loose if priors[j].is_logarithmic], 2):
        total = samples[:, a] + samples[:, b]
        if np.log(total).std() * _NARROWER**2 < points[:, [a, b]].std(axis=0).min():
            combined |= {a, b}
            found.append(_summary(f"{priors[a].id} + {priors[b].id}", total))
    for j in involved:
        if j in combined or j not in loose:
            verdicts[j] = COMBINED if j in combined else UNDETERMINED
    return verdicts, found


def _alone(priors: Priors, samples: Array) -> list[str]:
    low, high = np.quantile(priors.points(samples), ENDS, axis=0)
    (lowest, highest), near = priors.bounds, _NEAR_A_BOUND * (high - low)
    # Beside a prior that is flat between bounds, widths are compared as they are.
    scores = np.clip(priors.scores(samples), -8, 8)
    is_bounded = np.isfinite(highest - lowest)
    widths = np.where(is_bounded, special.ndtr(scores).std(axis=0) * 12**0.5, scores.std(axis=0))
    verdicts = []
    for at_low, at_high, width in zip(
        low - lowest < near, highest - high < near, widths, strict=True
    ):
        if at_low != at_high:
            verdicts.append(UPPER_LIMIT if at_low else LOWER_LIMIT)
        else:
            verdicts.append(UNDETERMINED if at_low or width > _WIDEST else DETERMINED)
    return verdicts


def _narrow_directions(centred: Array) -> list[Array]:
    """A basis of them in reduced echelon form, so that each involves few parameters."""
    sds = centred.std(axis=0)
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(centred.T)))
    if not len(narrow := vectors[:, variances * _NARROWER**2 < 1].T):
        return []
    pivots = linalg.qr(narrow, pivoting=True)[2][: len(narrow)]
    found = []
    for row in np.linalg.solve(narrow[:, pivots], narrow):
        exponents = _rounded(centred, row / sds, sds)
        is_narrow = (centred @ exponents).std() * _NARROWER < np.linalg.norm(exponents * sds)
        found += [exponents] * bool(is_narrow)
    return found


def _rounded(centred: Array, exponents: Array, sds: Array) -> Array:
    """Each as simple as it can be. That of the parameter that matters most has the size 1."""
    order = np.argsort(np.abs(exponents) * sds)
    exponents = exponents / abs(exponents[order[-1]])
    widest = _ROUNDING_COST * (centred @ exponents).std()
    for j in order[:-1]:
        exact = exponents[j]
        for simple in (0, *(round(exact, digits) for digits in range(6))):
            exponents[j] = simple
            if (centred @ exponents).std() <= widest:
                break
        else:
            exponents[j] = exact
    return np.asarray(exponents * np.sign(exponents[exponents != 0][0]))


def _product(priors: Priors, members: Array, exponents: Array, total: Array) -> Combination:
    """Or a sum, where some coordinate is no logarithm."""
    parts = [(priors[j], float(power)) for j, power in zip(members, exponents, strict=True)]
    if all(prior.is_logarithmic for prior, _ in parts):
        factors = (
            f"{'*' if power > 0 else '/'} {prior.id}" + f"^{abs(power):g}" * (abs(power) != 1)
            for prior, power in parts
        )
        return _summary(" ".join(factors)[2:], np.exp(total))
    terms = (
        ("+ " if factor > 0 else "- ")
        + f"{abs(factor):g} * " * (abs(factor) != 1)
        + (f"ln({prior.id})" if prior.is_logarithmic else prior.id)
        for prior, factor in parts
    )
    return _summary(" ".join(terms)[2:], total)


def _summary(formula: str, values: Array) -> Combination:
    return Combination(formula, *np.quantile(values, (0.5, *ENDS)).tolist())
