"""Choosing the projection: it grows where probability leaves, and sheds what no run enters."""

import itertools
from collections.abc import Iterator

import numpy as np

from hybridcli.master_equation.arrays import Array, Indices
from hybridcli.master_equation.projection import Projection
from hybridcli.master_equation.resolvent import Resolvent
from hybridcli.master_equation.state_space import StateSpace

_EULER_STEPS = 16
_FEWEST_NEW_STATES, _GROWTH = 200, 0.6
_MOST_ENTRIES = 3e7  # of the LU, which outgrows the states when there are three species or more
_FULL = 0.9  # of `most_states`; the last few would take many more rounds
_MOST_PRUNINGS = 200  # after which a projection only grows, so that the search ends
# Shares of the allowed loss.
_PRUNED, _LEFT_OPEN = 0.1, 0.25
_MINOR_LEAKS = 1e-3  # of the present loss. They wait, so that the growth goes deep where it counts.


def projections(
    space: StateSpace, end: float, tolerance: float, most_states: int
) -> Iterator[Projection]:
    """Those that may lose less than `tolerance` by `end`, and lastly the largest within reach.

    The forecast comes from the implicit Euler method. It is crude, but takes one LU, and keeps
    the relative accuracy of the smallest probabilities.
    """
    numbers = np.zeros(1, np.intp)
    space.explore(numbers)
    allowed = tolerance / 2
    for attempt in itertools.count():
        projection = Projection(space, numbers)
        resolvent = Resolvent(projection.generator, end / _EULER_STEPS)
        entries = _expected_entries(space, projection, resolvent)
        leaks = entries.copy()
        leaks[numbers] = 0
        lost = leaks.sum()
        needed = np.union1d(0, numbers[_all_but(entries[numbers], _PRUNED * allowed)])
        space.require_sound(needed)
        if attempt < _MOST_PRUNINGS:
            numbers = needed
        is_largest = len(numbers) >= _FULL * most_states or resolvent.entries > _MOST_ENTRIES
        if lost <= allowed or is_largest:
            yield Projection(space, needed)
            if is_largest or not lost:
                return
            allowed = lost / 10
        exits = _all_but(leaks, max(_LEFT_OPEN * allowed, _MINOR_LEAKS * lost))
        room = min(max(_FEWEST_NEW_STATES, int(_GROWTH * len(numbers))), most_states - len(numbers))
        numbers = _grown(space, numbers, exits, room)


def _expected_entries(space: StateSpace, projection: Projection, resolvent: Resolvent) -> Array:
    """How often a run enters each state of the space, until it leaves the projection."""
    law, occupation = projection.start, np.zeros(len(projection))
    for _ in range(_EULER_STEPS):
        law = resolvent.roughly(law)
        occupation += resolvent.shift * np.abs(law[:-1])
    firings = projection.rates * occupation[:, None]
    targets = space.targets[projection.numbers]
    return np.bincount(targets.ravel(), firings.ravel(), len(space)).astype(np.float64)


def _all_but(weights: Array, spared: float) -> Indices:
    """The places of the largest weights, in falling order. The rest add up to `spared` at most."""
    order = np.argsort(weights, kind="stable")
    return order[np.cumsum(weights[order]) > spared][::-1]


def _grown(space: StateSpace, numbers: Indices, exits: Indices, room: int) -> Indices:
    """With up to `room` more states, breadth first from `exits`."""
    inside, layer = set(numbers.tolist()), exits[:room]
    while len(layer):
        space.explore(layer)
        inside.update(layer.tolist())
        room -= len(layer)
        beyond = set(space.targets[layer].ravel().tolist()) - inside
        layer = np.array(sorted(beyond)[:room], np.intp)
    return np.array(sorted(inside), np.intp)
