"""Choosing the projection: it grows where probability leaves, and sheds what no run enters."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from hybridcli.master_equation.arrays import Array, Indices, all_but
from hybridcli.master_equation.limits import Limits, NoRoomForFactorsError
from hybridcli.master_equation.projection import Projection
from hybridcli.master_equation.resolvent import Resolvent

EULER_STEPS = 16
_FEWEST_NEW_STATES, _GROWTH, _GROWTH_IF_LARGE, _LARGE = 200, 0.6, 0.25, 100_000
# Of the LU, which outgrows the states when there are three species or more.
_MOST_ENTRIES, _MOST_OPERATIONS = 6e7, 5e9
_MOST_PRUNINGS = 200  # after which a projection only grows, so that the search ends
# Shares of the allowed loss.
_PRUNED, _LEFT_OPEN = 0.1, 0.25
_MINOR_LEAKS = 1e-3  # of the present loss. They wait, so that the growth goes deep where it counts.


class Traffic:
    """How often runs that begin with the law `start` enter each state, and leave the projection."""

    def __init__(self, projection: Projection, start: Array, firings: Array) -> None:
        self._projection = projection
        self._leaks = projection.entries(firings)
        self._visits = self._leaks[projection.numbers] + start[:-1]
        self._leaks[projection.numbers] = 0
        self.lost = float(self._leaks.sum())

    def needed(self, allowed: float) -> Indices:
        """Places in the projection. A stop is of interest however rare it is."""
        visited = all_but(self._visits, _PRUNED * allowed)
        return np.union1d(visited, np.flatnonzero(self._projection.stopped & (self._visits > 0)))

    def grown(self, places: Indices, allowed: float, limits: Limits) -> Projection:
        """From those places, beyond where the projection leaks."""
        projection, size = self._projection, len(places)
        spared = max(min(_LEFT_OPEN * allowed, self.lost / 4), _MINOR_LEAKS * self.lost)
        wanted = max(_FEWEST_NEW_STATES, size * (_GROWTH if size < _LARGE else _GROWTH_IF_LARGE))
        room = limits.room(projection.space, size, int(wanted))
        kept = projection.numbers[places]
        numbers = projection.space.grown(kept, all_but(self._leaks, spared), room)
        return Projection(projection.space, numbers, projection.time)


def projections(
    first: Projection,
    start: Array,
    duration: Callable[[Projection], float],
    allowed: float,
    limits: Limits,
) -> Iterator[Projection]:
    """Ever larger ones, that may each lose less than is `allowed` of the law `start`.

    The forecast comes from the implicit Euler method. It is crude, but takes one LU, and keeps
    the relative accuracy of the smallest probabilities.
    """
    projection, allowed = first, allowed / 2
    for attempt in itertools.count():
        law = projection.vector(first.numbers, start[:-1])
        traffic, is_full = _forecast(projection, law, duration(projection))
        needed = traffic.needed(allowed)
        projection.require_sound(needed, projection.time)
        if traffic.lost <= allowed:
            yield Projection(projection.space, projection.numbers[needed], projection.time)
            allowed = traffic.lost / 10 or allowed / 10
        if is_full:
            raise NoRoomForFactorsError(len(projection))
        kept = needed if attempt < _MOST_PRUNINGS else np.arange(len(projection))
        projection = traffic.grown(kept, allowed, limits)


def _forecast(projection: Projection, start: Array, duration: float) -> tuple[Traffic, bool]:
    resolvent = Resolvent(projection.generator, duration / EULER_STEPS)
    law, occupation = start, np.zeros(len(projection))
    for _ in range(EULER_STEPS):
        law = resolvent.roughly(law)
        occupation += resolvent.shift * np.abs(law[:-1])
    traffic = Traffic(projection, start, projection.rates * occupation[:, None])
    most = min(_MOST_ENTRIES, math.sqrt(_MOST_OPERATIONS * len(projection)))
    return traffic, resolvent.entries > most
