"""Splitting and merging walkers. Each keeps its weight on average, so no estimate is biased."""

from typing import NamedTuple

import numpy as np

from hybridcli.model.saved_states import Array, Indices
from hybridcli.rare_events.markov_model import Importance

_EVEN_SHARE = 0.25  # of the walkers: spread evenly over the bins, in case the model is wrong
_MOST_VARIATION = 8.0  # which bounds the walkers of one step
_BEHIND = 0.1  # of the mean chance. Bins below it have no part in that share.


class Offspring(NamedTuple):
    """The next walkers: the position of each one's parent, and its weight."""

    parents: Indices
    weights: Array


def by_importance(
    importance: Importance,
    left: float,
    points: Array,
    weights: Array,
    repeats: Indices,
    walkers: int,
    random: np.random.Generator,
) -> Offspring:
    """Huber and Kim's weighted ensemble, with so many `walkers` in each repeat on average.

    A bin keeps its weight and at least one walker. It gets walkers in proportion to its weight
    times the spread of their next step, which minimises the variance (Aristoff and Zuckerman 2020).
    """
    variation = importance.variation[int((1 - left) * len(importance.variation) + 1e-6)]
    variation = min(variation, _MOST_VARIATION)
    row, cells = importance.row(left), importance.cells.locate(points)
    shape = repeats.max() + 1, importance.bins[row].max() + 1
    bins = repeats * shape[1] + importance.bins[row][cells]

    def total(values: Array) -> Array:
        return np.asarray(np.bincount(bins, values, shape[0] * shape[1]), float).reshape(shape)

    def shares(values: Array) -> Array:
        sums = values.sum(axis=1, keepdims=True)
        return np.asarray(values / np.where(sums > 0, sums, 1))

    held, hope = total(weights), total(weights * importance.chance[row][cells])
    is_ahead = shares(hope) > shares(held) * _BEHIND
    wanted = shares(total(weights * importance.spread[row][cells]))
    wanted = wanted * (variation * (1 - _EVEN_SHARE)) + shares(is_ahead.astype(float)) * _EVEN_SHARE
    new_weights = (held / np.maximum(np.rint(wanted * walkers), 1)).ravel()
    order = bins.astype(np.min_scalar_type(held.size)).argsort(kind="stable")
    bins = bins[order]
    offsets = random.random(held.size)[bins]
    return _systematic(order, weights[order], new_weights[bins], offsets)


def towards_extremes(
    points: Array, weights: Array, walkers: int, random: np.random.Generator
) -> Offspring:
    """For exploring: as many walkers for each decade of either tail of each coordinate.

    Half of them go by the progress.
    """
    wanted = np.zeros(points.shape[::-1])
    for axis, values in enumerate(points.T):
        _, ranks = np.unique(values, return_inverse=True)
        masses = np.bincount(ranks, weights)
        for tail in masses.cumsum(), masses[::-1].cumsum()[::-1]:
            copies = weights / tail[ranks]
            wanted[axis] += copies / copies.sum()
    copies = wanted[0] + wanted[1:].sum(axis=0) / max(len(wanted) - 1, 1)
    new_weights = weights / (copies * (walkers / copies.sum()))
    order = points[:, 0].argsort(kind="stable")
    return _systematic(order, weights[order], new_weights[order], random.random())


def _systematic(
    order: Indices, weights: Array, new_weights: Array, offsets: Array | float
) -> Offspring:
    """Each walker gets the ratio of the two weights in copies, rounded up or down at random."""
    ends = np.cumsum(weights / new_weights)
    begins = np.concatenate([[0], ends[:-1]])
    copies = (ends + offsets).astype(np.intp) - (begins + offsets).astype(np.intp)
    return Offspring(order.repeat(copies), new_weights.repeat(copies))
