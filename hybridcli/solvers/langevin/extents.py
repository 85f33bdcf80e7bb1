"""Moving the state by a step's extents, without breaking a conservation law or crossing zero."""

from hybridcli.jit import (
    Array,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    maths,
    span,
    subroutine,
    where,
    while_,
)
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.poles import Poles
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.problem.run_state import RunState

# Extents of channels are multiples of 1/_GRID, so sums of them are exact below 2^29 molecules.
_GRID = 2.0**24
_HOPEFUL_PASSES = 4
_MOST_HALVINGS = 64
_CUT_AT_ZERO = (
    "Diffusion took a species down to zero, where steps were cut short to keep it from going "
    "negative. The Langevin equation is poor at such counts; the hybrid without --fast makes "
    "those reactions jump."
)


class Extents:
    """Applies a step, after cutting back the extents that would overdraw a count."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        averages: Averages,
        field: VectorField,
        poles: Poles,
    ) -> None:
        self._state, self._regimes, self._field, self._poles = state, regimes, field, poles
        self._averages, self._change = averages, field.new_state()
        self._allowed = field.new_state()
        self._counts = Table((i,) for i in state.system.counts)
        self._touching = Ragged(state.system.touching)
        self._changes = Ragged(state.system.changes[: field.channels])

    @subroutine
    def apply(self, extent: Array[Real], means: Array[Real] | None = None) -> None:
        """An averaged species takes its entry of `means`, and so cannot be overdrawn."""
        field, state = self._field, self._state
        if self._poles:
            self._stop_short_of_poles(extent)
        passes, crosses = Var(Real.of(0)), Var(self._crosses_zero(extent))
        with while_(lambda: crosses.value):
            if state.system.is_static:
                state.warnings.give(_CUT_AT_ZERO, crosses.value)
            self._cut_back(extent, passes.value < _HOPEFUL_PASSES)
            crosses.value = self._crosses_zero(extent) & (passes.value < _HOPEFUL_PASSES)
            passes.value += 1
        for i in span(state.system.size):
            count = state.x[i] + self._change[i]
            count = count if means is None else self._averages.settled(i, count, means[i])
            state.x[i] = field.at_least_floor(i, count)
        diffused = Var(state.diffused.value)
        for k in span(field.channels):
            self._regimes.add_extent(k, extent[k])
            diffused.value += extent[k]
        state.diffused.value = diffused.value
        if means is not None:
            for k in span(field.channels):
                is_averaged = self._regimes.of(k).equals(Regime.AVERAGED)
                state.averaged.value += where(is_averaged, extent[k], 0.0)

    def _stop_short_of_poles(self, extent: Array[Real]) -> None:
        """Steps keep clear of poles, so only a rare, large draw needs this."""
        field, halvings = self._field, Var(Real.of(0))

        def reaches_one() -> Mask:
            for k in span(field.channels):
                extent[k] = maths.finite_or(extent[k], 0.0)
            for i in self._touching.indices():
                self._change[i] = self._state.x[i]
                for k, change in self._touching[i]:
                    self._change[i] += where(self._regimes.is_fast(k), extent[k] * change, 0.0)
            return self._poles.is_reached(self._change) & (halvings.value < _MOST_HALVINGS)

        with while_(reaches_one):
            halvings.value += 1
            for k in span(field.channels):
                extent.masking()[k] = extent[k] / 2

    @subroutine
    def _crosses_zero(self, extent: Array[Real]) -> Mask:
        for k in span(self._field.channels):
            extent[k] = maths.nearest_whole(extent[k] * _GRID) * (1 / _GRID)
        self._field.spread(extent, self._change)
        lowest = Var(Real.of(0))
        for (i,) in self._counts:
            count = where(self._averages.holds(i), 0.0, self._state.x[i] + self._change[i])
            lowest.value = maths.minimum(lowest.value, count)
        return lowest.value < 0

    @subroutine
    def _cut_back(self, extent: Array[Real], count_on_inflow: Mask) -> None:
        """Shorten the extents that overdraw a count. Without inflow, one pass is enough."""
        for i in self._touching.indices():
            supply, demand = Var(self._state.x[i]), Var(Real.of(0))
            for k, change in self._touching[i]:
                flux = extent[k] * change
                supply.value += where(count_on_inflow & (flux > 0), flux, 0.0)
                demand.value -= maths.minimum(flux, 0)
            allowed = maths.minimum(1.0, supply.value / demand.value)
            self._allowed[i] = where(self._averages.holds(i), 1.0, allowed)
        for k in self._changes.indices():
            share = Var(Real.of(1))
            for i, change in self._changes[k]:
                limit = where(extent[k] * change < 0, self._allowed[i], 1.0)
                share.value = maths.minimum(share.value, limit)
            size = maths.floor(abs(extent[k]) * share.value * _GRID) * (1 / _GRID)
            extent.masking()[k] = where(extent[k] < 0, -size, size)
