"""The density of readings in each state of a box: the emissions of a hidden Markov model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hybridcli.fitting.data import Array, Indices
from hybridcli.fitting.problem import Problem
from hybridcli.master_equation.boxes.box import Box
from hybridcli.model.expression import Expr, variables_in
from hybridcli.model.on_arrays import on_arrays

_MOST_KEPT, _MOST_AT_ONCE = 8_000_000, 2_000_000  # densities
_LARGEST_LOG = 600.0
# In the kernel's operations on vectors, for one density.
_WORK_IF_KEPT, _WORK_IF_COMPUTED = 1, 60


class Densities(NamedTuple):
    """Each is by [candidate, reading] first, or by reading if all candidates share it."""

    relative: Array  # by point, over the largest
    log_largest: Array
    peak: Array  # a bound on `relative` outside the box


class Emissions:
    """A point stands for the states that no reading can tell apart."""

    def __init__(
        self, problem: Problem, arguments: Sequence[Sequence[Expr]], elapsed: Array, box: Box
    ) -> None:
        self._problem, self._arguments, self._elapsed, self._box = problem, arguments, elapsed, box
        formulas = [formula for each in arguments for formula in each]
        self._points, self.point_of = _distinct(box.counts, self._read_by(formulas))
        self._columns = [_distinct(self._points, self._read_by(each)) for each in arguments]
        self._sums = sparse.csr_array((np.ones(len(box)), (self.point_of, np.arange(len(box)))))
        self._is_shared = variables_in(*formulas) <= set(box.family.counted)
        self._kept: dict[bytes, Densities] = {}
        self._room = _MOST_KEPT
        # A density that covers the readings is somewhere at least 1 over their range.
        sizes = np.nanmax(np.abs(problem.data.readings), axis=0).clip(1e-100)
        self._log_peaks = np.where([x.is_discrete for x in problem.observations], 0, -np.log(sizes))

    def work(self, readings: int) -> float:
        """For one candidate."""
        size = readings * len(self._points)
        return size * (
            _WORK_IF_KEPT if self._is_shared and size < _MOST_KEPT else _WORK_IF_COMPUTED
        )

    def of_one_law(self, which: Indices, laws: Array, rows: Array) -> Densities:
        """For those rows of the data, with the mean under each of the `laws` in place of points."""
        marginals, parts = (self._sums @ laws[:, : len(self._box)].T).T, []
        size = max(_MOST_AT_ONCE // (len(self._points) * (1 if self._is_shared else len(laws))), 1)
        for first in range(0, len(which), size):
            relative, *others = self.densities(which[first : first + size], rows[:, None])
            if relative.ndim == 2:
                means = marginals @ relative.T
            else:
                means = np.einsum("cp,crp->cr", marginals, relative)
            parts.append((means, *others))
        return Densities(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))

    def densities(self, which: Indices, rows: Array) -> Densities:
        """Of those rows of the data. The family's `rows` broadcast to [candidate, reading, :]."""
        if found := self._kept.get(key := which.tobytes()):
            return found
        logs, log_peak = np.zeros((len(which), len(self._points))), np.zeros(len(which))
        for j, observation in enumerate(self._problem.observations):
            (points, places), readings = self._columns[j], self._problem.data.readings[which, j]
            values = self._values(self._arguments[j], points, rows, self._elapsed[which, None])
            own = observation.log_density(readings[:, None], *values) + np.zeros(len(points))
            logs = logs + (own if len(self._columns) == 1 else own[..., places])
            least = np.where(np.isnan(readings), 0, self._log_peaks[j])
            log_peak = log_peak + np.maximum(own.max(axis=-1), least)
        largest = logs.max(axis=-1)
        largest = np.where(largest > -np.inf, largest, log_peak)
        peak = np.exp(np.minimum(log_peak - largest, _LARGEST_LOG))
        found = Densities(np.exp(logs - largest[..., None]), largest, peak)
        if self._is_shared and logs.size <= self._room:
            self._kept[key], self._room = found, self._room - logs.size
        return found

    def draw(self, random: np.random.Generator, which: Indices, law: Array, row: Array) -> Array:
        """New readings for those rows of the data."""
        chances = law[: len(self._box)]
        counts = random.choice(self._box.counts, len(which), p=chances / chances.sum())
        formulas = [formula for each in self._arguments for formula in each]
        values = self._values(formulas, counts, row, self._elapsed[which])
        outputs = np.stack([np.broadcast_to(each, len(which)) for each in values], axis=-1)
        return self._problem.draw(random, outputs)

    def _read_by(self, formulas: Sequence[Expr]) -> Any:
        return np.isin(self._box.family.counted, list(variables_in(*formulas)))

    def _values(self, formulas: Sequence[Expr], counts: Array, rows: Array, time: Array) -> Any:
        """The last axis is that of the `counts`."""
        family = self._box.family

        def leaf(node: Expr) -> Any:
            if node.op == "time":
                return time
            if node.op == "parameter":
                return family.network.parameters[node.index].value
            if node.index in family.counted:
                return counts[:, family.counted.index(node.index)]
            return rows[..., node.index, None]

        return on_arrays(formulas, leaf)


def _distinct(counts: Array, is_read: Any) -> tuple[Array, Indices]:
    points, places = np.unique(counts * is_read, axis=0, return_inverse=True)
    return points, places.ravel()
