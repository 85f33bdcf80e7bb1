"""Finding the averaged species and the flowing channels that meet the criterion together."""

import math

from hybridcli.jit import Int, Mask, Real, Var, maths, span, subroutine, when, where, while_
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.bars import Bars
from hybridcli.solvers.averaging.binding import ReversiblePairs
from hybridcli.solvers.averaging.corrections import Corrections
from hybridcli.solvers.averaging.criterion import AveragingError, Verdict
from hybridcli.solvers.averaging.gates import Gates
from hybridcli.solvers.averaging.lone_species import LoneSpecies
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.parallel_channels import ParallelChannels
from hybridcli.solvers.averaging.shifts import Shifts
from hybridcli.solvers.averaging.time_scale import TimeScale
from hybridcli.solvers.averaging.validity import Validity
from hybridcli.solvers.partition.averages import Averages, PlanTimes
from hybridcli.solvers.partition.dynamic import DynamicPartition
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.problem.run_state import RunState

_MOST_TURNS = 32
_MOST_GROWTH = 1.5
_TIME_RESOLUTION = 1e-11  # relative
_GRACE = 0.25  # of a plan's length: the time within which the next plan carries on from it


class Planner:
    """Starts from every short-lived species, and drops whatever fails until the rest agrees.

    A plan lasts until shortly before a horizon. Made again on the way there, it may only grow.
    """

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        averages: Averages,
        ordinary: DynamicPartition,
        mean_field: MeanField,
        lone_species: LoneSpecies,
        shifts: Shifts,
    ) -> None:
        program, size, field = state.program, state.system.size, mean_field.field
        self._state, self._regimes, self._averages = state, regimes, averages
        self._ordinary, self._mean_field = ordinary, mean_field
        self._time_scale = TimeScale(state, averages, mean_field, regimes.scaled)
        self._parallel_channels = ParallelChannels(state.system, averages, mean_field)
        pairs = ReversiblePairs(state, regimes, averages, mean_field)
        self._corrections = Corrections(state, averages, mean_field, pairs, lone_species)
        self._error = AveragingError(state, averages, mean_field, self._corrections, shifts)
        self._counts, self._was_held = field.new_state(), program.scratch(Mask, size)
        self._wanted = program.scratch(Int, field.channels)
        self._bars = Bars(state)
        self._step_scale = program.cell(Real, math.inf)  # as the last plan found it
        self._horizon, self._length = program.cell(Real), program.cell(Real)
        # In steps per unit time: without averaging, and with it.
        self.ordinary_cost, self.planned_cost = program.cell(Real), program.cell(Real)
        self.validity = Validity(state, regimes, averages, mean_field)
        self._gates = Gates(state, averages, mean_field)

    @property
    def horizon(self) -> Real:
        return self._horizon.value

    def begin(self, horizon: Real, measured_cost: Real, longest_lead: Real) -> Mask:
        """Whether a new plan has been put into effect. If not, nothing has changed."""
        time = self._state.time.value
        self._horizon.value, self._length.value = horizon, horizon - time
        self._bars.review(self._length.value)
        return self._plan(Mask.of(True), measured_cost, longest_lead)

    def renew(self, seeks_more: Mask) -> Mask:
        """Whether the plan still holds at the present state. It may take in more species."""
        return self._plan(
            self._bars.review(self._length.value) | seeks_more, Real.of(0), Real.of(math.inf)
        )

    @subroutine
    def _plan(self, seeks_more: Mask, measured_cost: Real, longest_lead: Real) -> Mask:
        averages, mean_field, x = self._averages, self._mean_field, self._state.x
        for i in span(x.size):
            self._counts[i], self._was_held[i] = x[i], averages.holds(i)
        mean_field.start_from_counts()
        scale = Var(averages.time_scale)
        with when(seeks_more):
            scale.value = self._find_candidates(measured_cost)

        going, is_relaxed, is_made = Var(scale.value > 0), Var(~seeks_more), Var(Mask.of(False))
        turns = Var(Real.of(0))
        with while_(lambda: going.value):
            tau = maths.minimum(scale.value, self._bars.longest_scale)
            mean_field.evaluate()
            has_changed, is_viable = self._narrow(tau)
            turns.value += 1
            going.value = is_viable & (turns.value < _MOST_TURNS)
            has_changed &= turns.value > 1  # the first turn only finds the flowing channels
            is_ready = is_relaxed.value & ~has_changed
            with when(going.value & is_ready):
                is_made.value, going.value = self._examine(tau, longest_lead)
            is_relaxed.value = going.value & ~has_changed & ~is_ready
            with when(is_relaxed.value):
                self._relax(tau)
        with when(~is_made.value):
            for i in span(x.size):
                averages.hold(i, self._was_held[i])
            self._bars.lift()
        return is_made.value

    def _find_candidates(self, measured_cost: Real) -> Real:
        """From the mean field of all channels. Returns τ, or 0 if none pays."""
        averages, mean_field, length = self._averages, self._mean_field, self._length.value
        mean_field.relax_all(length)
        mean_field.measure_relaxation()
        tau = Var(averages.time_scale)
        with when(~averages.is_active):
            choice = self._time_scale.choose(
                length, self._bars.longest_scale, measured_cost, self._bars.is_barred.unmasked()
            )
            tau.value, self.ordinary_cost.value = choice
            mean_field.let_all_flow()
            mean_field.measure_relaxation()
        for i in span(self._counts.size):
            averages.hold(i, ~self._bars.is_barred[i])
        self._drop_species(tau.value)
        return tau.value

    def _relax(self, tau: Real) -> None:
        for i in span(self._counts.size):
            self._mean_field.means[i] = self._counts[i]
        self._mean_field.relax(tau, moves_all=Mask.of(False))
        self._mean_field.undo_slow_drift(self._counts, tau)

    @subroutine
    def _drop_species(self, tau: Real) -> Mask:
        """Those that are not short-lived, or far from their mean. Returns whether any was."""
        mean_field, has_changed = self._mean_field, Var(Mask.of(False))
        for i in span(self._counts.size):
            mean, holds, was_held = mean_field.means[i], self._averages.holds(i), self._was_held[i]
            # The slack keeps a species at the edge from being dropped by every other plan.
            rate = mean_field.relaxation_rates[i] * where(was_held, 2.0, 1.0)
            reach = (maths.sqrt(mean + 1) + 1) * limits.CLEAR_SIGMAS + mean / 4
            is_near = abs(self._counts[i] - mean) <= reach
            # Scarce partners would settle for an abundance that is yet to come.
            is_near &= mean_field.is_scarce(i) | (self._counts[i] >= mean * limits.FAR_FALL)
            stays = holds & (was_held | is_near) & self._time_scale.is_short_lived(i, tau, rate)
            has_changed.value |= holds & ~stays
            self._averages.hold(i, stays)
        return has_changed.value

    def _narrow(self, tau: Real) -> tuple[Mask, Mask]:
        """Whether a channel or a species was dropped, and whether what is left can be a plan."""
        averages, mean_field, x = self._averages, self._mean_field, self._state.x
        for i in span(x.size):
            x[i] = where(averages.holds(i), mean_field.means[i], x[i])
        may_flow = self._ordinary.assess(self._horizon.value, Mask.of(True))
        self._parallel_channels.join(may_flow)
        has_changed, is_viable, holds_any = (Var(Mask.of(start)) for start in (False, True, False))
        for k in span(mean_field.field.channels):
            has_changed.value |= mean_field.flows[k] & ~may_flow[k]
            mean_field.flows[k] &= may_flow[k]
            is_viable.value &= mean_field.flows[k] | ~self._regimes.of(k).equals(Regime.AVERAGED)
        mean_field.measure_relaxation()
        has_changed.value |= self._drop_species(tau)
        for i in span(x.size):
            x[i] = self._counts[i]
            is_viable.value &= averages.holds(i) | ~self._was_held[i]
            holds_any.value |= averages.holds(i)
        return has_changed.value, is_viable.value & holds_any.value

    def _examine(self, tau: Real, longest_lead: Real) -> tuple[Mask, Mask]:
        """Whether the plan was put into effect, and whether a smaller one should be tried."""
        mean_field, error, time = self._mean_field, self._error, self._state.time.value
        horizon, length = self._horizon.value, self._length.value
        verdict = error.examine(tau, length, horizon, self._step_scale.value)
        passes, lead = verdict.passes, maths.maximum(verdict.lead, horizon * _TIME_RESOLUTION)
        cost = self._time_scale.cost(tau, lead, length, self.ordinary_cost.value)
        pays = self._averages.is_active | self._time_scale.pays(cost, self.ordinary_cost.value)
        is_too_slow = passes & (
            verdict.lags | (verdict.lead > maths.minimum(verdict.longest_lead, longest_lead))
        )
        is_made = passes & pays & ~is_too_slow & (horizon - lead > time)
        with when(is_made):
            # The probes scatter, so a longer step is believed only by degrees.
            self._step_scale.value = maths.minimum(
                verdict.step_scale, self._step_scale.value * _MOST_GROWTH
            )
            self._put_into_effect(tau, lead, verdict)
            self.planned_cost.value = cost
        shortens = Var(is_too_slow)
        for i in span(self._counts.size):
            is_at_fault = where(passes, ~pays & mean_field.is_scarce(i), error.is_barred[i])
            shortens.value |= is_at_fault & self._time_scale.hides_slow_mode(
                i, tau, error.lifetime[i]
            )
        with when(shortens.value):
            self._bars.bar_scales(tau / 3, length)
        with when(~shortens.value):
            for i in span(self._counts.size):
                self._bars.bar_species(i, error.is_barred[i], length)
                self._averages.hold(i, self._averages.holds(i) & ~error.is_barred[i])
            for k in span(mean_field.field.channels):
                mean_field.flows[k] &= ~error.must_jump[k]
        return is_made, ~passes | shortens.value

    def _put_into_effect(self, tau: Real, lead: Real, verdict: Verdict) -> None:
        averages, mean_field, x = self._averages, self._mean_field, self._state.x
        for k in mean_field.changes.indices():
            regime = Var(Int.of(Regime.DIFFUSION))
            for i, _ in mean_field.changes[k]:
                regime.value = where(averages.holds(i), Regime.AVERAGED, regime.value)
            self._wanted[k] = where(mean_field.flows[k], regime.value, Regime.JUMP)
        self._ordinary.impose(self._wanted)

        for i in mean_field.touching.indices():
            drift = Var(Real.of(0))
            for k, change in mean_field.touching[i]:
                is_averaged = self._regimes.of(k).equals(Regime.AVERAGED)
                drift.value += where(is_averaged, mean_field.rates[k] * change, 0.0)
            averages.note_drift(i, drift.value)

        corrections, stiffest, net_stiffest = self._corrections, Var(Real.of(0)), Var(Real.of(0))
        for i in span(x.size):
            is_scarce = mean_field.is_scarce(i)
            with when(is_scarce & (corrections.is_nonlinear[i] | ~self._was_held[i])):
                x[i] = averages.settled(i, x[i], mean_field.means[i])
            averages.set_lifetime(i, where(is_scarce, self._error.lifetime[i], 0.0))
            rate = where(averages.holds(i) & ~is_scarce, mean_field.relaxation_rates[i], 0.0)
            stiffest.value = maths.maximum(stiffest.value, rate)
            net_stiffest.value = maths.maximum(net_stiffest.value, self._error.stiffness[i])
        self.validity.set_bands(corrections, self._error, verdict, tau)
        last = tau * limits.LAST_AVERAGED_STEP
        shortest = maths.minimum(last, maths.maximum(lead, 1 / stiffest.value))
        longest = maths.minimum(tau, self._step_scale.value) * limits.LONGEST_AVERAGED_STEP
        self._gates.mark(self._error.stiffness.unmasked(), longest)
        finest, exit_time = 1 / net_stiffest.value, self._horizon.value - lead
        times = PlanTimes(tau, longest, shortest, finest, lead, exit_time)
        averages.activate(
            corrections.factors, self._error.variance_rate, self._error.inherited_rate, times
        )
        self._ordinary.keep_history_until(self._horizon.value + self._length.value * _GRACE)
