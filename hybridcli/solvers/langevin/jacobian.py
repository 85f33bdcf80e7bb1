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
        self._elsewhere = state.program.scratch(Real, len(derivatives) * averages.is_equipped)

        changes = [dict(row) for row in system.changes]
        readers: list[list[tuple[int, int, float]]] = [[] for _ in range(system.size)]
        for k, reads in enumerate(self.reads):
            for i, position in reads:
                readers[i].append((k, position, abs(changes[k].get(i, 0.0))))
        self.readers = Ragged(readers, hot=True)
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
        self.relaxation_rate = field.new_state()  # at which a variable's own flows restore it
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

    def move_to(self, x: Array[Real], time: Real) -> None:
        """Take the `values` at another point, in the active lanes only."""
        self.evaluate_at(x, time, self._elsewhere)
        for position in span(self.values.size):
            value = self._averages.corrected(self._owners[position][0], self._elsewhere[position])
            self.values.masking()[position] = value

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
        for i in self.readers.indices():
            relaxation_rate, hazard_sensitivity = Var(Real.of(0)), Var(Real.of(0))
            for k, position, change in self.readers[i]:
                slope = abs(self.values[position])
                relaxation_rate.value = fma(
                    change, where(field.flowing[k], slope, 0.0), relaxation_rate.value
                )
                hazard_sensitivity.value += where(field.waiting[k], slope, 0.0)
            self.relaxation_rate[i], self.hazard_sensitivity[i] = (
                relaxation_rate.value,
                hazard_sensitivity.value,
            )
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
