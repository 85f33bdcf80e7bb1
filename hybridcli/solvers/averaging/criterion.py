"""The error of averaging.

The criterion: what averaging leaves out may shift no mean, and change no sd, by more than a small
share of that sd. All of it is estimated from the linear response W⁻¹ = (I − τJ)⁻¹ of the flowing
channels, which says where an added molecule is once the fast modes have relaxed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from hybridcli.jit import (
    Index,
    Int,
    Mask,
    Real,
    Var,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.corrections import Corrections
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.noise_lag import NoiseLag
from hybridcli.solvers.averaging.shifts import PROBE_MARGIN, PROBES, Shifts
from hybridcli.solvers.langevin.curvature import Curvature
from hybridcli.solvers.partition.averages import Averages, averaging_tolerance
from hybridcli.solvers.problem.run_state import RunState

_HOPELESS = 8  # times the tolerance: a shift that more probes would not make small
_NOTABLE = 1 / 16  # of the largest response: a group's total could fall so far within a plan
_LEFT_FOR_STEPS = 0.25  # of the tolerance, at least


class Verdict(NamedTuple):
    """On a plan. The changes are those of a count, relative to it, that outdate the corrections."""

    passes: Mask
    lags: Mask  # whether noise would join the means too late, so that τ must be shorter
    lead: Real  # how long exact jumps take to restore the law of the scarce species
    step_scale: Real  # what τ must count as for the steps
    tolerable_change: Real
    tolerable_lone_change: Real  # of a lone species
    longest_lead: Real  # beyond which those jumps would add too much noise before an event


class AveragingError:
    """Examines a plan. What breaks the criterion is marked in `must_jump` and `is_barred`."""

    def __init__(
        self,
        state: RunState,
        averages: Averages,
        mean_field: MeanField,
        corrections: Corrections,
        shifts: Shifts,
    ) -> None:
        system, program, field = state.system, state.program, mean_field.field
        self._state, self._averages = state, averages
        self._mean_field, self._corrections = mean_field, corrections
        self._field, self._lu = field, mean_field.lu
        self._shifts, self._probes = shifts, shifts.probes
        self._curvature = Curvature(field, mean_field.jacobian)
        self._lag = NoiseLag(state, averages, mean_field, self._probes, self._curvature)
        self._is_marked = program.scratch(Mask, field.flows)

        self.must_jump = program.scratch(Mask, field.flows)
        self.is_barred, self.has_flowing_total = (
            program.scratch(Mask, system.size) for _ in range(2)
        )
        self.variance_rate, self.inherited_rate = field.new_state(), field.new_state()
        self.lifetime, self.stiffness, self._variance = (
            field.new_state().masking() for _ in range(3)
        )
        # The mean of a scarce species below which its group holds no molecule.
        self.least_whole = field.new_state().masking()
        self._burst, self._doubt_of_steps = field.new_extents().masking(), field.new_extents()
        self._vector, self._other = field.new_state(), field.new_state()

    def examine(self, tau: Real, length: Real, horizon: Real, step_scale_so_far: Real) -> Verdict:
        size, averages, mean_field = self._state.system.size, self._averages, self._mean_field
        for k in span(self._field.flows):
            self.must_jump[k], self._burst[k] = False, 0
        for i in span(size):
            self.is_barred[i] = self.has_flowing_total[i] = False
        self._measure_scarce_lifetimes(tau)
        mean_field.factorise(tau)
        lead, lags = Var(Real.of(0)), Var(Mask.of(False))
        for i in span(Int.of(size)):
            with when(averages.holds(i)):
                self._examine_response(i, tau, length)
                lags.value |= self._lag.examine_restoring(i, tau, self._vector, self.must_jump)
                self._examine_readers(i, length)
                rarity = -maths.log(maths.maximum(maths.minimum(mean_field.means[i], 1.0), 1e-9))
                lifetimes = where(mean_field.means[i] > 0, rarity, 0.0) + limits.RESTORING_LIFETIMES
                lead.value += where(mean_field.is_scarce(i), self.lifetime[i] * lifetimes, 0.0)

        passes, bounds = Var(~self._has_marks()), [Var(Real.of(1)) for _ in range(4)]
        with when(passes.value):
            self._correct(tau)
            self._measure_noise()
            self._lag.measure_doubt(tau)
            resolved = self._examine_steps(tau, step_scale_so_far)
            is_late, *values = self._weigh_shifts(tau, horizon, resolved)
            lags.value |= is_late
            values.append(self._examine_abundant_counts(tau))
            for bound, value in zip(bounds, values, strict=True):
                bound.value = value
            passes.value = ~self._has_marks()
        return Verdict(passes.value, lags.value, lead.value, *(bound.value for bound in bounds))

    def _correct(self, tau: Real) -> None:
        corrections, mean_field = self._corrections, self._mean_field
        for i in span(self._variance.size):
            self._variance[i] = self._stationary_variance(i)
        corrections.make(tau, self.lifetime, self._variance, self.least_whole)
        # The noise that a nonlinear species passes on is known only roughly.
        for i in mean_field.readers.indices():
            for k, _, _ in mean_field.readers[i]:
                is_bursty = self._burst[k] > averaging_tolerance(self._state) * 5
                self.is_barred[i] |= corrections.is_nonlinear[i] & is_bursty

    def _weigh_shifts(
        self, tau: Real, horizon: Real, resolved: Real
    ) -> tuple[Mask, Real, Real, Real]:
        """Bars what is most at fault if they are too large. Returns parts of a `Verdict`."""
        corrections, shifts = self._corrections, self._shifts
        tolerance = averaging_tolerance(self._state)
        shifts.prepare(horizon, self.inherited_rate, tau)
        rough = shifts.largest(corrections.doubt.unmasked(), horizon) / tolerance
        with when((rough > 1 - _LEFT_FOR_STEPS) & (rough < _HOPELESS)):
            shifts.refine(horizon)
        errors = corrections.doubt, self._doubt_of_steps, corrections.bias, corrections.followed
        by_doubt, by_steps, by_bias, by_followed = (
            shifts.largest(error.unmasked(), horizon) for error in errors
        )
        by_lag = shifts.largest(self._lag.doubt, horizon)
        # Steps get what is left of the tolerance, and their error falls at least as they do.
        left = tolerance - by_doubt - maths.minimum(by_lag, tolerance / 2)
        is_small = left >= maths.minimum(by_steps, tolerance * _LEFT_FOR_STEPS)
        with when(~(is_small & maths.is_finite(by_bias + by_followed))):
            self._bar_the_worst()
        return (
            by_lag > tolerance / 2,
            resolved * left / by_steps,
            tolerance / fma(by_followed, limits.DOUBT_OF_CORRECTIONS, by_bias),
            maths.sqrt(tolerance / (by_followed * 2)),
        )

    def _examine_abundant_counts(self, tau: Real) -> Real:
        """Their `stiffness` with the scarce species at their means, and the longest lead.

        Jumps that are made while time stands still repeat noise that the steps have added.
        """
        mean_field, averages, passed_on = self._mean_field, self._averages, self._other
        is_seen = self._state.system.has_state_triggers
        any_scarce, matters = Var(Mask.of(False)), Var(Mask.of(is_seen))
        for i in span(passed_on.size):
            any_scarce.value |= mean_field.is_scarce(i)
            matters.value |= averages.holds(i) & ~mean_field.is_scarce(i)
        self._mark_changers(mean_field.is_scarce)
        is_probed = any_scarce.value & matters.value
        with when(is_probed):
            mean_field.factorise_scarce(tau)
            self._probes.measure_variance_rate(self._is_marked, PROBES, passed_on)

        repeated = Var(Real.of(0))
        for i in mean_field.readers.indices():
            is_scarce, noise = mean_field.is_scarce(i), where(is_probed, passed_on[i], 0.0)
            share = noise / where(is_scarce, mean_field.means[i] + 1, self._shifts.variance[i])
            repeated.value = maths.maximum(repeated.value, share)
            # What binds a scarce partner is soon given back, so its slope says little.
            rate = Var(noise * PROBE_MARGIN / (mean_field.means[i] * 2))
            for k, position, change in mean_field.readers[i]:
                is_direct = mean_field.flows[k] & ~self._is_marked[k]
                rate.value -= where(is_direct, mean_field.slopes[position] * change, 0.0)
            rate.value = maths.minimum(rate.value, mean_field.relaxation_rates[i])
            self.stiffness[i] = where(averages.holds(i) & ~is_scarce, rate.value, 0.0)
        longest_lead = averaging_tolerance(self._state) * 2 / repeated.value
        return longest_lead if is_seen else Real.of(math.inf)

    @subroutine
    def _has_marks(self) -> Mask:
        marked = Var(Mask.of(False))
        for i in span(self.is_barred.size):
            marked.value |= self.is_barred[i]
        for k in span(self.must_jump.size):
            marked.value |= self.must_jump[k]
        return marked.value

    def _measure_scarce_lifetimes(self, tau: Real) -> None:
        """With the other species held still: those carry their own noise, which a mean follows."""
        mean_field = self._mean_field
        mean_field.factorise_scarce(tau)
        for i in span(Int.of(self.lifetime.size)):
            with when(mean_field.is_scarce(i)):
                self.lifetime[i] = self._respond(Int.of(i), tau)
                self.least_whole[i] = maths.maximum(self._vector[i] / 2, limits.TRACE)

    @subroutine
    def _respond(self, i: Int, tau: Real) -> Real:
        """How long the species remembers a fluctuation. Leaves row i of W⁻² in `_vector`."""
        response = self._vector
        self._mean_field.unit_vector(i, response)
        self._lu.solve_transposed(response)
        once = response[i]
        self._lu.solve_transposed(response)
        return abs(once - response[i]) * tau

    def _examine_response(self, i: Index, tau: Real, length: Real) -> None:
        """How the mean of the species answers each firing.

        A channel may flow only if one firing moves a scarce mean as little as it does a count that
        may diffuse. That keeps the total of a few molecules whole, whatever forms they take.
        """
        mean_field, response = self._mean_field, self._vector
        lifetime = self._respond(Int.of(i), tau)
        self.lifetime[i] = where(mean_field.is_scarce(i), self.lifetime[i], lifetime)
        self._variance[i] = self._stationary_variance(i)
        with when(mean_field.is_scarce(i)):
            largest = (
                mean_field.means[i]
                * averaging_tolerance(self._state)
                * (limits.LARGEST_RESPONSE / limits.AVERAGING_ERROR)
            )
            for k in mean_field.changes.indices():
                matters = mean_field.flows[k] & (mean_field.rates[k] * length >= 1)
                change = abs(mean_field.changes.dot(k, response))
                self.must_jump.masking()[k] |= matters & ~(change <= largest)
                self.has_flowing_total.masking()[i] |= matters & (change > largest * _NOTABLE)

    def _stationary_variance(self, i: Index) -> Real:
        """With the other species fixed. Under mass action it is the mean."""
        mean_field, variance_rate = self._mean_field, Var(Real.of(0))
        for k, change in mean_field.touching[i]:
            rate = where(mean_field.flows[k], mean_field.rates[k], 0.0)
            variance_rate.value += rate * fma(self._burst[k], 2.0, 1.0) * (change * change)
        return variance_rate.value / (mean_field.relaxation_rates[i] * 2)

    def _examine_readers(self, i: Index, length: Real) -> None:
        """A reader fires in bursts of mean size B, while one molecule of the species lasts.

        A slow reader sees only the mean, so it loses 2B of its variance. A flowing one keeps that,
        but as Gaussian noise, so its products must hold many bursts.
        """
        mean_field, tolerance = self._mean_field, averaging_tolerance(self._state)
        for k, position, change in mean_field.readers[i]:
            slope, rate = abs(mean_field.slopes[position]), mean_field.rates[k]
            burst = (
                slope * self.lifetime[i] * where(rate > 0, slope * self._variance[i] / rate, 1.0)
            )
            consumes = Real.of(change) < 0
            with when(~mean_field.flows[k]):
                # One that consumes it has no burst, and its share of the exits is corrected for.
                largest = tolerance * where(
                    consumes, limits.LARGEST_SLOW_SHARE / limits.AVERAGING_ERROR, 0.5
                )
                self.is_barred.masking()[i] |= ~(burst <= largest) & (
                    rate * self._state.end > tolerance
                )
            burst = maths.maximum(burst - where(consumes, 1.0, 0.0), 0.0)
            is_channel = Int.of(k) < self._field.channels  # a rate rule makes no molecules
            with when(mean_field.flows[k] & is_channel & (burst > tolerance) & (rate > 0)):
                self._burst[k] += where(consumes, 0.0, burst)
                share = burst / (burst + 1)
                fewest = burst * share * share * share * (4.5 * limits.LARGEST_SKEWNESS**-2)
                too_few = Var(rate * length < fewest)
                for j, amount in mean_field.changes[Int.of(k)]:
                    is_internal = consumes & self._averages.holds(j)
                    too_few.value |= ~is_internal & (mean_field.means[j] < fewest * abs(amount))
                self.is_barred.masking()[i] |= too_few.value

    def _examine_steps(self, tau: Real, longest: Real) -> Real:
        """A step allows for the noise within it, but only roughly in the modes that relax there.

        Returns the time scale of the steps, which also resolve the species that are not averaged.
        """
        mean_field, field, doubt = self._mean_field, self._field, self._doubt_of_steps
        noise, unseen = self._vector, self._other
        field.combine(doubt, [])
        if not self._curvature:
            return tau
        fastest = Var(1 / maths.minimum(tau, longest))
        for i in span(noise.size):
            rate = where(self._averages.holds(i), 0.0, mean_field.relaxation_rates[i])
            fastest.value = maths.maximum(fastest.value, rate)
        resolved, (least, rise) = 1 / fastest.value, limits.DOUBT_OF_UNSEEN_NOISE
        mean_field.factorise(resolved)
        for _ in span(Int.of(PROBES)):
            self._probes.draw(mean_field.flows.unmasked(), noise)
            for i in span(noise.size):
                noise[i] *= where(
                    self._averages.holds(i),
                    maths.minimum(resolved * 2 / (tau * limits.LAG), 1.0),
                    1.0,
                )
            self._lu.solve(noise)
            self._curvature.find_unseen_noise(self._lu, noise, unseen)
            field.combine(noise, [(1.0, unseen)])
            self._lu.solve(noise)
            scale = maths.sqrt(resolved * 2)  # the factors are those of a step twice as long
            field.combine(noise, [(scale * (least + rise), unseen), (scale * -rise, noise)])
            self._curvature.add(mean_field.means.unmasked(), noise, field.time_after(0), doubt)
        for k in span(field.flows):
            doubt[k] = where(mean_field.flows[k], doubt[k] * (1 / PROBES), 0.0)
        return resolved

    def _measure_noise(self) -> None:
        """The variance that each species gains, net of what relaxation undoes."""
        mean_field, is_averaged = self._mean_field, self._is_marked
        self._mark_changers(self._averages.holds)
        self._probes.measure_variance_rate(is_averaged, PROBES, self.variance_rate)
        self._probes.measure_variance_rate(mean_field.flows.unmasked(), PROBES, self.inherited_rate)
        for i in mean_field.touching.indices():
            self.variance_rate[i] *= PROBE_MARGIN
            for k, change in mean_field.touching[i]:
                diffuses = mean_field.flows[k] & ~is_averaged[k]
                self.variance_rate[i] += where(
                    diffuses, mean_field.rates[k] * (change * change), 0.0
                )

    def _mark_changers(self, is_chosen: Callable[[Index], Mask]) -> None:
        """The flowing channels that change a chosen species."""
        mean_field = self._mean_field
        for k in span(self._field.flows):
            self._is_marked[k] = False
        for i in mean_field.touching.indices():
            for k, _ in mean_field.touching[i]:
                self._is_marked[k] |= is_chosen(i) & mean_field.flows[k]

    def _bar_the_worst(self) -> None:
        blame, worst = self._corrections.blame, Var(Real.of(0))
        for i in span(blame.size):
            worst.value = maths.maximum(worst.value, blame[i])
        for i in span(blame.size):
            is_worst = ~(blame[i] < worst.value / 3) & self._averages.holds(i)
            self.is_barred.masking()[i] |= is_worst
