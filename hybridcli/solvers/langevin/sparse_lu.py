"""Solving (I − γJ)y = b, where J is the sparse Jacobian of the drift.

All lanes must do the same arithmetic, so the order of elimination is fixed beforehand and there
is no pivoting. A bad pivot gives a large error estimate, and so a shorter step.
"""

import heapq
import math
from collections.abc import Iterable
from typing import Any

from hybridcli.jit import Array, Index, Mask, Ragged, Real, Table, Var, fma, span, subroutine, where
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.problem.run_state import RunState

_MOST_UNROLLED = 1500  # multiplications in a factorisation


class TooDenseError(Exception):
    """The factors would have more entries than were allowed."""


def most_useful_entries(field: VectorField) -> int:
    """Denser factors than this cost more than they can save."""
    return 2000 + 30 * field.flows


def _eliminate(rows: list[set[int]], most_entries: float) -> list[int]:
    """Markowitz's order of elimination. `rows` gains the entries that it fills in."""
    right = [row - {i} for i, row in enumerate(rows)]
    below: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(right):
        for j in row:
            below[j].add(i)
    waiting = sorted((len(right[i]) * len(below[i]), i) for i in range(len(rows)))
    order: dict[int, None] = {}
    while waiting:
        cost, pivot = heapq.heappop(waiting)
        if pivot in order or cost != len(right[pivot]) * len(below[pivot]):
            continue
        order[pivot] = None
        most_entries -= len(right[pivot]) + len(below[pivot])
        if most_entries < 0:
            raise TooDenseError
        for i in below[pivot]:
            rows[i] |= right[pivot]
            right[i] |= right[pivot]
            right[i] -= {i, pivot}
        for j in right[pivot]:
            below[j] |= below[pivot]
            below[j] -= {j, pivot}
        for i in below[pivot] | right[pivot]:
            heapq.heappush(waiting, (len(right[i]) * len(below[i]), i))
    return list(order)


class SparseLU:
    """The code that factorises I − γJ and solves with it, in the order of Markowitz (1957)."""

    def __init__(
        self,
        state: RunState,
        field: VectorField,
        jacobian: Jacobian,
        most_entries: float = math.inf,
    ) -> None:
        system = state.system
        terms = [
            [(j, k, position, change) for k, change in row for j, position in jacobian.reads[k]]
            for row in system.touching
        ]
        pattern = [{i} | {term[0] for term in row} for i, row in enumerate(terms)]
        order = _eliminate(pattern, most_entries)
        rank = {i: place for place, i in enumerate(order)}

        # The tables are by place in the order; the entries of a row are (variable, position).
        entries = sum(map(len, pattern))
        positions = iter(range(entries))
        lower, upper = [], []
        for i in order:
            row = sorted(pattern[i] - {i}, key=rank.__getitem__)
            lower.append([(j, next(positions), rank[j]) for j in row if rank[j] < rank[i]])
            upper.append([(j, next(positions)) for j in row if rank[j] > rank[i]])
        updates = sum(len(upper[earlier]) + 1 for row in lower for *_, earlier in row)
        self._is_unrolled = updates + sum(map(len, terms)) <= _MOST_UNROLLED
        self._order = Table((i,) for i in order)
        self._terms = Ragged(terms[i] for i in order)
        self._lower, self._upper = Ragged(lower), Ragged(upper)
        self.program, self.entries, self.size = state.program, entries, system.size
        self._row = field.new_state()

    def _places(self) -> Iterable[Index]:
        return range(len(self._order)) if self._is_unrolled else span(len(self._order))

    @subroutine
    def factorise(
        self,
        gamma: Real,
        flows: Array[Mask],
        slopes: Array[Real],
        factors: Array[Real],
        inverse_pivots: Array[Real],
    ) -> None:
        row: Any = {} if self._is_unrolled else self._row  # a dict keeps it in registers
        for place in self._places():
            (i,) = self._order[place]
            for part in (self._lower, self._upper):
                for j, *_ in part[place]:
                    row[j] = 0.0
            row[i] = Real.of(1)
            for j, k, position, change in self._terms[place]:
                slope = where(flows[k], slopes[position], 0.0)
                row[j] = fma(-change, slope * gamma, row[j])
            for j, position, earlier in self._lower[place]:
                factors[position] = multiple = row[j] * inverse_pivots[j]
                for column, source in self._upper[earlier]:
                    row[column] = fma(-multiple, factors[source], row[column])
            inverse_pivots[i] = 1 / row[i]
            for j, position in self._upper[place]:
                factors[position] = row[j]

    @subroutine
    def solve(self, b: Array[Real], factors: Array[Real], inverse_pivots: Array[Real]) -> None:
        for place in self._places():
            (i,) = self._order[place]
            value = Var(b[i])
            for j, position, _ in self._lower[place]:
                value.value = fma(-factors[position], b[j], value.value)
            b[i] = value.value
        for step in self._places():
            place = len(self._order) - 1 - step
            (i,) = self._order[place]
            value = Var(b[i])
            for j, position in self._upper[place]:
                value.value = fma(-factors[position], b[j], value.value)
            b[i] = value.value * inverse_pivots[i]

    @subroutine
    def solve_transposed(
        self, b: Array[Real], factors: Array[Real], inverse_pivots: Array[Real]
    ) -> None:
        for place in self._upper.indices():
            (i,) = self._order[place]
            b[i] = value = b[i] * inverse_pivots[i]
            for j, position in self._upper[place]:
                b[j] = fma(-factors[position], value, b[j])
        for step in self._lower.indices():
            place = len(self._order) - 1 - step
            value = b[self._order[place][0]]
            for j, position, _ in self._lower[place]:
                b[j] = fma(-factors[position], value, b[j])


class Factors:
    """Those of one matrix W = I − γJ. Each user has its own, so none can spoil another's."""

    def __init__(self, lu: SparseLU) -> None:
        self._lu = lu
        self._arrays = lu.program.scratch(Real, lu.entries), lu.program.scratch(Real, lu.size)

    def factorise(self, gamma: Real, flows: Array[Mask], slopes: Array[Real]) -> None:
        """J is that of `flows`, with `slopes` laid out as the Jacobian's values."""
        self._lu.factorise(gamma, flows.unmasked(), slopes.unmasked(), *self._arrays)

    def solve(self, b: Array[Real]) -> None:
        """In place, like the next."""
        self._lu.solve(b, *self._arrays)

    def solve_transposed(self, b: Array[Real]) -> None:
        self._lu.solve_transposed(b, *self._arrays)


class TimeDerivative:
    """How fast the drift changes with time alone."""

    def __init__(self, field: VectorField, jacobian: Jacobian) -> None:
        self._field, self._jacobian = field, jacobian
        self._readers = Table(jacobian.reads_time)
        self.by_flow = field.new_extents()
        self.values = field.new_state()

    def evaluate(self) -> None:
        if len(self._readers):
            for k in span(self._field.flows):
                self.by_flow[k] = 0
            for k, position in self._readers:
                self.by_flow[k] = where(
                    self._field.flowing[k], self._jacobian.values[position], 0.0
                )
            self._field.spread(self.by_flow, self.values)
