"""Scarce catalysts of fast channels, such as a few mRNAs that make an abundant protein.

Diffusion sees such a count only at the middle of a splitting step. A rate that is linear in it
needs its integral over the step, so the difference is made up afterwards. Its firings then need
not be seldom in order to be split.
"""

import math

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
    when,
    where,
)
from hybridcli.model.expression import ONE, variable, variables_in
from hybridcli.model.singularities import factors
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.integrator import LangevinIntegrator
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.run_state import RunState


class Catalysts:
    """Finds those that qualify, integrates them during the jumps, and corrects the fast extents."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        averages: Averages,
        field: VectorField,
        jacobian: Jacobian,
        langevin: LangevinIntegrator,
    ) -> None:
        self._state, self._regimes, self._averages = state, regimes, averages
        self._field, self._jacobian, self._langevin = field, jacobian, langevin
        system, program = state.system, state.program
        # By species: each flow that reads it, the place of that slope, and whether it is linear.
        readers = {
            i: [(k, position, float(self._is_linear(k, i, position))) for k, position, _ in row]
            for i, row in enumerate(jacobian.readers.lists)
            if i in system.whole and any(not change for _, _, change in row)
        }
        readers = {i: row for i, row in readers.items() if any(linear for *_, linear in row)}
        self._species = Table(((i,) for i in readers), hot=True)
        self._readers = Ragged(readers.values())
        self._reads, self._changes = Ragged(jacobian.reads), Ragged(system.changes)
        self._is_count = Table((float(each.discrete),) for each in system.network.variables)
        size = system.size * bool(readers)
        self._is_integrated, self._excess = program.state(Mask, size), program.state(Real, size)
        self._pace, self._relaxation_rate = (program.scratch(Real, size) for _ in range(2))
        self._extent = field.new_extents()

    def __bool__(self) -> bool:
        return bool(len(self._species))

    def _is_linear(self, k: int, i: int, position: int) -> bool:
        system = self._state.system
        need = system.needs[k].get(i) if k < len(system.channels) else None
        is_unguarded = need is None or (need is ONE and variable(i) in factors(system.rates[k]))
        return is_unguarded and i not in variables_in(self._jacobian.derivatives[position])

    def is_integrated(self, i: Index) -> Mask:
        return self._is_integrated[i] if self else Mask.of(False)

    def pace(self, i: Index) -> Real:
        """The inverse of the longest step for which that is enough; 0 if it is not integrated."""
        return where(self._is_integrated[i], self._pace[i], 0.0) if self else Real.of(0)

    def examine(self, flows: Array[Mask], slopes: Array[Real]) -> None:
        """Before a splitting step. Neither the catalyst nor what it changes may relax within it."""
        if not self:
            return
        x, jacobian = self._state.x, self._jacobian
        for i in span(x.size):
            rate = Var(Real.of(0))
            for _, position, change in jacobian.readers[i]:
                rate.value = fma(change, abs(slopes[position]), rate.value)
            self._relaxation_rate[i] = where(self._averages.holds(i), math.inf, rate.value)
        for n in span(len(self._species)):
            (i,) = self._species[n]
            self._is_integrated[i], self._excess[i] = False, 0
            with when(x[i] < limits.SCARCE):
                pace, is_read = Var(self._relaxation_rate[i]), Var(Mask.of(False))
                for k, _, is_linear in self._readers[n]:
                    with when(flows[k]):
                        own = where(Real.of(is_linear) > 0, self._pace_of_reader(k), math.inf)
                        pace.value, is_read.value = maths.maximum(pace.value, own), True
                self._pace.masking()[i] = pace.value * (1 / limits.INTEGRATED_CATALYST)
                self._is_integrated[i] = is_read.value & (pace.value < math.inf)

    def _pace_of_reader(self, k: Index) -> Real:
        """The product of two scarce counts is not that of their integrals."""
        scarce, pace = Var(Real.of(0)), Var(Real.of(0))
        for i, _ in self._reads[k]:
            is_scarce = (self._state.x[i] < limits.SCARCE) & (Real.of(self._is_count[i][0]) > 0)
            scarce.value += where(is_scarce, 1.0, 0.0)
        for i, _ in self._changes[k]:
            pace.value = maths.maximum(pace.value, self._relaxation_rate[i])
        return where(scarce.value > 1, math.inf, pace.value)

    def add_time(self, duration: Real) -> None:
        """At the present counts. Time that diffusion has seen them for counts as negative."""
        for (i,) in self._species:
            self._excess[i] = fma(self._state.x[i], duration, self._excess[i])

    def correct_extents(self) -> None:
        """After a splitting step, with the slopes of its last step of diffusion."""
        if not self:
            return
        extent, is_needed = self._extent, Var(Mask.of(False))
        for (i,) in self._species:
            is_needed.value |= self._is_integrated[i]
        with when(is_needed.value):
            self._field.combine(extent, [])
            for n in span(len(self._species)):
                (i,) = self._species[n]
                for k, position, _ in self._readers[n]:
                    flows = self._regimes.is_fast(k) | Mask.of(k >= self._field.channels)
                    response = self._jacobian.values[position] * self._excess[i]
                    extent[k] += where(flows & self._is_integrated[i], response, 0.0)
            self._langevin.move_by(extent)
