"""When a slow channel fires while the state moves.

The next firing comes when the integral of the slow propensities, the hazard, reaches an exponential
threshold. One threshold for all channels is equal in law to one each. The integral is taken along
the step's mean path, plus a margin for what the noise may add, and a firing is accepted with the
true hazard's share of that bound (thinning: Lewis and Shedler 1979). So a firing depends on the
noise before it, and nothing depends on a firing that has yet to come.
"""

from typing import NamedTuple

from hybridcli.jit import (
    Int,
    Mask,
    Real,
    Table,
    Var,
    each_lane,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.model.network import LARGEST_EXACT_COUNT
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.coupling.steep_laws import SteepLaws
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.critical import CriticalChannels
from hybridcli.solvers.problem.hermite import HermiteCubic
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.ssa.firing import Firing

_MOST_DRAWS = 2**16  # a call must return
_BOUND_BROKEN = (
    "A slow reaction responds so sharply to a diffusing count that its rate often outran the "
    "bound set for a step. The missed firings were made up, but their number and times are "
    "approximate. A smaller --delta avoids that."
)


class Arrival(NamedTuple):
    """Where the hazard ends a step."""

    is_reached: Mask  # whether the integral reaches its threshold within the step
    share: Real  # of the step, up to there
    bound: Real  # on the hazard there


class IntegratedHazard:
    """The paper's internal times T and thresholds J. Without channels it writes no code."""

    def __init__(
        self,
        state: RunState,
        critical: CriticalChannels,
        averages: Averages,
        field: VectorField,
        jacobian: Jacobian,
        steep_laws: SteepLaws,
    ) -> None:
        system, program = state.system, state.program
        self._state, self._critical, self._field, self._jacobian = state, critical, field, jacobian
        self._averages = averages
        self._partial_sums = field.new_extents()
        self._steep_laws, self._variance = steep_laws, field.new_state()
        self._firing = Firing(state)
        self._readers = Table((k,) for k in range(field.channels) if jacobian.reads[k])
        self._noisy = Table((i,) for i in system.counts if any(system.may_diffuse))
        self._has_threshold = program.cell(Mask)
        self._remaining = program.cell(Real)  # J − T
        self._margin = program.cell(Real)
        self._made_up = program.cell(Real)

    @property
    def margin(self) -> Real:
        return self._margin.value

    def draw_first_threshold(self) -> None:
        """At a run's first step. Before that it must draw the same with or without this code."""
        if self._field.channels:
            with when(~self._has_threshold.value, rare=True):
                self._remaining.value = self._state.stream.exponential()
                self._has_threshold.value = True

    def bound(self, h: Real) -> Real:
        """Set the margin for a step of `h`. Returns `h`, or less where the hazard is too steep."""
        if not self._field.channels:
            return h
        if self._steep_laws:
            h = self._within_smooth_range(h)
        self._set_margin(h)
        margin, step = self._margin.value, Var(h)
        widest = self._field.start[self._field.hazard] * limits.WIDEST_MARGIN
        with when((margin > widest) & (margin * h > limits.NEGLIGIBLE_FIRINGS), rare=True):
            steady, rare = widest / margin, limits.NEGLIGIBLE_FIRINGS / (margin * h)
            step.value *= maths.maximum(steady * steady, maths.sqrt(rare * maths.sqrt(rare)))
            self._set_margin(step.value)
        return step.value

    def integrate(self, attempt: Attempt) -> Arrival:
        if not self._field.channels:
            return Arrival(Mask.of(False), Real.of(1), Real.of(0))
        return Arrival(*self._integrate(attempt.path, attempt.h))

    def fire(self, arrival: Arrival) -> None:
        """Fire one slow channel or, by thinning, none; and draw the next threshold."""
        if self._field.channels:
            stream, total = self._state.stream, self._sum_propensities()
            has_margin = (self._margin.value > 0) | self._averages.is_active
            ceiling = maths.maximum(total, where(has_margin, arrival.bound, 0.0))
            self._fire_at(stream.uniform() * ceiling, total)
            self._remaining.value = stream.exponential()

    def check_bound(self, arrival: Arrival, h: Real) -> Mask:
        """After a step of `h`: whether the hazard outran its bound. If so, fire what was missed."""
        if not len(self._noisy):
            return Mask.of(False)
        can_break, has_broken = Var(Mask.of(False)), Var(Mask.of(False))
        for (k,) in self._readers:
            can_break.value |= self._critical[k]
        with when(can_break.value):
            total = self._sum_propensities()
            with when(total > arrival.bound * (1 + limits.BOUND_SLACK), rare=True):
                # The excess grew from nothing, so by the trapezoid rule it acted for h/2.
                self._make_up(h / 2 * (1 - maths.maximum(arrival.bound, 0) / total), total)
                has_broken.value = True
        return has_broken.value

    @subroutine
    def _make_up(self, duration: Real, hazard: Real) -> None:
        """The direct method on the slow channels, while time stands still."""
        state, left, total, draws = self._state, Var(duration), Var(hazard), Var(Real.of(0))

        def fires_again() -> Mask:
            left.value -= state.stream.exponential() / total.value
            return (left.value > 0) & (draws.value < _MOST_DRAWS)

        going = Var(fires_again())
        with while_(lambda: going.value):
            self._fire_at(state.stream.uniform() * total.value, total.value)
            draws.value += 1
            total.value = self._sum_propensities()
            going.value = fires_again() & ~self._averages.is_active
        self._made_up.value += draws.value
        many = fma(state.jumps.value, limits.SHARE_MADE_UP, limits.FEW_MADE_UP)
        state.warnings.give(_BOUND_BROKEN, self._made_up.value > many)

    @subroutine
    def _within_smooth_range(self, longest: Real) -> Real:
        """A step in which what lies beyond the margin is small beside each rate, or negligible."""
        field, jacobian, laws, x = self._field, self._jacobian, self._steep_laws, self._state.x
        h, going = Var(longest), Var(Mask.of(False))
        for (k,) in laws.channels:
            going.value |= field.waiting[k]
        with when(going.value):
            field.rates(x, self._state.time.value, self._partial_sums)
        with while_(lambda: going.value):
            for (i,) in laws.variables:
                settling = fma(jacobian.restoring_rate[i], h.value * 2, 1.0)
                self._variance[i] = jacobian.variance_rate[i] * h.value / settling
            is_abrupt = Var(Mask.of(False))
            for k, rate in laws.tail_rates(x, jacobian.values, self._variance):
                allowed = maths.maximum(self._partial_sums[k], limits.NEGLIGIBLE_FIRINGS / h.value)
                is_abrupt.value |= field.waiting[k] & (rate > allowed)
            going.value = is_abrupt.value
            h.value *= where(is_abrupt.value, 1 / 3, 1.0)
        return h.value

    @subroutine
    def _set_margin(self, h: Real) -> None:
        jacobian, spread = self._jacobian, Var(Real.of(0))
        for (i,) in self._noisy:
            sensitivity = jacobian.hazard_sensitivity[i]
            with when((sensitivity > 0).any()):
                variance = (
                    jacobian.variance_rate[i] * h / fma(jacobian.relaxation_rate[i], h / 4, 1.0)
                )
                # Steps short enough to follow the noise of so large a count could not change it.
                variance = where(self._state.x[i] > LARGEST_EXACT_COUNT, 0.0, variance)
                spread.value = fma(sensitivity, maths.sqrt(variance), spread.value)
        self._margin.value = spread.value * limits.MARGIN_SIGMAS

    @subroutine
    def _integrate(self, path: MeanPath, h: Real) -> tuple[Mask, Real, Real]:
        hazard, remaining = self._field.hazard, self._remaining.value
        rates = self._field.start[hazard], path.end_velocity[hazard], path.extent[hazard] / h
        # Averaged species may jump to new means within a step, so the larger end bounds all of it.
        highest = maths.maximum(*rates) * limits.AVERAGED_MARGIN
        bounds = (where(self._averages.is_active, highest, rate) for rate in rates)
        first, last, total = ((bound + self._margin.value) * h for bound in bounds)
        is_reached = remaining < total
        self._remaining.value = remaining - maths.maximum(0.0, total)
        guess = where(is_reached, remaining / total, 1.0)
        share, slope = HermiteCubic(first, last, total).reaching(remaining, guess, is_reached)
        return is_reached, share, slope / h

    @subroutine
    def _sum_propensities(self) -> Real:
        """Of the slow channels, keeping the partial sums."""
        state, sums = self._state, self._partial_sums
        self._field.propensities(sums)
        total = Var(Real.of(0))
        for k in span(self._field.channels):
            total.value += where(self._critical[k], sums[k], 0.0)
            sums[k] = total.value
        state.fail(~maths.is_finite(total.value), Status.RATE_NOT_FINITE)
        return total.value

    @subroutine
    def _fire_at(self, target: Real, total: Real) -> None:
        state, chosen = self._state, Var(Int.of(0))
        for k in span(self._field.channels - 1):
            chosen.value += where(self._partial_sums[k] <= target, Int.of(1), 0)
        for averages in self._averages.by_lane():
            counts = self._averages.for_guards() if averages else state.x
            with each_lane(target < total):
                self._firing.apply(chosen.value, counts, state.time.value)
                state.jumps.value += 1
            if averages:
                self._averages.note_firing(chosen.value, counts)
