"""How the rates respond to the state at the start of a step."""

from functools import cached_property

from hybridcli.jit import (
    Array,
    Index,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    fma,
    maths,
    span,
    subroutine,
    where,
)
from hybridcli.model.calculus import gradients
from hybridcli.model.expression import TIME, Expr, variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.problem.run_state import RunState


class Jacobian:
    """The sparse derivatives of the rates, and the time scales that follow from them."""

    def __init__(self, state: RunState, averages: Averages, field: VectorField) -> None:
        system = state.system
        self._state, self._averages, self._field = state, averages, field
        # For each flow, the moving variables that it reads and where each derivative is kept.
        self.reads: list[list[tuple[int, int]]] = [[] for _ in system.rates]
        self.reads_time: list[tuple[int, int]] = []
        derivatives: list[Expr] = []
        owners: list[tuple[int]] = []
        for k, gradient in enumerate(gradients(system.rates)):
            for leaf, derivative in gradient.items():
                if leaf is TIME:
                    self.reads_time.append((k, len(derivatives)))
                elif system.touching[leaf.index]:
                    self.reads[k].append((leaf.index, len(derivatives)))
                else:
                    continue
                derivatives.append(derivative)
                owners.append((k,))
        self.derivatives, self._derivatives = derivatives, state.formulas(derivatives)
        self._reads, self._owners = Ragged(self.reads), Table(owners)
        self.values = state.program.scratch(Real, len(derivatives))

        changes = [dict(row) for row in system.changes]
        readers: list[list[tuple[int, int, float]]] = [[] for _ in range(system.size)]
        for k, reads in enumerate(self.reads):
            for i, position in reads:
                readers[i].append((k, position, changes[k].get(i, 0.0)))
        # By variable: a flow that reads it, the position of that slope, and the flow's change.
        self.signed_readers = Ragged(readers, hot=True)
        self.readers = Ragged(([(k, p, abs(c)) for k, p, c in row] for row in readers), hot=True)
        self._own = Ragged(
            (
                [(position, abs(changes[k][i])) for i, position in reads if i in changes[k]]
                for k, reads in enumerate(self.reads)
            ),
            hot=True,
        )
        self._squares = Ragged(system.squared_changes, hot=True)
        self._changed = Ragged(([(i, 1.0) for i, _ in row] for row in system.changes), hot=True)
        self.drift = field.new_state()
        self.variance_rate = field.new_state()  # what diffusion adds per unit time
        # At which a variable's own flows answer a change in it, and net of those that amplify it.
        self.relaxation_rate, self.restoring_rate = field.new_state(), field.new_state()
        self.hazard_sensitivity = field.new_state()
        self.stiffness = state.program.cell(Real)  # λ, the fastest rate of relaxation

    @property
    def timed_channels(self) -> list[tuple[int, int]]:
        """The entries of `reads_time` that are channels."""
        return [(k, position) for k, position in self.reads_time if k < self._field.channels]

    @cached_property
    def nonlinear_in(self) -> set[int]:
        """The variables on which a slope depends."""
        return variables_in(*self.derivatives)

    def evaluate(self) -> None:
        state = self._state
        self.evaluate_at(state.x.unmasked(), state.time.value, self.values)
        for position in span(self.values.size if self._averages.is_equipped else 0):
            (k,) = self._owners[position]
            self.values[position] = self._averages.corrected(k, self.values[position])
        self._field.spread(self._field.start, self.drift)

    @subroutine
    def evaluate_at(self, x: Array[Real], time: Real, out: Array[Real]) -> None:
        for position, value in self._derivatives.at(x, time):
            # √X has no slope at 0. Error control copes without one.
            out[position] = maths.finite_or(value, 0.0)

    @subroutine
    def add_response(
        self,
        flows: Array[Mask],
        values: Array[Real],
        factor: Real,
        change: Array[Real],
        out: Array[Real],
    ) -> None:
        """Add `factor` times what a `change` of the state does to the rates of `flows`."""
        for k in self._reads.indices():
            response = Var(Real.of(0))
            for i, position in self._reads[k]:
                response.value = fma(values[position], change[i], response.value)
            out[k] += where(flows[k], response.value * factor, 0.0)

    def own_relaxation_rate(self, k: Index, values: Array[Real]) -> Real:
        """The rate at which flow `k` undoes a change in its own extent."""
        relaxation_rate = Var(Real.of(0))
        for position, change in self._own[k]:
            relaxation_rate.value = fma(change, abs(values[position]), relaxation_rate.value)
        return relaxation_rate.value

    @subroutine
    def summarise(self) -> None:
        field = self._field
        stiffness = Var(Real.of(0))
        for i in self.signed_readers.indices():
            relaxation_rate, restoring_rate, sensitivity = (Var(Real.of(0)) for _ in range(3))
            for k, position, change in self.signed_readers[i]:
                slope = self.values[position]
                if not (isinstance(change, float) and change == 0):
                    response = where(field.flowing[k], slope * change, 0.0)
                    relaxation_rate.value += abs(response)
                    restoring_rate.value -= response
                sensitivity.value += where(field.waiting[k], abs(slope), 0.0)
            self.relaxation_rate[i] = relaxation_rate.value
            self.restoring_rate[i] = maths.maximum(restoring_rate.value, 0.0)
            self.hazard_sensitivity[i] = sensitivity.value
            stiffness.value = maths.maximum(stiffness.value, relaxation_rate.value)
        for k in self._own.indices():
            own = where(field.flowing[k], self.own_relaxation_rate(k, self.values), 0.0)
            stiffness.value = maths.maximum(stiffness.value, own)
        self.stiffness.value = maths.minimum(
            stiffness.value, self._gershgorin_bound() * limits.GERSHGORIN_SHARE
        )
        for i in self._squares.indices():
            self.variance_rate[i] = self._averages.variance_rate(
                i, self._squares.dot(i, field.start)
            )

    def _gershgorin_bound(self) -> Real:
        """Gershgorin's bound on the rates of relaxation, taken over flows."""
        largest = Var(Real.of(0))
        for k in self._changed.indices():
            joint = where(self._field.flowing[k], self._changed.dot(k, self.relaxation_rate), 0.0)
            largest.value = maths.maximum(largest.value, joint)
        return largest.value
