"""A partition of the coordinates into cells: bands of the progress, each cut by a binary tree."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hybridcli.model.saved_states import Array, Indices


@dataclass(frozen=True)
class Cells:
    """A cell is known by the number of its node. The first nodes are the bands."""

    edges: Array  # of the bands
    axis: Indices  # by node: the coordinate along which it is cut
    threshold: Array
    first_child: Indices  # 0 for a node that is not cut. The second follows it.

    @classmethod
    def bands(cls, progress: Array, count: int) -> Self:
        """With about as many of the points in each."""
        edges = np.unique(np.quantile(progress, np.arange(count) / count, method="lower"))[1:]
        size = len(edges) + 1
        return cls(edges, np.zeros(size, np.intp), np.zeros(size), np.zeros(size, np.intp))

    def __len__(self) -> int:
        """With the nodes that are cut, which no point is in."""
        return len(self.axis)

    def locate(self, points: Array) -> Indices:
        return self.descend(points, self.edges.searchsorted(points[:, 0], "right"))

    def descend(self, points: Array, nodes: Indices) -> Indices:
        """From nodes that hold the points, which are overwritten."""
        flat, width = points.ravel(), points.shape[1]
        moving = np.flatnonzero(self.first_child[nodes])
        while moving.size:
            at = nodes[moving]
            at = self.first_child[at] + (flat[moving * width + self.axis[at]] > self.threshold[at])
            nodes[moving] = at
            moving = moving[self.first_child[at] > 0]
        return nodes

    def cut(self, nodes: Indices, axes: Indices, thresholds: Array) -> "Cells":
        more = 0, 2 * len(nodes)
        axis, child = np.pad(self.axis, more), np.pad(self.first_child, more)
        threshold = np.pad(self.threshold, more)
        axis[nodes], threshold[nodes] = axes, thresholds
        child[nodes] = len(self) + 2 * np.arange(len(nodes))
        return Cells(self.edges, axis, threshold, child)
