"""A slow firing while species are averaged: it takes or adds whole molecules, in whatever form."""

from typing import Protocol

from hybridcli.jit import Mask, Real, Var, maths, span, subroutine, when, where, while_
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import PartialFactors, Structure
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regimes


class Relaxation(Protocol):
    """Completes the critical firings of a step."""

    def absorb_firings(self) -> None:
        """After they have been drawn."""


class NoRelaxation:
    """Where nothing is averaged, a firing has changed the state by itself."""

    def absorb_firings(self) -> None:
        pass


class ScarceRelaxation:
    """Lets the channels of the scarce species spread what a firing has changed in them.

    A mean of 0.02 that loses a molecule is thus made good from the rest of its group at once.
    """

    def __init__(self, structure: Structure, regimes: Regimes, averages: Averages) -> None:
        self._state, self._regimes, self._averages = structure.state, regimes, averages
        self._field, self._jacobian, field = structure.field, structure.jacobian, structure.field
        self._factors = PartialFactors(structure, averages.is_scarce)
        self._fired, self._left, self._sum = (
            averages.last_firing,
            field.new_state(),
            field.new_state(),
        )
        self._extent = field.new_extents()

    @subroutine
    def absorb_firings(self) -> None:
        averages, x = self._averages, self._state.x
        with when(averages.is_active):
            averages.take_firings()
            changes_scarce = Var(Mask.of(False))
            for i in span(x.size):
                changes_scarce.value |= averages.is_scarce(i) & ~self._fired[i].equals(0)
            with when(changes_scarce.value):
                self._relax()
            with when(~changes_scarce.value):
                for i in span(x.size):
                    x[i] = self._field.at_least_floor(i, x[i] + self._fired[i])

    def _relax(self) -> None:
        """The other species take what reaches them, and answer it in the steps that follow.

        So does a group's total that relaxes in about τ, unless a mean would be left negative.
        """
        field, averages, x = self._field, self._averages, self._state.x
        slowest = averages.plan.relaxation_window.value / 2
        h = Var(maths.minimum(slowest, averages.plan.time_scale.value / limits.SCARCE_SEPARATION))
        deficit, going = Var(Real.of(0)), Var(Mask.of(True))
        with while_(lambda: going.value.any()):  # in all lanes, since it spoils those left out
            deficit.value = self._spread(h.value)
            going.value = (deficit.value > limits.SMALL_DEFICIT) & (h.value < slowest)
            h.value = where(going.value, slowest, h.value)
        # Rounding can leave an empty group a trace, which must not fire as if it were a molecule.
        for i in span(x.size):
            self._fired[i] = where(deficit.value < 0.5, self._fired[i], 0.0)
        with when(deficit.value < 0.5):
            for i in span(x.size):
                count = self._sum[i]
                settled = self._averages.settled(i, count, maths.maximum(count, 0.0))
                x[i] = field.at_least_floor(i, settled)
            for k in span(field.channels):
                self._regimes.add_extent(k, self._extent[k])

    def _spread(self, h: Real) -> Real:
        """Leaves the extents, and the counts after them in `_sum`. Returns what those lack."""
        field, factors, x = self._field, self._factors, self._state.x
        factors.factorise(h, field.flowing, self._jacobian.values)
        for i in span(x.size):
            self._left[i] = where(self._averages.is_scarce(i), self._fired[i], 0.0)
        factors.integrate_fast_part(self._left, self._sum)
        field.combine(self._extent, [])
        self._jacobian.add_response(field.flowing, factors.slopes, h, self._sum, self._extent)
        field.spread(self._extent, self._sum)
        deficit = Var(Real.of(0))
        for i in span(x.size):
            self._sum[i] += x[i] + self._fired[i]
            deficit.value -= where(self._averages.holds(i), maths.minimum(self._sum[i], 0.0), 0.0)
        return deficit.value
