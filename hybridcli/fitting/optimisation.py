"""The best fit, and the other modes: local ascents from the start and from draws of the priors."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from heapq import nlargest

import numpy as np

from hybridcli.fitting.ascent import Ascent, Optimum
from hybridcli.fitting.data import Array
from hybridcli.fitting.problem import Problem

# From points [n, id], and a good point as `near`, to the log-likelihood's terms [n, term].
Evaluate = Callable[[Array, Array], Array]

# These only trade time against the chance of missing a mode.
_DRAWS, _HOPS, _ASCENTS = 64, 16, 4  # the last two in each round
_EFFORT_FOR_ODE = 8  # whose likelihood is far cheaper, and often has many more modes
_FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_STEPS = 2, 4, 300
_AT_ONCE = 256  # points, whose terms are held in memory
_COMPETING = 15.0  # how far below the highest mode another still matters
_WORTH_A_MOVE = 100.0  # the gain after which the likelihood is given a new `near`
_RECENT, _HORIZON = 5, 25  # steps: those that show an ascent's pace, and those that it is granted


def find_optima(problem: Problem, evaluate: Evaluate, weights: Array, seed: int) -> list[Optimum]:
    """The distinct local maxima of the posterior that were met, the highest first.

    Rounds of ascents go on while they find a new one that competes. After the first, half of them
    begin around the highest so far, as in basin hopping (Wales and Doye 1997).
    """
    priors, random = problem.priors, np.random.default_rng(seed)
    effort = _EFFORT_FOR_ODE if problem.settings.method == "ode" else 1
    count = _ASCENTS * effort

    near, near_height = priors.points(problem.start), -np.inf

    def terms_at(points: Array) -> Array:
        nonlocal near, near_height
        terms = evaluate(points, near)
        heights = (terms * weights).sum(axis=1) + priors.log_density(points)
        if heights.max() > near_height + _WORTH_A_MOVE:
            near, near_height = points[heights.argmax()], heights.max()
        return terms

    def ascents_from(points: Array, most: int) -> list[Ascent]:
        """From the highest of them."""
        parts = (points[at : at + _AT_ONCE] for at in range(0, len(points), _AT_ONCE))
        pairs = (pair for part in parts for pair in zip(part, terms_at(part), strict=True))
        found = (Ascent(priors, weights, point, terms.copy()) for point, terms in pairs)
        return nlargest(most, (x for x in found if x.height > -np.inf), key=lambda x: x.height)

    ascents = ascents_from(near[None], 1)
    strata = random.permuted(np.tile(np.arange(_DRAWS * effort**2), (len(priors), 1)), axis=1).T
    points = priors.quantiles((strata + random.random(strata.shape)) / len(strata))
    draws = _by_isolation(ascents_from(points, count * _MOST_ROUNDS), priors.spread)
    modes: list[Ascent] = []
    for done in range(1, _MOST_ROUNDS + 1):
        ascents, draws = ascents + draws[: count - len(ascents)], draws[count - len(ascents) :]
        if not ascents:
            break
        _climb(ascents, terms_at, modes)
        before, modes = modes, _distinct([*modes, *ascents])
        best = modes[0]
        new = (x for x in modes if not any(old.covers(x.point) for old in before))
        is_settled = all(x.height < best.height - _COMPETING for x in new)
        if done >= (_FEWEST_ROUNDS if is_settled else _MOST_ROUNDS):
            break
        hops = best.point + best.units * random.normal(size=(_HOPS * effort, len(priors)))
        ascents = ascents_from(best.within_bounds(hops), count // 2)
    return [each.optimum for each in modes]


def _by_isolation(ascents: list[Ascent], scales: Array) -> list[Ascent]:
    """Those far from any higher one first, as they lie in other basins (Preuss 2010)."""
    points = np.array([each.point / scales for each in ascents])
    distances = [
        np.linalg.norm(points[:n] - points[n], axis=1).min(initial=np.inf)
        for n in range(len(points))
    ]
    return [ascents[n] for n in np.argsort(np.negative(distances), kind="stable")]


def _distinct(ascents: list[Ascent]) -> list[Ascent]:
    kept: list[Ascent] = []
    for each in sorted(ascents, key=lambda x: -x.height):
        if not any(higher.covers(each.point) for higher in kept):
            kept.append(each)
    return kept


def _climb(
    ascents: Sequence[Ascent], terms_at: Callable[[Array], Array], modes: Sequence[Ascent]
) -> None:
    """Side by side. One is given up once it has no prospect of competing."""
    walks = {each: each.steps() for each in ascents}
    asked = {each: next(walk) for each, walk in walks.items()}
    while asked:
        terms = terms_at(np.concatenate([*asked.values()]))
        parts = np.split(terms, np.cumsum([len(points) for points in asked.values()])[:-1])
        needed = max(each.height for each in (*ascents, *modes)) - _COMPETING
        answered, asked = zip(asked, parts, strict=True), {}
        for each, part in answered:
            with suppress(StopIteration):
                points = walks[each].send(part)
                steps, recent = len(each.heights), each.heights[-_RECENT - 1 :]
                prospect = each.height + (each.height - recent[0]) * _HORIZON / _RECENT
                if steps <= _RECENT or (steps <= _MOST_STEPS and prospect > needed):
                    asked[each] = points
