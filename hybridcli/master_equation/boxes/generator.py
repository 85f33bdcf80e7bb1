"""The generator of each lane's chain, as lane code. One kernel serves boxes of any size."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcli.jit import Array, Int, Program, Real, Var, maths, span, subroutine, when, where
from hybridcli.jit.values import V
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.family import Family
from hybridcli.model.expression import Expr, captured, substitute, variables_in, walk
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState

_FLUSHED = 1e-290  # arithmetic on the numbers below the normal range is very slow
_CACHE_LINE = 8


def flushed(value: Real) -> Real:
    return where(abs(value) > _FLUSHED, value, 0.0)


class Layout:
    """The arrays of a kernel whose contents or sizes follow from the box."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._numbers: list[Callable[[Box], int]] = []
        self._tables: dict[Array[Any], Callable[[Box], Any]] = {}
        self._vectors: dict[Array[Real], Callable[[Box], int]] = {}
        self._sizes = self.table(Int, lambda box: [number(box) for number in self._numbers])

    def number(self, value: Callable[[Box], int]) -> Callable[[], Int]:
        place = len(self._numbers)
        self._numbers.append(value)
        return lambda: self._sizes[place]

    def table(self, kind: type[V], values: Callable[[Box], Any]) -> Array[V]:
        array = self.program.external(kind)
        self._tables[array] = values
        return array

    def by_lane(self, kind: type[V]) -> Array[V]:
        """An array of the host's, by [index, lane]. A store may spoil the inactive lanes."""
        array = self.program.external(kind)
        return replace(array, shared=False, masked=False, lanes=self.program.lanes)

    def vector(self, size: Callable[[Box], int]) -> Array[Real]:
        """Scratch memory for each lane."""
        array = self.by_lane(Real)
        self._vectors[array] = size
        return array

    def tables(self, box: Box) -> dict[Array[Any], NDArray[Any]]:
        return {
            array: np.ascontiguousarray(values(box), "f8" if array.kind is Real else "i8")
            for array, values in self._tables.items()
        }

    def vectors(self, box: Box) -> dict[Array[Any], NDArray[Any]]:
        sizes = [size(box) * self.program.lanes for size in self._vectors.values()]
        memory = np.empty(sum(sizes) + _CACHE_LINE)
        start, vectors = -memory.ctypes.data // 8 % _CACHE_LINE, {}
        for array, size in zip(self._vectors, sizes, strict=True):
            vectors[array], start = memory[start : start + size], start + size
        return vectors


class Generator:
    """The transitions of a `Box`, and their rates at one time."""

    def __init__(self, layout: Layout, state: RunState, family: Family) -> None:
        self._state, self._family = state, family
        self.states, self.width = layout.number(len), layout.number(lambda box: box.width)
        self.transitions = layout.number(lambda box: len(box.sources))
        self.first_arrivals = layout.table(Int, lambda box: box.first_arrivals)
        self.sources = layout.table(Int, lambda box: box.sources)
        self.law = layout.vector(lambda box: box.width).masking()
        self.exits = layout.vector(lambda box: box.width)
        self.chances = layout.vector(lambda box: box.shares[:, 1].max(initial=-1) + 1)
        self._places = layout.table(Int, lambda box: box.flows)
        self._rates_of = layout.table(Int, lambda box: box.rates)
        self._first_rates = layout.table(Int, lambda box: box.first_rates)
        self._points = layout.table(Real, lambda box: box.points)
        self._shares = layout.table(Int, lambda box: box.shares)
        self._share_count = layout.number(lambda box: len(box.shares))
        self._flows = layout.vector(lambda box: len(box.points) + len(box.shares))
        self._is_unsound = layout.vector(lambda box: len(box.points)).masking()
        self._channels = range(len(family.propensities))
        self._timed = [k for k in self._channels if "time" in family.propensities[k].kinds]
        self.drifts = bool(self._timed) and family.system.discontinuities.drifts_with_time

    def rate(self, transition: Int | int) -> Real:
        return self._flows[self._places[transition]]

    def arrivals(self, target: Int | int) -> Iterable[Int | int]:
        return span(self.first_arrivals[target + 1], self.first_arrivals[target])

    def begin(self) -> None:
        """Once the row and the chances are in place."""
        for n in span(self._first_rates[len(self._channels)]):
            self._is_unsound[n] = 0
        self._fill([k for k in self._channels if k not in self._timed], self._state.time.value)

    @subroutine
    def move_to(self, time: Real) -> None:
        if self._timed:
            self._fill(self._timed, time)

    def fastest_rate(self) -> Real:
        """At which a state is left. It fills `exits`."""
        fastest = Var(Real.of(0))
        for i in span(self.width()):
            self.exits[i] = 0
        for n in span(self.transitions()):
            self.exits[self.sources[n]] += self.rate(n)
        for i in span(self.states()):
            fastest.value = maths.maximum(fastest.value, self.exits[i])
        return fastest.value

    def finish(self) -> None:
        """A rate that is negative or not finite counts as 0, and matters only where runs are."""
        unsound = Var(Real.of(0))
        for n in span(self._first_rates[len(self._channels)]):
            unsound.value += self._is_unsound[n]
        with when(unsound.value > 0, rare=True):
            for n in span(self.transitions()):
                exposed = self._is_unsound[self._rates_of[n]] * self.law[self.sources[n]]
                self.law[self.width() - 1] += abs(exposed)

    def _fill(self, channels: list[int], time: Real) -> None:
        """What reads no count is computed once, outside the loops over the counts."""
        state, counted = self._state, self._family.counted

        def is_common(node: Expr) -> bool:
            return variables_in(node).isdisjoint(counted)

        rates = [self._family.propensities[k] for k in channels]
        common = [x for x in walk(rates, stop=is_common) if is_common(x) and not x.is_constant]
        values = list(map(Evaluator(state.inputs, state.x, time).number, common))
        rates = substitute(rates, {node: captured(j) for j, node in enumerate(common)})
        for k, formula in zip(channels, rates, strict=True):
            for n in span(self._first_rates[k + 1], self._first_rates[k]):
                counts = {
                    i: Real.of(self._points[n * len(counted) + axis], state.program.lanes)
                    for axis, i in enumerate(counted)
                }
                rate = Evaluator(state.inputs, counts, time, values).number(formula)
                is_sound = (rate >= 0) & (rate < np.inf)
                self._flows[n] = where(is_sound, rate, 0.0)
                self._is_unsound[n] = where(is_sound, self._is_unsound[n], 1.0)
        if any(self._family.bursts[k] for k in channels):
            first = self._first_rates[len(self._channels)]
            for n in span(self._share_count()):
                whole, outcome = self._shares[2 * n], self._shares[2 * n + 1]
                self._flows[first + n] = flushed(self._flows[whole] * self.chances[outcome])
