"""The best fit, and the other modes: local ascents from the start and from draws of the priors."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from hybridcli.fitting.ascent import Ascent, Optimum
from hybridcli.fitting.data import Array
from hybridcli.fitting.problem import Problem

Evaluate = Callable[[Array], Array]  # from points [n, id] to the log-likelihood's terms [n, term]

_DRAWS, _STARTS, _MOST_STEPS = 64, 4, 300


def find_optima(problem: Problem, evaluate: Evaluate, weights: Array, seed: int) -> list[Optimum]:
    """The distinct local maxima of the posterior that were met, the highest first."""
    priors, random = problem.priors, np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(_DRAWS - 1), (len(priors), 1)), axis=1).T
    points = priors.quantiles((strata + random.random(strata.shape)) / len(strata))
    points = np.vstack([priors.points(problem.start), points])
    ascents = [Ascent(priors, weights, *each) for each in zip(points, evaluate(points), strict=True)]
    ascents = [ascents[0], *sorted(ascents[1:], key=lambda x: -x.heights[-1])]
    ascents = [x for x in ascents if x.heights[-1] > -np.inf][:_STARTS]
    _climb(ascents, evaluate)
    return [x.optimum for x in sorted(ascents, key=lambda x: -x.heights[-1])]


def _climb(ascents: Sequence[Ascent], evaluate: Evaluate) -> None:
    walks = {each: each.steps() for each in ascents}
    asked = {each: next(walk) for each, walk in walks.items()}
    while asked:
        terms = evaluate(np.concatenate([*asked.values()]))
        parts = np.split(terms, np.cumsum([len(points) for points in asked.values()])[:-1])
        answered, asked = zip(asked, parts, strict=True), {}
        for each, part in answered:
            with suppress(StopIteration):
                points = walks[each].send(part)
                if len(each.heights) <= _MOST_STEPS:
                    asked[each] = points
