"""How the averaged species answer single firings, and the errors that follow from that.

With W = I − τJ of the flowing channels, W⁻² is what is left of an added molecule once the fast
modes have relaxed, and τ(W⁻¹ − W⁻²) is how long it has stayed in them.
"""

import math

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
from hybridcli.solvers.averaging.budget import PER_VARIANCE, ErrorBudget, Source
from hybridcli.solvers.averaging.mean_field import MeanField, PartialFactors
from hybridcli.solvers.langevin.sparse_lu import Factors
from hybridcli.solvers.partition.averages import averaging_tolerance

_NOTABLE = 1 / 16  # of the largest response: a group's total could fall so far within a plan


class Responses:
    """Gives each averaged species its lifetime, and charges the bursts of each channel."""

    def __init__(self, mean_field: MeanField, budget: ErrorBudget) -> None:
        structure = self._structure = mean_field.structure
        self._mean_field, self._plan, self._budget = mean_field, mean_field.plan, budget
        self._state, self._field = state, field = structure.state, structure.field
        self._factors = Factors(structure.lu)
        self._averaged_factors = PartialFactors(structure, self._plan.holds.__getitem__)
        self._scarce_factors = PartialFactors(structure, self._plan.is_scarce)
        self._left, self._dwell, self._noise = (
            field.new_state(),
            field.new_state(),
            field.new_extents(),
        )
        # How long a species remembers a fluctuation. The second is that of its fast mode alone.
        self.lifetime, self.fast_lifetime = field.new_state().masking(), field.new_state().masking()
        # The mean of a scarce species below which its group holds no molecule.
        self.least_whole = field.new_state().masking()
        self.has_flowing_total = state.program.scratch(Mask, state.system.size).masking()
        # The rate at which an abundant count relaxes, and the noise that scarce species pass on.
        self.stiffness, self.passed_on = field.new_state().masking(), field.new_state().masking()

    @subroutine
    def examine(self, tau: Real, length: Real) -> None:
        plan, slopes = self._plan, self._mean_field.slopes
        self._factors.factorise(tau, plan.flows, slopes)
        for factors in (self._averaged_factors, self._scarce_factors):
            factors.factorise(tau, plan.flows.unmasked(), slopes)
        for i in span(Int.of(self.lifetime.size)):
            self.has_flowing_total[i] = False
            self.lifetime[i] = self.least_whole[i] = self.stiffness[i] = self.passed_on[i] = 0
            with when(plan.holds[i] | self._state.system.has_state_triggers):
                self._examine_with_others_still(i, tau)
            with when(plan.holds[i]):
                self._respond_to_species(i, self._factors, tau)
                self.lifetime[i] = where(plan.is_scarce(i), self.lifetime[i], abs(self._dwell[i]))
                with when(plan.is_scarce(i)):
                    self._require_whole_totals(i, length)
                self._examine_restoring(i, tau)
                dwell = self._dwell[i]
                self._factors.solve_transposed(self._dwell)
                # In a mode of rate λ, a species of own rate r dwells for r/λ².
                own_rate = self._mean_field.relaxation_rates[i]
                self.fast_lifetime[i] = maths.sqrt(abs(dwell - self._dwell[i]) / own_rate)
        for k in span(Int.of(self._field.channels)):
            reads_averaged = Var(Mask.of(False))
            for i, _ in self._structure.reads[k]:
                reads_averaged.value |= plan.holds[i]
            with when(reads_averaged.value & (self._mean_field.rates[k] > 0)):
                self.charge_bursts(Int.of(k), self._burst(k, tau), length)

    def _respond_to_species(self, i: Index, factors: Factors, tau: Real) -> None:
        self._field.combine(self._left, [])
        self._left[i] = 1
        self._respond(factors, tau)

    @subroutine
    def _respond(self, factors: Factors, tau: Real) -> None:
        """From the slopes of a quantity in `_left`, to its answer to each added molecule."""
        field = self._field
        factors.solve_transposed(self._left)
        field.combine(self._dwell, [(tau, self._left)])
        factors.solve_transposed(self._left)
        field.combine(self._dwell, [(1.0, self._dwell), (-tau, self._left)])

    def _examine_with_others_still(self, i: Index, tau: Real) -> None:
        """Only scarce species move. The others carry their own noise, which a mean follows."""
        mean_field, plan, changes = self._mean_field, self._plan, self._structure.changes
        self._respond_to_species(i, self._scarce_factors, tau)
        self.lifetime[i] = abs(self._dwell[i])
        self.least_whole[i] = maths.maximum(self._left[i] / 2, limits.TRACE)
        passed_on, rate = Var(Real.of(0)), Var(Real.of(0))
        for k in changes.indices():
            self._noise[k] = change = where(plan.flows[k], changes.dot(k, self._left), 0.0)
            passed_on.value += where(
                mean_field.changes_scarce(k), mean_field.rates[k] * change * change, 0.0
            )
        for k, position, _ in self._structure.readers[i]:
            with when(Mask.of(Int.of(k) < self._field.channels)):
                rate.value -= mean_field.slopes[position] * self._noise[k]
        self.passed_on[i] = passed_on.value
        self.stiffness[i] = where(plan.is_abundant(i), maths.maximum(rate.value, 0.0), 0.0)

    def _require_whole_totals(self, i: Index, length: Real) -> None:
        """A channel may flow only if one firing moves a scarce mean as little as it does a count
        that may diffuse. That keeps the total of a few molecules whole, whatever forms they take.
        """
        plan, budget, changes = self._plan, self._budget, self._structure.changes
        scale = averaging_tolerance(self._state) / limits.AVERAGING_ERROR
        largest = plan.means[i] * scale * limits.LARGEST_RESPONSE
        for k in changes.indices():
            matters = plan.flows[k] & (self._mean_field.rates[k] * length >= 1)
            change = abs(changes.dot(k, self._left))
            budget.due_to_flowing(k, budget.require(~matters | (change <= largest)))
            self.has_flowing_total[i] |= matters & (change > largest * _NOTABLE)

    def _examine_restoring(self, i: Index, tau: Real) -> None:
        """Slow channels restore a mean too late, which inflates the variance of flowing noise by
        their rate times the lag. The remedy for a scarce species is that the noise jumps instead.
        """
        mean_field, plan, budget = self._mean_field, self._plan, self._budget
        changes, noise, restoring = self._structure.changes, self._noise, Var(Real.of(0))
        for k, position, _ in self._structure.readers[i]:
            with when((~plan.flows[k]).any()):  # which no rule does
                rate = mean_field.slopes[position] * changes.dot(k, self._left)
                restoring.value += where(plan.flows[k], 0.0, rate)
        with when(abs(restoring.value) > 0):
            flowing, total = Var(Real.of(0)), Var(Real.of(1e-200))
            for k in changes.indices():
                change = changes.dot(k, self._left)
                noise[k] = mean_field.rates[k] * change * change
                flowing.value += where(plan.flows[k], noise[k], 0.0)
                total.value += noise[k]
            inflation = abs(restoring.value) * tau * limits.LAG * flowing.value / total.value
            error = budget.charge(Source.LATE_RESTORING, inflation * PER_VARIANCE)
            budget.due_to_time_scale(where(plan.is_scarce(i), 0.0, error))
            for k in changes.indices():
                is_main = plan.flows[k] & (noise[k] * self._field.channels >= flowing.value)
                budget.due_to_flowing(k, where(is_main & plan.is_scarce(i), error, 0.0))

    def _burst(self, k: Index, tau: Real) -> Real:
        """B, where the fast fluctuations of its rate give a channel the Fano factor 1 + 2B.

        Each firing of a channel j causes g_j of them, so 2B·a = Σ a_j g_j² + 2a·g of its own.
        """
        mean_field, changes, excess = self._mean_field, self._structure.changes, Var(Real.of(0))
        self._field.combine(self._left, [])
        for i, position in self._structure.reads[k]:
            self._left[i] = where(self._plan.holds[i], mean_field.slopes[position], 0.0)
        self._respond(self._averaged_factors, tau)
        for j in changes.indices():
            caused = changes.dot(j, self._dwell)
            excess.value = fma(mean_field.rates[j], caused * caused, excess.value)
        return excess.value / (mean_field.rates[k] * 2) + changes.dot(k, self._dwell)

    @subroutine
    def charge_bursts(self, k: Int, burst: Real, length: Real) -> None:
        """A slow channel sees only the mean, and loses them. A flowing one keeps their variance and
        third cumulant, and loses the fourth, which is small if its products hold many bursts.
        """
        plan, rate = self._plan, self._mean_field.rates[k]
        firings = Var(rate * length)
        for i, change in self._structure.changes[k]:
            held = plan.means[i] / abs(change)
            firings.value = maths.minimum(firings.value, where(plan.is_scarce(i), math.inf, held))
        size = maths.maximum(burst, 0.0)
        share = size / (size + 1)
        flowing = size * share * share * share * limits.PER_BURST / firings.value
        slow = where(
            rate * self._state.end > limits.AVERAGING_ERROR, abs(burst) * 2 * PER_VARIANCE, 0.0
        )
        error = where(plan.flows[k], where(size > 0, flowing, 0.0), slow)
        self._budget.due_to_reading(k, self._budget.charge(Source.BURSTS, error))
