"""How much the slow channels weigh in the turnover of the averaged species.

The criterion and the corrections hold for the slow rates that a plan has seen. But a gene may
switch on a channel that then takes half of all molecules of such a species.
"""

from hybridcli.jit import (
    Array,
    Index,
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
from hybridcli.solvers.averaging.mean_field import Structure
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regimes


class SlowShares:
    """For each slow channel, the error in sd if nothing allowed for its share."""

    def __init__(self, structure: Structure, regimes: Regimes, averages: Averages) -> None:
        self._state, self._regimes, self._plan = structure.state, regimes, averages.plan
        system, field, self._field = structure.state.system, structure.field, structure.field
        read = [{i for i, _ in row} for row in structure.jacobian.reads[: field.channels]]
        self._reads = Ragged([(i,) for i in sorted(row)] for row in read)
        self._meets = Ragged(
            [(i,) for i in sorted(row | dict(changes).keys())]
            for row, changes in zip(read, system.changes, strict=False)
        )
        self._inverse_mean, self._errors = field.new_state(), field.new_extents()

    def errors(self) -> Array[Real]:
        """At the present state."""
        self._measure()
        return self._errors

    @subroutine
    def _measure(self) -> None:
        state, field, errors = self._state, self._field, self._errors
        for i in span(state.x.size):
            is_present = self._plan.holds[i] & (state.x[i] > limits.TRACE)
            self._inverse_mean[i] = where(is_present, 1 / state.x[i], 0.0)
        field.rates(state.x, field.time_after(0), errors)
        for k in self._reads.indices():
            rate = where(self._regimes.is_fast(k), 0.0, abs(errors[k]))
            share = rate * self._per_molecule(self._meets, k, self._plan.lifetime)
            late = rate * self._per_molecule(self._reads, k, self._plan.lag)
            # A relative error in the rate adds up over all firings, whose sd is their root.
            errors[k] = fma(share, maths.sqrt(fma(rate, state.end, 1.0)), late)

    def _per_molecule(self, species: Ragged, k: Index, duration: Array[Real]) -> Real:
        total = Var(Real.of(0))
        for (i,) in species[k]:
            total.value = fma(duration[i], self._inverse_mean[i], total.value)
        return total.value
