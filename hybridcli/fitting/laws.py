"""The laws of the syntax of draws, as densities: for priors and for readings."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from hybridcli.model.operations import DRAWS
from hybridcli.sbml.reading.infix_syntax import Passage, parse

EXACT = "exact"
DISCRETE = (EXACT, "bernoulli", "binomial", "geometric", "poisson")
_HALF_LOG_2PI = math.log(2 * math.pi) / 2

# The name in scipy.stats, and its arguments by position.
_IN_SCIPY: dict[str, tuple[str, Callable[..., tuple[Any, ...]]]] = {
    "bernoulli": ("bernoulli", lambda chance: (chance,)),
    "binomial": ("binom", lambda trials, chance: (np.rint(trials).astype(np.int64), chance)),
    "cauchy": ("cauchy", lambda centre, scale: (centre, scale)),
    "chisquare": ("chi2", lambda degrees: (degrees,)),
    "exponential": ("expon", lambda rate: (0, 1 / rate)),
    "gamma": ("gamma", lambda shape, scale: (shape, 0, scale)),
    "geometric": ("nbinom", lambda mean: (1, 1 / (1 + mean))),
    "laplace": ("laplace", lambda centre, scale: (centre, scale)),
    "lognormal": ("lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "normal": ("norm", lambda mean, sd: (mean, sd)),
    "poisson": ("poisson", lambda mean: (mean,)),
    "rayleigh": ("rayleigh", lambda scale: (0, scale)),
    "uniform": ("uniform", lambda low, high: (low, high - low)),
}


def _binomial(count: Any, trials: Any, chance: Any) -> Any:
    trials = np.rint(trials)
    ways = special.gammaln(trials + 1) - special.gammaln(count + 1)
    ways = ways - special.gammaln(trials - count + 1)
    found = ways + special.xlogy(count, chance) + special.xlog1py(trials - count, -chance)
    return np.where((count <= trials) & (chance >= 0) & (chance <= 1), found, -np.inf)


def _poisson(count: Any, mean: Any) -> Any:
    found = special.xlogy(count, mean) - mean - special.gammaln(count + 1)
    return np.where(mean >= 0, found, -np.inf)


# Only for speed: SciPy's checks of arguments cost more than these do.
_LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    EXACT: lambda x, value: np.where(np.abs(x - value) <= 1e-9 * np.abs(x), 0.0, -np.inf),
    "normal": lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2 - (np.log(sd) + _HALF_LOG_2PI),
    "uniform": lambda x, low, high: np.log(((x >= low) & (x <= high)) / (high - low)),
    "binomial": _binomial,
    "poisson": _poisson,
}


def split_law(passage: Passage) -> tuple[str, list[Passage]]:
    """The name and the arguments of a draw. Any other formula is `EXACT`, and its own argument."""
    terms = parse(passage).terms
    draws = [x for x in terms if x.kind == "call" and x.text.lower() in _IN_SCIPY]
    if not draws:
        return EXACT, [passage]
    call = re.fullmatch(r"\s*\w+\s*\((.*)\)\s*", passage.text)
    if draws != terms[-1:] or not call:
        raise passage.mistake(
            "one draw must enclose the whole formula, as in normal(2*X + 5, 3).", draws[0].place
        )
    law, arguments = draws[0].text.lower(), passage.part(*call.span(1)).cut(",")
    if draws[0].operands not in (own := DRAWS[f"draw_{law}"], own + 2):
        raise passage.mistake(f"{law} takes {own} argument(s), or {own + 2} to truncate it.")
    return law, arguments


def log_density(law: str, values: Any, *arguments: Any) -> Any:
    """All broadcast. It is -inf where the arguments are outside the law's domain."""
    own, bounds = _own_and_bounds(law, arguments)
    with np.errstate(all="ignore"):
        if law in _LOG_DENSITIES:
            found = _LOG_DENSITIES[law](values, *own)
        else:
            family, shapes = _in_scipy(law, own)
            found = (family.logpmf if law in DISCRETE else family.logpdf)(values, *shapes)
        if bounds:
            first, last, _ = _shares(law, own, bounds)
            is_inside = (values >= bounds[0]) & (values <= bounds[1])
            found = np.where(is_inside, found - np.log(np.abs(last - first)), -np.inf)
        return np.where(found < np.inf, found, -np.inf)


def quantile(law: str, shares: Any, *arguments: Any) -> Any:
    """All broadcast. It is NaN where the arguments are outside the law's domain."""
    own, bounds = _own_and_bounds(law, arguments)
    if law == EXACT:
        return own[0] + np.zeros_like(shares)
    with np.errstate(all="ignore"):
        family, shapes = _in_scipy(law, own)
        if not bounds:
            return family.ppf(shares, *shapes)
        first, last, is_upper = _shares(law, own, bounds)
        within = first + (last - first) * shares
        found = np.where(is_upper, family.isf(within, *shapes), family.ppf(within, *shapes))
        return np.clip(found, *bounds)


def share_below(law: str, values: Any, *arguments: Any) -> Any:
    """The inverse of `quantile`, for a continuous law."""
    own, bounds = _own_and_bounds(law, arguments)
    family, shapes = _in_scipy(law, own)
    first, last, is_upper = _shares(law, own, bounds or [-np.inf, np.inf])
    beyond = np.where(is_upper, family.sf(values, *shapes), family.cdf(values, *shapes))
    return np.clip((beyond - first) / (last - first), 0, 1)


def _own_and_bounds(law: str, arguments: tuple[Any, ...]) -> tuple[list[Any], list[Any]]:
    count, arrays = DRAWS.get(f"draw_{law}", 1), [np.asarray(x, float) for x in arguments]
    return arrays[:count], arrays[count:]


def _in_scipy(law: str, own: list[Any]) -> tuple[Any, tuple[Any, ...]]:
    from scipy import stats

    name, shapes = _IN_SCIPY[law]
    return getattr(stats, name), shapes(*own)


def _shares(law: str, own: list[Any], bounds: list[Any]) -> tuple[Any, Any, Any]:
    """Beyond each bound, and whether from above: a tail keeps its digits only from its own end."""
    (family, shapes), (low, high) = _in_scipy(law, own), bounds
    ends = np.ceil(low) - 1 if law in DISCRETE else low, high
    is_upper = family.cdf(ends[0], *shapes) > 0.5
    first, last = (np.where(is_upper, family.sf(x, *shapes), family.cdf(x, *shapes)) for x in ends)
    return first, last, is_upper
