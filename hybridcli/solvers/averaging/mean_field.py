"""The rate equations of a chosen set of channels, relaxed on a copy of the state."""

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
    maths,
    span,
    subroutine,
    where,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.sparse_lu import SparseLU
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.problem.run_state import RunState

_RELAXATION_STEPS = 4
_SPREADING_SOLVES = 7
_START_OF_PLAN = 1 / 8


class MeanField:
    """The means, the channels that flow, and the rates and derivatives there, for one plan.

    `means` and `flows` last from one turn of the plan to the next. The rest must be evaluated anew.
    """

    def __init__(
        self,
        state: RunState,
        averages: Averages,
        field: VectorField,
        jacobian: Jacobian,
        lu: SparseLU,
    ) -> None:
        system, program = state.system, state.program
        self._state, self._averages = state, averages
        self.field, self.jacobian = field, jacobian
        self.lu = lu
        self.means = field.new_state().masking()
        self.flows = program.scratch(Mask, field.flows).masking()
        self.rates, self.slopes = field.new_extents(), program.scratch(Real, jacobian.values.size)
        self._some_slopes = program.scratch(Real, jacobian.values.size)
        self.relaxation_rates = field.new_state()
        self.changes = Ragged(system.changes[: field.channels])
        self.touching = Ragged(system.channels_touching)
        signed = [dict(row) for row in system.changes]
        # By species: a flow that reads it, the position of that slope, and the flow's change in it.
        self.readers = Ragged(
            [(k, position, float(signed[k].get(i, 0.0))) for k, position, _ in row]
            for i, row in enumerate(jacobian.readers.lists)
        )
        self._point = field.new_state()
        self._step = field.new_state()
        self._extent = field.new_extents()

    def is_scarce(self, i: Index) -> Mask:
        return self._averages.is_scarce(i, self.means[i])

    def start_from_counts(self) -> None:
        for i in span(self.means.size):
            self.means[i] = self._state.x[i]
        self.let_all_flow()

    def let_all_flow(self) -> None:
        for k in span(self.flows.size):
            self.flows[k] = True

    def relax_all(self, length: Real) -> None:
        """Over the start of a plan of that length, and evaluate there."""
        self.relax(length * _START_OF_PLAN, moves_all=Mask.of(True))
        self.evaluate()

    @subroutine
    def evaluate(self) -> None:
        time = self.field.time_after(0)
        for i in span(self._point.size):
            self._point[i] = self.field.at_least_floor(i, self.means[i])
        self.field.rates(self._point, time, self.rates)
        self.jacobian.evaluate_at(self._point, time, self.slopes)

    @subroutine
    def measure_relaxation(self) -> None:
        """The rate at which the flowing channels restore each species."""
        for i in self.readers.indices():
            rate = Var(Real.of(0))
            for k, position, change in self.readers[i]:
                rate.value = fma(
                    -change, where(self.flows[k], self.slopes[position], 0.0), rate.value
                )
            self.relaxation_rates[i] = rate.value

    @subroutine
    def relax(self, duration: Real, moves_all: Mask) -> None:
        """From the present `means`, by linearly implicit Euler: Newton's method on fast modes.

        Unless it `moves_all`, only the averaged species move. The others would run away wherever
        a flowing channel is balanced by a slow one.
        """
        h = duration / _RELAXATION_STEPS

        def moves(i: Index) -> Mask:
            return moves_all | self._averages.holds(i)

        for _ in span(Int.of(_RELAXATION_STEPS)):
            self.evaluate()
            for k in span(self.field.flows):
                self._extent[k] = where(self.flows[k], self.rates[k] * h, 0.0)
            self.field.spread(self._extent, self._step)
            self.lu.factorise(h, self.flows.unmasked(), self.slopes_in(moves, self.slopes))
            self.lu.solve(self._step)
            for i in span(self._step.size):
                self.means[i] += where(moves(i), self._step[i], 0.0)
        for i in span(self._step.size):
            self.means[i] = self.field.at_least_floor(i, self.means[i])

    def factorise(self, duration: Real) -> None:
        self.lu.factorise(duration, self.flows.unmasked(), self.slopes)

    def slopes_in(self, moves: Callable[[Index], Mask], slopes: Array[Real]) -> Array[Real]:
        """The slopes as they are if every species that does not move is held still."""
        for i in self.readers.indices():
            for _, position, _ in self.readers[i]:
                self._some_slopes[position] = where(moves(i), slopes[position], 0.0)
        return self._some_slopes

    def factorise_scarce(self, duration: Real, flows: Array[Mask] | None = None) -> None:
        """With the other species held still, and by default for the plan's `flows`."""
        self._factorise_scarce(duration, flows or self.flows.unmasked())

    @subroutine
    def _factorise_scarce(self, duration: Real, flows: Array[Mask]) -> None:
        self.lu.factorise(duration, flows, self.slopes_in(self.is_scarce, self.slopes))

    @subroutine
    def undo_slow_drift(self, start: Array[Real], tau: Real) -> None:
        """Relaxing has also moved the totals of scarce groups, although no time has passed.

        That part of the change from `start` is the one that outlasts their fast modes.
        """
        self.evaluate()
        self.factorise_scarce(tau / limits.SCARCE_SEPARATION)
        for i in span(self._step.size):
            self._step[i] = where(self.is_scarce(i), self.means[i] - start[i], 0.0)
        for _ in span(Int.of(limits.RESTORING_LIFETIMES)):
            self.lu.solve(self._step)
        for i in span(self._step.size):
            mean = self.means[i]
            self.means[i] = where(self.is_scarce(i), maths.maximum(mean - self._step[i], 0.0), mean)

    @subroutine
    def integrate_fast_part(self, added: Array[Real], out: Array[Real]) -> None:
        """How long `added` molecules stay in the modes that relax within the factors' h, over h."""
        self.field.combine(out, [])
        for _ in span(Int.of(_SPREADING_SOLVES)):
            self.lu.solve(added)
            self.field.combine(out, [(1.0, out), (1.0, added)])
        self.field.combine(out, [(1.0, out), (-float(_SPREADING_SOLVES), added)])

    def unit_vector(self, i: Index, out: Array[Real]) -> None:
        for j in span(out.size):
            out[j] = 0
        out[i] = 1
