"""Whether a plan is right: its hypotheses hold, and all its errors together fit into one budget.

docs/numerics.md derives each estimate. tests/solvers/averaging/twin.py repeats them in NumPy.
"""

from typing import NamedTuple

from hybridcli.jit import Array, Index, Int, Mask, Real, Table, Var, maths, span, when, where
from hybridcli.model.expression import variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.budget import PER_SKEWNESS, PER_VARIANCE, ErrorBudget, Source
from hybridcli.solvers.averaging.fluctuations import Fluctuations
from hybridcli.solvers.averaging.halting import may_halt_suddenly
from hybridcli.solvers.averaging.hessian import Hessian
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.mean_rates import MeanRates
from hybridcli.solvers.averaging.responses import Responses
from hybridcli.solvers.averaging.restoration import time_spared
from hybridcli.solvers.averaging.shifts import Shifts
from hybridcli.solvers.langevin.excursions import Excursions
from hybridcli.solvers.partition.averages import Averages, averaging_tolerance
from hybridcli.solvers.partition.regimes import Regimes

_KEPT_BACK = 0.25  # of the budget, for the errors that shorter steps and narrower bands can bound


class Verdict(NamedTuple):
    """On a plan. The last two hold only if it passes."""

    passes: Mask
    relaxation_window: Real  # in which ordinary steps restore the law of its species
    longest_step: Real
    tolerable_change: Real  # of a count, relative to it, before the corrections are outdated


class Criterion:
    """Examines the proposed plan, sets its factors, and notes in the `budget` what is at fault."""

    def __init__(
        self, mean_field: MeanField, regimes: Regimes, averages: Averages, excursions: Excursions
    ) -> None:
        structure = self._structure = mean_field.structure
        self._mean_field, self._plan, self._state = mean_field, mean_field.plan, structure.state
        self.budget, self._hessian = ErrorBudget(mean_field), Hessian(mean_field)
        self.responses = Responses(mean_field, self.budget)
        self.fluctuations = Fluctuations(mean_field, self._hessian.pairs, excursions)
        self.mean_rates = MeanRates(mean_field, regimes, averages, self._hessian, self.fluctuations)
        self.shifts = Shifts(mean_field)
        system = self._state.system
        watched = variables_in(*(event.trigger for event in system.network.events))
        self._triggering = Table(
            (k,)
            for k, channel in enumerate(system.channels)
            if any(i in watched for i, _ in channel.changes)
        )
        self._restoring, self._drift = structure.field.new_extents(), structure.field.new_state()
        self._pairs = Table(self._hessian.pairs)
        self._unresolved = self._state.program.scratch(Real, len(self._pairs))
        self._step_error = structure.field.new_extents()

    def examine(self, tau: Real, length: Real, horizon: Real) -> Verdict:
        """With the mean field evaluated. The plan lasts for that length, up to the horizon."""
        budget, tolerance = self.budget, averaging_tolerance(self._state)
        affordable = tolerance * (1 - _KEPT_BACK)
        budget.open()
        self.responses.examine(tau, length)
        window, longest_step, tolerable_change = Var(self._scarce_window()), Var(tau), Var(tau)
        with when(budget.total <= affordable):
            self.mean_rates.solve_subsystems(tau)
            self.fluctuations.measure_within(tau)
            self.fluctuations.measure_beyond(tau, length, horizon)
            self._require_linear_range()
            self.mean_rates.correct(tau, self.responses.least_whole.unmasked())
            self.shifts.prepare(horizon, self.fluctuations.variance)
            self._charge_mean_rates(length, horizon)
            self._charge_bursts_of_subsystems(length)
            self._charge_sudden_exit(window.value)
            self._charge_halting()
            window.value = maths.maximum(
                window.value, self._charge_skewness(tolerance * _KEPT_BACK)
            )
            # Each of the last two errors falls at least as fast as what bounds it.
            left = tolerance - budget.total
            step, by_steps = self._error_of_steps(tau, horizon)
            longest_step.value = step * maths.minimum(1.0, left / 2 / by_steps)
            left -= maths.minimum(by_steps, left / 2)
            tolerable_change.value = left / self._shift(self.mean_rates.sensitivity, horizon)
        return Verdict(
            budget.total <= affordable, window.value, longest_step.value, tolerable_change.value
        )

    def _shift(self, error: Array[Real], horizon: Real) -> Real:
        return self.shifts.largest(error, horizon, self.fluctuations.may_escape)

    def _scarce_window(self) -> Real:
        plan, window = self._plan, Var(Real.of(0))
        for i in span(plan.means.size):
            mean = plan.means[i]
            rarity = where(mean > 0, -maths.log(maths.maximum(maths.minimum(mean, 1.0), 1e-9)), 0.0)
            lifetimes = rarity + limits.RESTORING_LIFETIMES
            window.value += where(plan.is_scarce(i), self.responses.lifetime[i] * lifetimes, 0.0)
        return window.value

    def _require_linear_range(self) -> None:
        """A mean hides the excursions of its species, so none may reach a barrier, or zero."""
        plan, budget, fluctuations = self._plan, self.budget, self.fluctuations
        is_near = Var(Mask.of(False))
        for i in span(plan.means.size):
            reach = maths.sqrt(fluctuations.resolved_variance[i]) * limits.CLEAR_SIGMAS
            is_clear = fluctuations.is_linear[i] | ~fluctuations.is_near_barrier[i]
            is_gaussian = is_clear & (reach <= plan.means[i])
            holds = where(plan.is_scarce(i), ~fluctuations.hides_barrier[i], is_gaussian)
            budget.due_to_species(i, budget.require(holds | ~plan.holds[i]))
            is_near.value |= fluctuations.is_near_barrier[i]
        plan.is_near_barrier.value = is_near.value

    def _charge_mean_rates(self, length: Real, horizon: Real) -> None:
        budget, mean_rates, rates = self.budget, self.mean_rates, self._mean_field.rates
        partial = self._shift(mean_rates.partial_error, horizon)
        budget.due_to_time_scale(budget.charge(Source.PARTIAL_RELAXATION, partial))
        shift = budget.charge(Source.CLOSURE, self._shift(mean_rates.error, horizon))

        def relative(k: Index) -> Real:
            return maths.finite_or(abs(mean_rates.error[k]) / (abs(rates[k]) + 1 / length), 1e200)

        worst = Var(Real.of(0))
        for k in span(self._structure.field.flows):
            worst.value = maths.maximum(worst.value, relative(k))
        for k in span(self._structure.field.flows):
            budget.due_to_reading(
                k, where(relative(k) > 0, shift * (relative(k) / worst.value), 0.0)
            )

    def _charge_bursts_of_subsystems(self, length: Real) -> None:
        """A law may be flatter or steeper at the mean than over the counts that occur."""
        plan, budget, subsystems = self._plan, self.budget, self.mean_rates.subsystems
        exact = subsystems.bursts
        for k in span(Int.of(self._structure.field.channels)):
            is_catalysed = Var(exact[k] > 0)
            for i, _ in self._structure.changes[k]:
                is_catalysed.value &= ~self.fluctuations.is_solved[i]
            with when(is_catalysed.value):
                self.responses.charge_bursts(Int.of(k), exact[k], length)
                misjudged = subsystems.misjudged_bursts[k] / (exact[k] + 0.5) * PER_VARIANCE
                budget.due_to_reading(
                    k, budget.charge(Source.BURSTS, where(plan.flows[k], misjudged, 0.0))
                )

    def _charge_sudden_exit(self, window: Real) -> None:
        """Before an event on the state, jumps restore the scarce species while time stands still.

        They repeat noise that the steps have added. And they weight the state by the rate of the
        firing that set the event off, but only in the scarce species that are not too rare.
        """
        if not self._state.system.has_state_triggers:
            return
        plan, budget, mean_field = self._plan, self.budget, self._mean_field
        for i in span(plan.means.size):
            variance = where(plan.is_scarce(i), plan.means[i] + 1, self.shifts.variance[i] + 1e-200)
            repeated = self.responses.passed_on[i] * window / variance
            budget.due_to_time_scale(budget.charge(Source.SUDDEN_EXIT, repeated * PER_VARIANCE))
        for (k,) in self._triggering:
            for i, position in self._structure.reads[k]:
                sd, mean = maths.sqrt(self.fluctuations.fast_variance[i]), plan.means[i]
                is_weighted = plan.is_scarce(i) & (mean > limits.RAREST_WEIGHTED)
                matters = plan.holds[i] & ~is_weighted & ~plan.flows[k] & (mean_field.rates[k] > 0)
                shift = where(
                    matters, abs(mean_field.slopes[position]) * sd / mean_field.rates[k], 0.0
                )
                budget.due_to_species(i, budget.charge(Source.SUDDEN_EXIT, shift))

    def _charge_halting(self) -> None:
        """The loss of an enzyme can freeze a scarce species as the restoring jumps leave it.

        Where those must be cut short, it lacks part of its variance.
        """
        plan, budget, field = self._plan, self.budget, self._structure.field
        field.combine(self._restoring, [])
        for i in self._structure.touching.indices():
            for k, _ in self._structure.touching[i]:
                restores = plan.is_scarce(i) & plan.flows[k]
                rate = self._mean_field.rates[k] * plan.factors[k]
                self._restoring[k] = where(restores, rate, self._restoring[k])
        field.spread(self._restoring, self._drift)
        spared = time_spared(self._state, plan.means, self._drift, plan.is_scarce)
        may_halt = may_halt_suddenly(self._mean_field)
        for i in span(plan.means.size):
            lacking = maths.by_name("exp", spared / self.responses.lifetime[i] * -2)
            error = where(may_halt & plan.is_scarce(i), lacking * PER_VARIANCE, 0.0)
            budget.due_to_species(i, budget.charge(Source.SUDDEN_EXIT, error))

    def _charge_skewness(self, least: Real) -> Real:
        """Noise in transit stays linear, and so lacks a skewness of twice the shift in sd that a
        species' own corrections make. A third cumulant relaxes three times as fast as a mean.

        Returns the window in which ordinary steps bring the error to `least`. An event has none.
        """
        plan, rates, readers = self._plan, self._mean_field.rates, self._structure.readers
        window = Var(Real.of(0))
        for i in readers.indices():
            drift = Var(Real.of(0))
            for k, _, change in readers[i]:
                drift.value += where(plan.flows[k], (plan.factors[k] - 1) * rates[k] * change, 0.0)
            sd = maths.sqrt(self.fluctuations.resolved_variance[i])
            lifetime = self.responses.fast_lifetime[i]
            skewness = abs(drift.value) * lifetime * 2 / sd
            error = where(plan.is_abundant(i) & (sd > 0), skewness * PER_SKEWNESS, 0.0)
            if not self._state.system.has_state_triggers:
                with when(error > least):
                    needed = lifetime * maths.log(error / least) / 3
                    window.value = maths.maximum(window.value, needed)
                error = maths.minimum(error, least)
            self.budget.due_to_species(i, self.budget.charge(Source.SKEWNESS, error))
        return window.value

    def _error_of_steps(self, tau: Real, horizon: Real) -> tuple[Real, Real]:
        """The longest that would resolve what is not averaged, and their error.

        A step allows for the noise within it, but only roughly in the modes that relax there.
        """
        plan, rates, fastest = self._plan, self._mean_field.relaxation_rates, Var(1 / tau)
        for i in span(plan.means.size):
            fastest.value = maths.maximum(fastest.value, where(plan.holds[i], 0.0, rates[i]))
        h = limits.LONGEST_AVERAGED_STEP / fastest.value
        for p in span(len(self._pairs)):
            i, j = self._pairs[p]
            own = (where(plan.holds[each], 0.0, rates[each]) for each in (i, j))
            share = maths.maximum(0.0, *own) * h * limits.UNRESOLVED_SHARE
            self._unresolved[p] = self.fluctuations.resolved[p] * share
        self._hessian.excess(self._unresolved, self._step_error)
        return h, self._shift(self._step_error, horizon)
