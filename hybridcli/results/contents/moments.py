"""Streaming means and standard deviations that do not depend on how the runs were cut up.

Runs are combined pairwise, along one binary tree over their indices (the update is that of Chan,
Golub and LeVeque, "Updating formulae and a pairwise algorithm for computing sample variances",
Stanford report STAN-CS-79-773, 1979). Any range of runs is held as the few whole subtrees that
cover it, so every cut leads to the same operations in the same order, and to the same bits.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Node:
    """The moments of consecutive runs."""

    first: int
    count: int
    mean: Array
    squares: Array  # the sum of squared deviations from the mean
    # Where runs have failed, how many are left at each time. It broadcasts against `mean`.
    sizes: Array | None = None

    @property
    def size(self) -> Array | int:
        return self.count if self.sizes is None else self.sizes

    def joined(self, other: "Node") -> "Node":
        ours, theirs = self.size, other.size
        both = ours + theirs
        with np.errstate(all="ignore"):
            gap = other.mean - self.mean
            mean = self.mean + gap * (theirs / both)
            squares = self.squares + other.squares + gap * gap * (ours * theirs / both)
        if isinstance(both, int):
            return Node(self.first, both, mean, squares)
        for size, rest in ((ours, other), (theirs, self)):  # no runs have no mean to add
            mean = np.where(size == 0, rest.mean, mean)
            squares = np.where(size == 0, rest.squares, squares)
        return Node(self.first, self.count + other.count, mean, squares, both)

    def is_left_sibling_of(self, other: "Node") -> bool:
        return self.count == other.count and self.first % (2 * self.count) == 0


@dataclass(frozen=True)
class Moments:
    """The moments of a range of runs, as the whole subtrees that cover it."""

    nodes: tuple[Node, ...] = ()

    @classmethod
    def of(cls, first: int, values: Array, surviving: NDArray[np.bool_] | None = None) -> Self:
        """Of consecutive runs along the first axis, the first of which has the index `first`.

        A value counts only where `surviving`, by [run, time], is true.
        """
        nodes, start = [], 0
        while start < len(values):
            index, count = first + start, 1 << ((len(values) - start).bit_length() - 1)
            part = slice(start, start + min(count, index & -index or count))
            sizes = None
            if surviving is not None and not surviving[part].all():
                sizes = surviving[part, :, None].astype(float)
            nodes.append(_subtree(index, values[part], sizes))
            start = part.stop
        return cls(tuple(nodes))

    @classmethod
    def from_summary(cls, runs: range, mean: Array, sd: Array, sizes: NDArray[np.int64]) -> Self:
        """`sizes` is the number of runs at each time."""
        column = sizes[:, None].astype(float)
        squares = np.where(column > 1, sd * sd * (column - 1), 0.0)
        is_whole = (sizes == len(runs)).all()
        return cls((Node(runs.start, len(runs), mean, squares, None if is_whole else column),))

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
        """The sample's, with n - 1 in the denominator. NaN for fewer than two runs."""
        with np.errstate(all="ignore"):
            return np.sqrt(self._total.squares / np.maximum(self._total.size - 1, 0))


def _subtree(first: int, values: Array, sizes: Array | None) -> Node:
    """A power of two of runs, a whole level of the tree at a time."""

    def taken(level: Node, index: slice | int) -> Node:
        sizes = None if level.sizes is None else level.sizes[index]
        return Node(first, level.count, level.mean[index], level.squares[index], sizes)

    level = Node(first, 1, values, np.broadcast_to(0.0, values.shape), sizes)
    while len(level.mean) > 1:
        level = taken(level, slice(0, None, 2)).joined(taken(level, slice(1, None, 2)))
    root = taken(level, 0)
    return Node(first, root.count, root.mean.copy(), root.squares.copy(), root.sizes)
