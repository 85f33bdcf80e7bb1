"""Tracing walkers that arrived back to the start."""

import math
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.propagator import Advanced
from hybridcli.model.saved_states import Array, Indices

_MOST_GENERATIONS = 128  # that are kept


class Path(NamedTuple):
    """One run that met the condition. It ends where it did."""

    times: Array
    values: Array  # [time, variable]


class _Generation(NamedTuple):
    time: float
    values: Array
    ancestors: Indices  # in the generation before


class _Arrival(NamedTuple):
    generations: int  # that were kept before it
    ancestor: int
    time: float
    values: Array


class Genealogy:
    """Draws one arrival from each repeat by its weight, so that its path is a typical one."""

    def __init__(self, steps: int, repeats: int, random: np.random.Generator) -> None:
        self._interval, self._random = math.ceil(steps / _MOST_GENERATIONS), random
        self._generations: list[_Generation] = []
        self._ancestors: Indices | None = None
        self._drawn: dict[int, _Arrival] = {}
        self._lowest_lots = np.full(repeats, math.inf)

    def follow(self, parents: Indices) -> None:
        assert self._ancestors is not None
        self._ancestors = self._ancestors[parents]

    def record(
        self, step: int, now: float, moved: Advanced, first: int, repeats: Indices, weights: Array
    ) -> None:
        """The outputs from the `first` on are those of a path."""
        values = moved.values[:, 0, first:]
        ancestors = np.zeros_like(repeats) if self._ancestors is None else self._ancestors
        arrived = np.flatnonzero(~np.isnan(moved.stop_times))
        lots = self._random.exponential(size=len(arrived)) / weights[arrived]
        np.minimum.at(self._lowest_lots, repeats[arrived], lots)
        for i in arrived[lots == self._lowest_lots[repeats[arrived]]]:
            self._drawn[repeats[i]] = _Arrival(
                len(self._generations), ancestors[i], moved.stop_times[i], values[i].copy()
            )
        if step % self._interval == 0:
            self._generations.append(_Generation(now, values.copy(), ancestors))
            self._ancestors = np.arange(len(repeats))

    def paths(self) -> list[Path]:
        return [self._traced(self._drawn[repeat]) for repeat in sorted(self._drawn)]

    def _traced(self, arrival: _Arrival) -> Path:
        times, values, ancestor = [arrival.time], [arrival.values], arrival.ancestor
        for generation in reversed(self._generations[: arrival.generations]):
            times.append(generation.time)
            values.append(generation.values[ancestor])
            ancestor = generation.ancestors[ancestor]
        return Path(np.array(times[::-1]), np.array(values[::-1]))
