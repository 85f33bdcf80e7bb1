"""Streaming means and standard deviations that do not depend on how the runs were cut up.

Runs are combined pairwise, along one binary tree over their indices (the update is that of Chan,
Golub and LeVeque). Any range of runs is held as the few whole subtrees that cover it, so every
cut leads to the same operations in the same order, and to the same bits.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Node:
    first: int
    count: int
    mean: Array
    squares: Array  # the sum of squared deviations from the mean

    def joined(self, other: "Node") -> "Node":
        count = self.count + other.count
        with np.errstate(all="ignore"):
            gap = other.mean - self.mean
            mean = self.mean + gap * (other.count / count)
            squares = self.squares + other.squares + gap * gap * (self.count * other.count / count)
        return Node(self.first, count, mean, squares)

    def is_left_sibling_of(self, other: "Node") -> bool:
        return self.count == other.count and self.first % (2 * self.count) == 0


@dataclass(frozen=True)
class Moments:
    nodes: tuple[Node, ...] = ()

    @classmethod
    def of(cls, first: int, values: Array) -> Self:
        """Of consecutive runs along the first axis, the first of which has the index `first`."""
        nodes = []
        while len(values):
            count = 1 << (len(values).bit_length() - 1)
            count = min(count, first & -first or count)
            nodes.append(_subtree(first, values[:count]))
            first, values = first + count, values[count:]
        return cls(tuple(nodes))

    @classmethod
    def from_summary(cls, runs: range, mean: Array, sd: Array) -> Self:
        squares = sd * sd * (len(runs) - 1) if len(runs) > 1 else np.zeros_like(mean)
        return cls((Node(runs.start, len(runs), mean, squares),))

    def __add__(self, later: "Moments") -> "Moments":
        nodes = list(self.nodes)
        for node in later.nodes:
            while nodes and nodes[-1].is_left_sibling_of(node):
                node = nodes.pop().joined(node)
            nodes.append(node)
        return Moments(tuple(nodes))

    @cached_property
    def _total(self) -> Node:
        return reduce(Node.joined, self.nodes)

    @property
    def mean(self) -> Array:
        return self._total.mean

    @property
    def sd(self) -> Array:
        """The sample's, with n - 1 in the denominator. NaN for a single run."""
        with np.errstate(all="ignore"):
            return np.sqrt(self._total.squares / (self._total.count - 1))


def _subtree(first: int, values: Array) -> Node:
    """A power of two of runs, a whole level of the tree at a time."""
    level = Node(first, 1, values, np.broadcast_to(0.0, values.shape))
    while len(level.mean) > 1:
        left, right = (
            Node(first, level.count, level.mean[side::2], level.squares[side::2]) for side in (0, 1)
        )
        level = left.joined(right)
    return Node(first, level.count, level.mean[0].copy(), level.squares[0].copy())
