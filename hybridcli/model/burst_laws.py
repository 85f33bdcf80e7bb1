"""The law of a burst's size, where it is the same at every firing."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.calculus import gradients
from hybridcli.model.draw_means import distribution, mean_of
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import Expr, fold, number, substitute, variable, walk, with_args
from hybridcli.model.operations import DRAWS

Array = NDArray[np.float64]

_MOST_SIZES = 2**20
_MOST_EVALUATED = 2**14  # of a formula around the draw, which is slow
_NEGLIGIBLE = 1e-18  # in a tail, even when it is weighted by the cube of the size
_MOMENTS = 4  # from the zeroth to the third


class BurstLaw(NamedTuple):
    """Whole sizes in rising order, with their chances."""

    sizes: Array
    chances: Array

    def quadrature(self) -> "BurstLaw | None":
        """At most four whole sizes with the same first three moments.

        Of those that are tried it takes the ones whose rarest size is commonest.
        """
        if len(self.sizes) <= _MOMENTS:
            return self
        mean = self.chances @ self.sizes
        sd = math.sqrt(self.chances @ (self.sizes - mean) ** 2)
        moments = self.chances @ np.vander((self.sizes - mean) / sd, _MOMENTS, increasing=True)
        # The two nodes of Gauss's rule. Some weights on their whole neighbours are never negative.
        nodes = mean + sd * (moments[3] / 2 + np.array([-1, 1]) * math.hypot(1, moments[3] / 2))
        around = np.r_[-1, 0, 1, 2, np.array([-0.5, -0.25, 0.25, 0.5]) * sd]
        tried = np.unique(np.floor(nodes[:, None] + around).clip(self.sizes[0], self.sizes[-1]))
        sets = np.array(list(itertools.combinations(tried, _MOMENTS))).reshape(-1, _MOMENTS)
        powers = ((sets - mean) / sd)[:, None, :] ** np.arange(_MOMENTS)[:, None]
        weights = np.linalg.pinv(powers, rcond=0) @ moments
        is_exact = np.abs(powers @ weights[..., None] - moments[:, None]).max(axis=(1, 2)) < 1e-10
        rarest = np.where(is_exact, weights.min(axis=1), 0)
        if not (rarest > 0).any():
            return None
        return BurstLaw(sets[rarest.argmax()], weights[rarest.argmax()])


def law_of(size: Expr, parameters: Sequence[float]) -> BurstLaw | None:
    """Of a formula with one draw, once rounded. None if it varies, or has too many sizes."""
    draws = [node for node in walk([size]) if node.op in DRAWS]
    if len(draws) != 1 or not size.kinds <= {"draw", "parameter"}:
        return None
    (drawn,) = draws
    is_bare = all(node.op in ("round", "abs") for node in walk([size]) if _is_around(node, drawn))
    numbers = [float(each) for each in evaluate(drawn.args, parameters)]
    with np.errstate(all="ignore"):
        law = _rounded_law(drawn.op, numbers, is_bare)
    if law is None or (is_bare and law.sizes[0] >= 0):
        return law
    if len(law.sizes) > _MOST_EVALUATED:
        return None
    results = np.rint([evaluate([size], parameters, known={drawn: x})[0] for x in law.sizes])
    sizes, places = np.unique(results, return_inverse=True)
    chances = np.bincount(places, law.chances).astype(np.float64)
    return BurstLaw(sizes, chances) if np.isfinite(sizes).all() else None


def _is_around(node: Expr, drawn: Expr) -> bool:
    return "draw" in node.kinds and node is not drawn


def mean_size(size: Expr, parameters: Sequence[float]) -> Expr | None:
    """A formula, if the size is linear in draws of whole numbers. Otherwise a number, or None."""

    def unwrapped(node: Expr, args: list[Expr]) -> Expr:
        is_unsigned = node.op == "abs" and args[0].op in _WHOLE
        return args[0] if is_unsigned else with_args(node, args)

    (plain,) = fold([size], unwrapped)
    draws = [node for node in walk([plain], stop=lambda node: node.op in DRAWS) if node.op in DRAWS]
    leaves = {node: variable(-1 - n) for n, node in enumerate(draws)}
    (template,) = substitute([plain], leaves)
    slopes = gradients([template])[0]
    is_linear = all(
        node.op in ("add", "sub", "neg", "mul", "div", *DRAWS)
        for node in walk([plain], stop=lambda node: node.op in DRAWS)
        if "draw" in node.kinds
    ) and set(leaves.values()).isdisjoint(walk(slopes[leaf] for leaf in leaves.values()))
    if is_linear and all(_is_plain_count(node) for node in draws):
        return substitute([plain], {node: mean_of(node) for node in draws})[0]
    law = law_of(size, parameters)
    return law and number(float(law.chances @ law.sizes))


def _is_plain_count(drawn: Expr) -> bool:
    is_whole = drawn.op in _WHOLE and len(drawn.args) == DRAWS[drawn.op]
    return is_whole and not any("draw" in arg.kinds for arg in drawn.args)


def _rounded_law(op: str, numbers: list[float], is_bare: bool) -> BurstLaw | None:
    own, (low, high) = numbers[: DRAWS[op]], numbers[DRAWS[op] :] or (-math.inf, math.inf)
    if op in _WHOLE:
        law = _WHOLE[op](*own)
        chances = law and law.chances * ((law.sizes >= low) & (law.sizes <= high))
    elif is_bare and (continuous := distribution(op, *own)):
        first = np.rint(max(continuous.ppf(_NEGLIGIBLE), low))
        last = np.rint(min(continuous.isf(_NEGLIGIBLE), high))
        if not 0 <= last - first < _MOST_SIZES:
            return None
        edges = (np.arange(first, last + 2) - 0.5).clip(low, high)
        law = BurstLaw(np.arange(first, last + 1), -np.diff(continuous.sf(edges)))
        chances = law.chances
    else:
        return None
    # A truncation that leaves only a far tail would have lost the digits of its chances.
    if law is None or chances is None or not chances.sum() > 1e-6:
        return None
    return BurstLaw(law.sizes[chances > 0], chances[chances > 0] / chances.sum())


def _by_ratios(
    mean: float, sd: float, most: float, ratio: Callable[[Array], Array]
) -> BurstLaw | None:
    """From the chance of each size over that of the one before."""
    if not 0 <= sd < _MOST_SIZES / 120 or not 0 <= mean <= most:
        return None
    if sd == 0:
        return BurstLaw(np.array([mean]), np.ones(1))
    reach = 50 * sd + 30  # beyond which even a geometric tail is negligible
    sizes = np.arange(max(math.floor(mean - reach), 0), min(mean + reach, most) + 1.0)
    logs = np.r_[0.0, np.cumsum(np.log(ratio(sizes[1:])))]
    chances = np.exp(logs - logs.max())
    return BurstLaw(sizes, chances / chances.sum())


def _binomial(trials: float, chance: float) -> BurstLaw | None:
    sd, odds = np.sqrt(trials * chance * (1 - chance)), np.divide(chance, 1 - chance)
    law = _by_ratios(trials * chance, sd, trials, lambda n: (trials - n + 1) / n * odds)
    return law if trials % 1 == 0 else None


# SciPy has these too, but takes a second to load.
_WHOLE: dict[str, Callable[..., BurstLaw | None]] = {
    "draw_bernoulli": lambda chance: _binomial(1.0, chance),
    "draw_binomial": _binomial,
    "draw_geometric": lambda mean: _by_ratios(
        mean, np.sqrt(mean * (1 + mean)), math.inf, lambda n: np.full(n.shape, mean / (1 + mean))
    ),
    "draw_poisson": lambda mean: _by_ratios(mean, np.sqrt(mean), math.inf, lambda n: mean / n),
}
