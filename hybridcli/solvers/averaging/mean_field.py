"""The rate equations of a proposed plan, relaxed on its own copy of the state."""

from collections.abc import Callable

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Var,
    fma,
    span,
    subroutine,
    where,
)
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.sparse_lu import Factors, SparseLU
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.plan import Plan
from hybridcli.solvers.problem.run_state import RunState

_RELAXATION_STEPS = 4
_SPREADING_SOLVES = 7
_START_OF_PLAN = 1 / 8


class Structure:
    """The network, in the tables that averaging reads."""

    def __init__(self, state: RunState, field: VectorField, jacobian: Jacobian, lu: SparseLU):
        self.state, self.field, self.jacobian, self.lu = state, field, jacobian, lu
        self.changes = Ragged(state.system.changes[: field.channels])
        self.touching = Ragged(state.system.channels_touching)
        self.reads = Ragged(jacobian.reads)
        self.readers = Ragged(jacobian.signed_readers.lists)

    def new_slopes(self) -> Array[Real]:
        return self.state.program.scratch(Real, self.jacobian.values.size)


class PartialFactors(Factors):
    """The factors of W while only some species move, and the others are held still."""

    def __init__(self, structure: Structure, moves: Callable[[Index], Mask]) -> None:
        super().__init__(structure.lu)
        self._structure, self._moves = structure, moves
        self.slopes = structure.new_slopes()

    @subroutine
    def factorise(self, gamma: Real, flows: Array[Mask], slopes: Array[Real]) -> None:
        readers = self._structure.readers
        for i in readers.indices():
            for _, position, _ in readers[i]:
                self.slopes[position] = where(self._moves(i), slopes[position], 0.0)
        super().factorise(gamma, flows, self.slopes)

    @subroutine
    def integrate_fast_part(
        self, added: Array[Real], out: Array[Real], transposed: bool = False
    ) -> None:
        """How long `added` molecules stay in the modes that relax within γ, over γ."""
        field = self._structure.field
        field.combine(out, [])
        for _ in span(Int.of(_SPREADING_SOLVES)):
            (self.solve_transposed if transposed else self.solve)(added)
            field.combine(out, [(1.0, out), (1.0, added)])
        field.combine(out, [(1.0, out), (-float(_SPREADING_SOLVES), added)])


class MeanField:
    """A proposed plan, and the rates and their slopes at its means as they were last evaluated."""

    def __init__(self, structure: Structure) -> None:
        state, field = structure.state, structure.field
        self.structure, self._state, self._field = structure, state, field
        self.plan = Plan.proposed(state.program, state.system.size, field.flows)
        self.rates, self.slopes = field.new_extents(), structure.new_slopes()
        self.relaxation_rates = field.new_state()
        self._moves = state.program.scratch(Mask, state.system.size)
        self._factors = PartialFactors(structure, self._moves.__getitem__)
        self._point, self._step = field.new_state(), field.new_state()
        self._extent = field.new_extents()

    def is_averaged(self, k: Index) -> Mask:
        """Whether the channel flows, and changes an averaged species."""
        changes_averaged = Var(Mask.of(False))
        for i, _ in self.structure.changes[k]:
            changes_averaged.value |= self.plan.holds[i]
        return changes_averaged.value & self.plan.flows[k]

    def changes_scarce(self, k: Index) -> Mask:
        """Whether the channel changes a scarce averaged species."""
        found = Var(Mask.of(False))
        for i, _ in self.structure.changes[k]:
            found.value |= self.plan.is_scarce(i)
        return found.value

    def start_from_counts(self) -> None:
        for i in span(self._point.size):
            self.plan.means[i] = self._state.x[i]

    def let_all_flow(self) -> None:
        for k in span(self._field.flows):
            self.plan.flows[k] = True

    def relax_all(self, length: Real) -> None:
        """Every species under every channel, over the start of a plan of that length."""
        self.start_from_counts()
        self.let_all_flow()
        for i in span(self._moves.size):
            self._moves[i] = True
        self._relax(length * _START_OF_PLAN)
        self.evaluate()

    def relax_averaged(self, tau: Real) -> None:
        """The others would run away wherever a flowing channel is balanced by a slow one."""
        self.start_from_counts()
        for i in span(self._moves.size):
            self._moves[i] = self.plan.holds[i]
        self._relax(tau)

    @subroutine
    def evaluate(self) -> None:
        field, time = self._field, self._field.time_after(0)
        for i in span(self._point.size):
            self._point[i] = field.at_least_floor(i, self.plan.means[i])
        field.rates(self._point, time, self.rates)
        self.structure.jacobian.evaluate_at(self._point, time, self.slopes)

    @subroutine
    def measure_relaxation(self) -> None:
        """The rate at which the flowing channels restore each species."""
        readers = self.structure.readers
        for i in readers.indices():
            rate = Var(Real.of(0))
            for k, position, change in readers[i]:
                slope = where(self.plan.flows[k], self.slopes[position], 0.0)
                rate.value = fma(-change, slope, rate.value)
            self.relaxation_rates[i] = rate.value

    @subroutine
    def _relax(self, duration: Real) -> None:
        """By linearly implicit Euler, which is Newton's method on the fast modes."""
        field, plan, h = self._field, self.plan, duration / _RELAXATION_STEPS
        for _ in span(Int.of(_RELAXATION_STEPS)):
            self.evaluate()
            for k in span(field.flows):
                self._extent[k] = where(plan.flows[k], self.rates[k] * h, 0.0)
            field.spread(self._extent, self._step)
            self._factors.factorise(h, plan.flows.unmasked(), self.slopes)
            self._factors.solve(self._step)
            for i in span(self._step.size):
                plan.means[i] += where(self._moves[i], self._step[i], 0.0)
        for i in span(self._step.size):
            plan.means[i] = field.at_least_floor(i, plan.means[i])
