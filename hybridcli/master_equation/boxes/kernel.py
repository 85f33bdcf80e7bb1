"""Advances many laws on a box, each by the method that is cheaper for its own rates."""

from dataclasses import dataclass, fields
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from hybridcli.jit import Instance, Int, Mask, Program, Real, maths, span, when, where, while_
from hybridcli.jit.compiler import host
from hybridcli.master_equation.arrays import Array, Indices
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.family import Family
from hybridcli.master_equation.boxes.generator import Generator, Layout
from hybridcli.master_equation.boxes.sdirk import Sdirk, Tolerance
from hybridcli.master_equation.boxes.uniformisation import Uniformisation
from hybridcli.solvers.events.time_events import TimeEvents
from hybridcli.solvers.problem.run_state import RunState

_STEPS_FROM_A_PEAK, _STEPS_ONWARDS = 200.0, 20.0  # that the implicit method is expected to take


@dataclass
class Laws:
    """Each field is by law first. A law depends on no other, nor on the number of lanes."""

    probabilities: Array  # [law, place in the box]
    rows: Array  # of the family
    chances: Array  # of the box's bursts
    times: Array
    tolerances: Array  # [law, (absolute, relative)]
    steps: Array  # the next of the implicit method; 0 after a sudden change of the law
    work: Array  # that is left, in operations on vectors. Below 0 the law was given up.

    def take(self, which: Indices | slice) -> Self:
        return type(self)(*(getattr(self, each.name)[which] for each in fields(self)))


class Kernel:
    """Threads may share one. It knows nothing of events."""

    def __init__(self, family: Family, unrolled: int | None) -> None:
        self._program = program = Program(min(2 * host().register_lanes, 8))
        self._layout = layout = Layout(program)
        self._state = state = RunState(program, family.system)
        self._generator = Generator(layout, state, family)
        self._switches = TimeEvents(state)
        self._explicit = Uniformisation(layout, self._generator)
        self._implicit = Sdirk(layout, self._generator, len(family.counted) + 1, unrolled)
        self._given = {each.name: program.external(Real) for each in fields(Laws)}
        self._ends, self._chosen = program.external(Real), layout.by_lane(Int)
        self._groups, self._outcomes = program.shared_cell(Int), program.shared_cell(Int)
        self._step, self._work = program.cell(Real), program.cell(Real)
        self._row_length = len(family.network.variables) + family.inputs
        with program.main():
            for group in span(self._groups.value):
                self._serve(self._chosen[group])
        program.compile()
        self._inputs = state.inputs.values().astype(np.float64)
        self._tables: WeakKeyDictionary[Box, dict[Any, Any]] = WeakKeyDictionary()

    def advance(self, box: Box, laws: Laws, which: Indices, ends: Array) -> None:
        """Those laws, in place. `ends` is by law."""
        lanes = self._program.lanes
        if (tables := self._tables.get(box)) is None:
            tables = self._tables[box] = self._layout.tables(box)
        chosen = np.concatenate([which, which[-1:].repeat(-len(which) % lanes)])
        own: dict[Any, Any] = {self._state.inputs.array: self._inputs}
        own |= {self._ends: ends, self._chosen: chosen}
        given = {array: getattr(laws, name) for name, array in self._given.items()}
        instance = Instance(self._program, tables | self._layout.vectors(box) | own | given)
        instance.write(self._groups, len(chosen) // lanes)
        instance.write(self._outcomes, laws.chances.shape[1])
        instance()

    def _serve(self, own: Int) -> None:
        state, generator, given = self._state, self._generator, self._given
        cells = {"times": state.time, "steps": self._step, "work": self._work}
        for name, cell in cells.items():
            cell.value = given[name][own]
        for i in span(state.x.size):
            state.x[i] = given["rows"][own * self._row_length + i]
        for i in span(self._outcomes.value):
            generator.chances[i] = given["chances"][own * self._outcomes.value + i]
        first = own * generator.width()
        for i in span(generator.width()):
            generator.law[i] = given["probabilities"][first + i]
        generator.begin()
        end = self._ends[own]
        tolerance = Tolerance(given["tolerances"][2 * own], given["tolerances"][2 * own + 1])
        with while_(lambda: (state.time.value < end) & (self._work.value >= 0)):
            self._switches.update(Mask.of(True))
            self._cross(maths.minimum(end, self._switches.next_time), tolerance)
        generator.finish()
        for i in span(generator.width()):
            given["probabilities"].scatter(first + i, maths.maximum(generator.law[i], 0))
        state.time.value = end
        for name, cell in cells.items():
            given[name].scatter(own, cell.value)

    def _cross(self, end: Real, tolerance: Tolerance) -> None:
        """A stretch in which no rate jumps."""
        generator, work, start = self._generator, self._work, self._state.time.value
        generator.move_to(start)
        fastest = generator.fastest_rate()
        has_room, is_explicit = self._implicit.lu.entries() > 0, Mask.of(False)
        if not generator.drifts:
            cost = self._explicit.work(fastest * (end - start), tolerance.absolute)
            steps = where(self._step.value > 0, _STEPS_ONWARDS, _STEPS_FROM_A_PEAK)
            is_explicit = ~has_room | (cost < steps * self._implicit.work())
            with when(is_explicit):
                work.value -= cost
                with when(work.value >= 0):
                    self._explicit.advance(end - start, fastest, tolerance.absolute)
        with when(~is_explicit):
            work.value = where(has_room, work.value, -1.0)
            self._implicit.advance(start, end, fastest, tolerance, self._step, work)
        self._state.time.value = end
