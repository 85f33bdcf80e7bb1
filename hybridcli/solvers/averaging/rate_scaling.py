"""Slowing the busy reversible reactions of a run that jumps (Chatterjee and Voter 2010).

Under mass action, reactions in equilibrium keep their joint law whatever their speeds, however
they are coupled. So this serves where short-lived species cannot be replaced by their means.
"""

import math

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.averaging.drifting_rates import DriftingRates
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.scalable_pairs import PLAN_COST, linked_pairs
from hybridcli.solvers.averaging.scaling_error import ScalingError
from hybridcli.solvers.output.saving import OutputSaver
from hybridcli.solvers.partition.cost_model import step_cost_in_exact_firings
from hybridcli.solvers.problem.trial import Terms, Trial
from hybridcli.solvers.ssa.scaled_rates import ScaledRates

_BUSY = 1 / 64  # of all firings
_SLOWEST = 1 / 8  # of the other firings: slowing a pair below this would add error for little gain
_LOG_RANGE, _BISECTIONS = 64.0, 12  # for the search of a common factor of the divisors
_LEAST_GAIN = 1.25
_LIKE_GAPS = 0.99, 3  # between later outputs, over the length that a plan was made for
# Costs, credits and pauses are in steps.
_CHECK_COST, _CHECKED_FIRING_COST = 0.25, 0.04  # no firing is checked twice
_LONG_PLAN = 3000  # worth of firings: a plan that holds fewer goes on past outputs
_TERMS = Terms(
    opening_credit=4 * PLAN_COST,
    most_credit=3000,
    proven_credit=1500,
    pause_after_success=0,
    first_pause=0,
    pause_after_failure=100,
    back_off=2,
    longest_pause=2**15,
)


class RateScaling:
    """Plans the factors. They hold until they expire, while every count stays within its band."""

    def __init__(
        self, mean_field: MeanField, criterion: Criterion, scaled: ScaledRates, saver: OutputSaver
    ) -> None:
        state, field = mean_field.structure.state, mean_field.structure.field
        system, program = state.system, state.program
        self._saver, self._drifting = saver, DriftingRates(state, mean_field.structure.jacobian)
        self._state, self._mean_field, self._scaled = state, mean_field, scaled
        self._step_cost = step_cost_in_exact_firings(system)
        self._pairs, self._error = (
            scaled.pairs,
            ScalingError(mean_field, criterion, scaled, self._drifting),
        )
        everything = list(range(len(self._pairs)))
        self._groups = Ragged(
            [(p,) for p in group]
            for group in [*linked_pairs(system, scaled.pairs.rows), everything]
        )
        self._is_paired = Table((float(k in scaled.channels),) for k in range(field.channels))
        self._strides = Table(
            (max((abs(change) for _, change in row), default=0.0),) for row in system.touching
        )
        self._low, self._high = scaled.low, scaled.high
        self._horizon, self._length, self._planned_at = (program.cell(Real) for _ in range(3))
        self._expiry, self._firing_rate = program.cell(Real), program.cell(Real)
        self._trial = Trial(program, _TERMS)
        self._is_busy = program.scratch(Mask, len(self._pairs))
        self._rate, self._divisor = (program.scratch(Real, len(self._pairs)) for _ in range(2))
        self._rates_at_high, self._counts = field.new_extents(), field.new_state()

    @property
    def next_time(self) -> Real:
        return where(self._scaled.is_active, self._expiry.value, math.inf)

    @subroutine
    def review(self, work: Real) -> None:
        """Ends a plan that no longer holds. `work` is that since the last review."""
        scaled, time = self._scaled, self._state.time.value
        self._trial.wait(work)
        scaled.share_left.value = where(scaled.is_active, scaled.share_left.value, 1.0)
        with when(scaled.is_active), when((time >= self._expiry.value) | ~scaled.holds()):
            saved = self._saved(scaled.spared_rate) * (time - self._planned_at.value)
            self._trial.settle(self._trial.credit + saved)
            scaled.restore()

    def prepare_for_events(self) -> None:
        """After one, the pairs have only the rest of the interval in which to relax."""
        self._scaled.restore()
        self._horizon.value = 0

    def may_plan(self, until: Real) -> Mask:
        """For so long at least."""
        may = Var(~self._scaled.is_active & ~self._trial.is_paused())
        if self._drifting:
            with when(may.value):
                for i in span(self._counts.size):  # a rate must not hide behind a count of zero
                    self._counts[i] = self._state.x[i] + self._margin(i, self._state.x[i])
                may.value = self._drifting.are_steady(self._counts, until)
        return may.value

    @subroutine
    def plan(self, horizon: Real, stop: Real) -> None:
        """It may go on past the `horizon`, but not past the `stop`."""
        mean_field, time = self._mean_field, self._state.time.value
        # A plan that replaces another on the way to its horizon serves the same interval.
        length = where(horizon.equals(self._horizon.value), self._length.value, horizon - time)
        self._horizon.value, self._length.value, self._planned_at.value = horizon, length, time
        mean_field.relax_all(length)
        self._set_bands()
        total, others = self._find_busy_pairs()
        self._firing_rate.value = total
        self._expiry.value = expiry = self._find_expiry(horizon, stop)
        lasts = where(expiry.equals(horizon), length, expiry - time)
        bands = self._low.unmasked(), self._high.unmasked()
        self._error.examine(self._is_busy, *bands, maths.minimum(length, lasts), expiry)
        saved = self._saved(self._choose_divisors(others))
        cost = total / self._step_cost
        share_left = (cost - saved + PLAN_COST / lasts) / cost
        pays = (share_left * _LEAST_GAIN < 1) & (time + self._scaled.check_interval.value > time)
        credit = self._trial.credit_for_retry
        with when(~self._trial.settle(where(pays, credit - PLAN_COST, -1.0))):
            self._scaled.share_left.value = share_left
            for p in span(len(self._pairs)):
                self._scaled.scale(p, 1 / self._divisor[p], self._rate[p])

    def _find_expiry(self, horizon: Real, stop: Real) -> Real:
        """The pairs relax between two outputs, so those must stay about as far apart."""
        state = self._state
        wanted = state.time.value + _LONG_PLAN * self._step_cost / self._firing_rate.value
        gaps = (self._length.value * share for share in _LIKE_GAPS)
        expiry = maths.maximum(
            horizon, self._saver.spaced_until(maths.minimum(stop, wanted), *gaps)
        )
        for counts in (self._low, self._high) if self._drifting else ():
            expiry = self._drifting.steady_until(counts.unmasked(), expiry)
        # The next plan is better for having a whole interval ahead.
        return where(expiry < stop, self._saver.last_until(expiry), expiry)

    def _saved(self, spared_rate: Real) -> Real:
        """Per unit time."""
        checks = maths.minimum(
            _CHECK_COST / self._scaled.check_interval.value,
            (self._firing_rate.value - spared_rate) * _CHECKED_FIRING_COST,
        )
        return spared_rate / self._step_cost - checks

    def _set_bands(self) -> None:
        """And the time in which the other channels could carry a count across its margin."""
        field, x, means = (
            self._mean_field.structure.field,
            self._state.x,
            self._mean_field.plan.means,
        )
        for i in span(x.size):
            least, most = maths.minimum(x[i], means[i]), maths.maximum(x[i], means[i])
            self._low[i] = field.at_least_floor(i, least - self._margin(i, least))
            self._high[i] = most + self._margin(i, most)
        field.rates(self._high, field.time_after(0), self._rates_at_high)
        pace = Var(Real.of(0))
        for i in self._mean_field.structure.touching.indices():
            gain, loss = Var(Real.of(0)), Var(Real.of(0))
            for k, change in self._mean_field.structure.touching[i]:
                rate = maths.maximum(self._rates_at_high[k], self._mean_field.rates[k])
                flux = where(Real.of(self._is_paired[k][0]) > 0, 0.0, rate * change)
                gain.value += maths.maximum(flux, 0.0)
                loss.value -= where(self._low[i] > 0, maths.minimum(flux, 0.0), 0.0)
            flux = maths.maximum(gain.value, loss.value)
            pace.value = maths.maximum(pace.value, flux / self._margin(i, x[i]))
        self._scaled.check_interval.value = 1 / pace.value

    def _margin(self, i: Index, count: Real) -> Real:
        """None for a variable that only events change."""
        stride, (share, sigmas) = Real.of(self._strides[i][0]), limits.SCALING_BAND
        spread = fma(abs(count), share, maths.sqrt(abs(count)) * sigmas)
        return where(stride > 0, spread + stride * 2, 0.0)

    def _find_busy_pairs(self) -> tuple[Real, Real]:
        """Returns the rate of all firings, and that of all but theirs."""
        rates, total = self._mean_field.rates, Var(Real.of(0))
        for k in span(self._mean_field.structure.field.channels):
            total.value += rates[k]
        others = Var(total.value)
        for p in span(len(self._pairs)):
            forward, reverse = self._pairs[p]
            self._rate[p] = rate = rates[forward] + rates[reverse]
            self._is_busy[p] = rate > total.value * _BUSY
            others.value -= where(self._is_busy[p], rate, 0.0)
        return total.value, others.value

    def _choose_divisors(self, others: Real) -> Real:
        """Returns the rate of the firings that they spare."""
        for p in span(len(self._pairs)):
            useful = maths.maximum(self._rate[p] / (abs(others) * _SLOWEST), 1.0)
            self._divisor[p] = where(self._is_busy[p], useful, 1.0)
        for group in span(Int.of(len(self._groups.lists) - 1)):
            self._share_tolerance(Int.of(group), self._error.bursts.unmasked())
        self._share_tolerance(Int.of(len(self._groups.lists) - 1), self._error.means.unmasked())
        spared = Var(Real.of(0))
        for p in span(len(self._pairs)):
            spared.value += self._rate[p] * (1 - 1 / self._divisor[p])
        return spared.value

    @subroutine
    def _share_tolerance(self, group: Int, error: Array[Real]) -> None:
        """Lowers the divisors α until the group's errors add up to the tolerance at most.

        The fewest firings are left if α is in proportion to √(rate/error), within its limits.
        """
        level, low, high = Var(Real.of(0)), Var(Real.of(-_LOG_RANGE)), Var(Real.of(_LOG_RANGE))

        def divisor(p: Index, level: Real) -> Real:
            best = maths.sqrt(self._rate[p] / error[p]) * level
            return maths.minimum(maths.maximum(1.0, best), self._divisor[p])

        for _ in span(Int.of(_BISECTIONS)):
            middle, spent = (low.value + high.value) / 2, Var(Real.of(0))
            tried = maths.by_name("exp", middle)
            for (p,) in self._groups[group]:
                excess = divisor(p, tried) - 1
                spent.value += where(excess > 0, excess * error[p], 0.0)
            fits = spent.value <= 1
            level.value = where(fits, tried, level.value)
            low.value, high.value = where(fits, middle, low.value), where(fits, high.value, middle)
        for (p,) in self._groups[group]:
            self._divisor[p] = divisor(p, level.value)
