"""Finding the averaged species and the flowing channels that meet the criterion together."""

import math

from hybridcli.jit import Index, Mask, Real, Var, maths, span, subroutine, when, where, while_
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.criterion import Criterion, Verdict
from hybridcli.solvers.averaging.exclusions import Exclusions
from hybridcli.solvers.averaging.halting import HaltingCounts
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.parallel_channels import ParallelChannels
from hybridcli.solvers.averaging.time_scale import TimeScale
from hybridcli.solvers.averaging.validity import set_bands
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.dynamic import DynamicPartition
from hybridcli.solvers.partition.regimes import Regime, Regimes

_MOST_TURNS = 32
_TIME_RESOLUTION = 1e-11  # relative
_VARIANCE_MARGIN = 4  # the last time scale sees a quarter of the noise of a mode that relaxes in it


class Planner:
    """Starts from every short-lived species, and drops whatever fails until the rest agrees.

    It reads the run and changes nothing in it. A plan lasts until shortly before a horizon. Made
    again on the way there, it may only grow.
    """

    def __init__(
        self,
        regimes: Regimes,
        averages: Averages,
        ordinary: DynamicPartition,
        mean_field: MeanField,
        criterion: Criterion,
    ) -> None:
        self._structure, self._state = mean_field.structure, mean_field.structure.state
        self._regimes, self._averages, self._ordinary = regimes, averages, ordinary
        self._mean_field, self.plan, self._criterion = mean_field, mean_field.plan, criterion
        self._time_scale = TimeScale(mean_field, regimes.scaled)
        self._parallel_channels = ParallelChannels(mean_field)
        self._exclusions, self._halting = Exclusions(self._state), HaltingCounts(mean_field)
        program, field = self._state.program, self._structure.field
        self._point, self.drift = field.new_state(), field.new_state().masking()
        self._horizon, self._length = program.cell(Real), program.cell(Real)
        # In steps per unit time: without averaging, and with it.
        self.ordinary_cost, self.planned_cost = program.cell(Real), program.cell(Real)

    @property
    def horizon(self) -> Real:
        return self._horizon.value

    @property
    def length(self) -> Real:
        return self._length.value

    def is_averaged(self, k: Index) -> Mask:
        return self._mean_field.is_averaged(k)

    def begin(self, horizon: Real, measured_cost: Real, longest_window: Real) -> Mask:
        """Whether `plan` is now a new one that meets the criterion, and pays."""
        self._horizon.value, self._length.value = horizon, horizon - self._state.time.value
        self._exclusions.review(self.length)
        return self._plan(Mask.of(True), measured_cost, longest_window)

    def renew(self, seeks_more: Mask) -> Mask:
        """Likewise for the one in effect, at the present state. It may take in more species."""
        seeks_more = self._exclusions.review(self.length) | seeks_more
        return self._plan(seeks_more, Real.of(0), Real.of(math.inf))

    @subroutine
    def _plan(self, seeks_more: Mask, measured_cost: Real, longest_window: Real) -> Mask:
        mean_field, scale = self._mean_field, Var(self._averages.plan.time_scale.value)
        for i in span(self._point.size):
            self.plan.holds[i] = self._averages.holds(i)
        mean_field.start_from_counts()
        mean_field.let_all_flow()
        with when(seeks_more):
            scale.value = self._find_candidates(measured_cost)

        going, is_relaxed, is_made = Var(scale.value > 0), Var(~seeks_more), Var(Mask.of(False))
        turns = Var(Real.of(0))
        with while_(lambda: going.value):
            tau = maths.minimum(scale.value, self._exclusions.longest_scale)
            mean_field.evaluate()
            has_changed, is_viable = self._narrow(tau)
            turns.value += 1
            going.value = is_viable & (turns.value < _MOST_TURNS)
            has_changed &= turns.value > 1  # the first turn only finds the flowing channels
            is_ready = is_relaxed.value & ~has_changed
            with when(going.value & is_ready):
                is_made.value, going.value = self._examine(tau, longest_window)
            is_relaxed.value = going.value & ~has_changed & ~is_ready
            with when(is_relaxed.value):
                mean_field.relax_averaged(tau)
        with when(~is_made.value):
            self._exclusions.lift()
        return is_made.value

    def _find_candidates(self, measured_cost: Real) -> Real:
        """From the mean field of all channels. Returns τ, or 0 if none pays."""
        averages, mean_field, exclusions = self._averages, self._mean_field, self._exclusions
        mean_field.relax_all(self.length)
        mean_field.measure_relaxation()
        tau = Var(averages.plan.time_scale.value)
        with when(~averages.is_active):
            tau.value, self.ordinary_cost.value = self._time_scale.choose(
                self.length, exclusions.longest_scale, measured_cost, exclusions.species.unmasked()
            )
            mean_field.let_all_flow()
            mean_field.measure_relaxation()
        for i in span(self._point.size):
            self.plan.holds[i] = ~exclusions.species[i]
        self._drop_species(tau.value)
        return tau.value

    @subroutine
    def _drop_species(self, tau: Real) -> Mask:
        """Those that are not short-lived, or far from their mean. Returns whether any was."""
        plan, has_changed = self.plan, Var(Mask.of(False))
        for i in span(self._point.size):
            holds, was_held = plan.holds[i], self._averages.holds(i)
            # The slack keeps a species at the edge from being dropped by every other plan.
            rate = self._mean_field.relaxation_rates[i] * where(was_held, 2.0, 1.0)
            has_settled = was_held | self._is_near_its_mean(i)
            stays = holds & has_settled & self._time_scale.is_short_lived(i, tau, rate)
            has_changed.value |= holds & ~stays
            plan.holds[i] = stays
        return has_changed.value

    def _is_near_its_mean(self, i: Index) -> Mask:
        count, mean = self._state.x[i], self.plan.means[i]
        reach = (maths.sqrt(mean + 1) + 1) * limits.CLEAR_SIGMAS + mean / 4
        # Scarce partners would settle for an abundance that is yet to come.
        has_arrived = self.plan.is_scarce(i) | (count >= mean * limits.FAR_FALL)
        return (abs(count - mean) <= reach) & has_arrived

    def _narrow(self, tau: Real) -> tuple[Mask, Mask]:
        """Whether a channel or a species was dropped, and whether what is left can be a plan."""
        plan, x = self.plan, self._state.x
        for i in span(x.size):
            self._point[i] = where(plan.holds[i], plan.means[i], x[i])
        may_flow = self._ordinary.may_flow(self._point, plan.holds.unmasked(), self.horizon)
        self._parallel_channels.join(may_flow)
        has_changed, is_viable, holds_any = (Var(Mask.of(start)) for start in (False, True, False))
        for k in span(self._structure.field.channels):
            has_changed.value |= plan.flows[k] & ~may_flow[k]
            plan.flows[k] &= may_flow[k]
            is_viable.value &= plan.flows[k] | ~self._regimes.of(k).equals(Regime.AVERAGED)
        self._mean_field.measure_relaxation()
        has_changed.value |= self._drop_species(tau)
        for i in span(x.size):
            is_viable.value &= plan.holds[i] | ~self._averages.holds(i)
            holds_any.value |= plan.holds[i]
        return has_changed.value, is_viable.value & holds_any.value

    def _examine(self, tau: Real, longest_window: Real) -> tuple[Mask, Mask]:
        """Whether the plan is complete, and whether a smaller one should be tried."""
        plan, budget, horizon = self.plan, self._criterion.budget, self.horizon
        verdict = self._criterion.examine(tau, self.length, horizon)
        passes, window = (
            verdict.passes,
            maths.maximum(verdict.relaxation_window, horizon * _TIME_RESOLUTION),
        )
        cost = self._time_scale.cost(tau, window, self.length, self.ordinary_cost.value)
        cost += self._time_scale.cost_of_weighting(window, self.length)
        pays = self._averages.is_active | self._time_scale.pays(cost, self.ordinary_cost.value)
        is_too_slow = passes & (verdict.relaxation_window > longest_window)
        is_made = passes & pays & ~is_too_slow & (horizon - window > self._state.time.value)
        with when(is_made):
            self._complete(tau, window, verdict)
            self.planned_cost.value = cost

        main = where(passes, math.inf, budget.main_contribution())
        slowest = self._time_scale.slowest_relaxation()
        shortens = Var(is_too_slow | (budget.of_time_scale >= main))
        for i in span(self._point.size):
            is_at_fault = where(passes, ~pays & plan.is_scarce(i), budget.of_species(i) >= main)
            lifetime = self._criterion.responses.lifetime[i]
            serves = self._time_scale.needs_shorter_scale(i, tau, lifetime, slowest)
            shortens.value |= is_at_fault & serves
        with when(shortens.value):
            self._exclusions.exclude_scales(tau / 3, self.length)
        with when(~shortens.value & ~passes):
            for i in span(self._point.size):
                self._exclusions.exclude(i, budget.of_species(i) >= main, self.length)
                plan.holds[i] &= ~self._exclusions.species[i]
            for k in span(self._structure.field.channels):
                plan.flows[k] &= ~(budget.of_flowing(k) >= main)
        return is_made, ~passes | shortens.value

    def _complete(self, tau: Real, window: Real, verdict: Verdict) -> None:
        """With what a run needs in order to follow it."""
        plan, criterion, mean_field, x = self.plan, self._criterion, self._mean_field, self._state.x
        responses, fluctuations = criterion.responses, criterion.fluctuations
        self._measure_flows()
        stiffest, net_stiffest = Var(Real.of(0)), Var(Real.of(0))
        for i in span(x.size):
            plan.lifetime[i] = where(plan.is_scarce(i), responses.lifetime[i], 0.0)
            plan.inherited_rate[i] = fluctuations.variance_rate[i]
            plan.variance_rate[i] += fluctuations.averaged_variance_rate[i] * _VARIANCE_MARGIN
            rate = where(plan.is_scarce(i), 0.0, mean_field.relaxation_rates[i])
            stiffest.value = maths.maximum(stiffest.value, rate)
            rate = where(plan.holds[i], responses.stiffness[i], rate)
            net_stiffest.value = maths.maximum(net_stiffest.value, rate)
        last = tau * limits.LAST_AVERAGED_STEP
        plan.time_scale.value, plan.longest_step.value = tau, verdict.longest_step
        plan.shortest_step.value = maths.minimum(last, maths.maximum(window, 1 / stiffest.value))
        plan.finest_step.value = 1 / net_stiffest.value
        plan.relaxation_window.value, plan.exit_time.value = window, self.horizon - window
        self._halting.mark(responses.stiffness.unmasked(), verdict.longest_step)
        set_bands(mean_field, criterion, verdict.tolerable_change, self._averages)

    def _measure_flows(self) -> None:
        """The drift by the averaged channels, and the noise of those that only diffuse."""
        plan, changes, rates = self.plan, self._structure.changes, self._mean_field.rates
        for i in span(self.drift.size):
            self.drift[i] = plan.variance_rate[i] = 0
        for k in changes.indices():
            rate, is_averaged = where(plan.flows[k], rates[k], 0.0), self._mean_field.is_averaged(k)
            for i, change in changes[k]:
                self.drift[i] += where(is_averaged, rate * change, 0.0)
                plan.variance_rate[i] += where(is_averaged, 0.0, rate * (change * change))
