"""When a run enters the averaged regime, reviews its plan, and leaves."""

import math
from typing import NamedTuple

from hybridcli.jit import Int, Mask, Real, Var, maths, span, subroutine, when, where
from hybridcli.solvers.averaging.planning import Planner
from hybridcli.solvers.averaging.rate_scaling import RateScaling
from hybridcli.solvers.averaging.restoration import RepeatedNoise, Restoration
from hybridcli.solvers.averaging.scalable_pairs import WorthScaling
from hybridcli.solvers.averaging.time_scale import (
    AVERAGED_STEP_COST,
    History,
    WorthTrying,
)
from hybridcli.solvers.averaging.validity import Validity
from hybridcli.solvers.events.time_events import TimeEvents
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.cost_model import split_firing_cost, step_cost
from hybridcli.solvers.partition.dynamic import DynamicPartition
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.trial import Terms, Trial

_STEPS_BETWEEN_REVIEWS = 200
# Costs are in explicit steps. Which scheme took a step is not kept, so all count the same.
_ENTRY_COST, _REVIEW_COST, _ORDINARY_STEP_COST, _LEAST_MEASURED_WORK = 15, 15, 1.5, 600
_MOST_FORECAST = 8  # times the work so far: the most that a measured cost may forecast for a plan
# A plan lasts a hundredth of the run or this share of the time so far, if no halt comes first.
_LONGEST_PLAN = 0.25
_GRACE = 0.25  # of a plan's length: the time within which the next plan carries on from it
# Credits and pauses are in steps.
_TERMS = Terms(
    opening_credit=600,
    most_credit=3000,
    proven_credit=1500,
    pause_after_success=0,
    first_pause=0,
    pause_after_failure=100,
    back_off=1.5,
    longest_pause=2**14,
)


class Averager(NamedTuple):
    """The parts that are compiled only once a run asks for them."""

    planner: Planner
    validity: Validity
    restoration: Restoration
    scaling: RateScaling | None


class AveragingPartition:
    """The dynamic partition, with the averaged regime on top of it."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        averages: Averages,
        ordinary: DynamicPartition,
        time_events: TimeEvents,
        averager: Averager | None,
    ) -> None:
        self._state, self._regimes, self._averages = state, regimes, averages
        self._scaling = averager.scaling if averager else None
        self._ordinary, self._averager = ordinary, averager
        self._time_events = time_events
        self._is_worth_trying, self._worth_scaling = WorthTrying(state), WorthScaling(state.system)
        self._trial = Trial(state.program, _TERMS)
        self._marked_time, self._marked_steps, self._marked_jumps = (
            state.program.cell(Real) for _ in range(3)
        )
        self._measured_cost = state.program.cell(Real)  # in steps per unit time, without averaging
        self._repeated_noise = RepeatedNoise(state)
        self._wanted = state.program.scratch(Int, len(state.system.channels))
        self._has_tried = state.program.cell(Mask)
        self._work_when_considered = state.program.cell(Real)
        self._time_when_considered = state.program.cell(Real)
        self._firings_when_considered = state.program.cell(Real)
        self._last_horizon = state.program.cell(Real)
        self._wanted_horizon = state.program.cell(Real)  # of the plan to be made next, if any
        self._wants_averaging = state.program.cell(Mask)  # or else only scaled rates
        self._next_plan_time = state.program.cell(Real, math.inf)  # the horizon of the last
        self._put_off_until = state.program.cell(Real, math.inf)  # a plan for scaled rates

    @property
    def period(self) -> Real:
        period = where(self._averages.is_active, _STEPS_BETWEEN_REVIEWS, self._ordinary.period)
        return where(self._wants_plan, 0.0, period)

    @property
    def plans_next(self) -> Mask:
        return self._averages.is_active | self._wants_plan

    @property
    def next_time(self) -> Real:
        if not self._averager:
            return Real.of(math.inf)
        due = maths.minimum(self._averages.plan.exit_time.value, self._next_plan_time.value)
        if self._scaling:
            return maths.minimum(due, self._scaling.next_time, self._put_off_until.value)
        return due

    def steps_counted(self, firings: Real) -> Real:
        return where(self._averages.is_active, 1.0, self._ordinary.steps_counted(firings))

    @subroutine
    def decide(self, horizon: Real) -> Mask:
        averages, was_active, wants_plan = (
            self._averages,
            self._averages.is_active,
            self._wants_plan,
        )
        time = self._state.time.value
        is_timed = (time >= self.next_time) | time.equals(self._last_horizon.value)
        self._last_horizon.value = horizon
        if self._averager:
            for due in (self._next_plan_time, self._put_off_until):
                due.value = where(time >= due.value, math.inf, due.value)
            with when(was_active):
                self._review(self._averager)
            with when(wants_plan):
                self._make_plan(self._averager)
        with when(~averages.is_active & ~wants_plan):
            self._ordinary.decide(horizon)
            with when(~was_active):
                self._consider(horizon, is_timed)
        return was_active & ~averages.is_active

    def is_outdated(self) -> Mask:
        outdated = Var(self._ordinary.is_outdated())
        if self._averager:
            outdated.value |= self._state.time.value >= self.next_time
            if scaled := self._regimes.scaled:
                with when(scaled.is_active):
                    outdated.value |= ~scaled.holds()
            with when(self._averages.is_active):
                outdated.value |= self._averager.validity.is_outdated()
        return outdated.value

    def prepare_for_events(self) -> None:
        """Only an event that the state triggers comes before the exit."""
        if self._averager:
            with when(self._averages.is_active):
                self._leave(self._averager, is_planned=Mask.of(False), is_sudden=Mask.of(True))
        if self._scaling:
            self._scaling.prepare_for_events()
        self._ordinary.prepare_for_events()

    def _consider(self, horizon: Real, is_timed: Mask) -> None:
        """`is_timed` tells whether the time of this decision was fixed beforehand."""
        state, ordinary, time = self._state, self._ordinary, self._state.time.value
        firing_cost = 1 / step_cost(state.system)
        spent = self._work_since_mark(_ORDINARY_STEP_COST, firing_cost)
        with when(spent >= _LEAST_MEASURED_WORK):
            self._measured_cost.value = spent / (time - self._marked_time.value)
            self._mark()
        longest = maths.maximum(state.end / 100, time * _LONGEST_PLAN)
        length = where(horizon - time < longest * 1.5, horizon - time, longest)
        work = state.work(_ORDINARY_STEP_COST, firing_cost)
        new_work, self._work_when_considered.value = work - self._work_when_considered.value, work
        self._trial.wait(new_work)
        self._wants_averaging.value = False
        with when(~self._trial.is_paused()):
            history = History(self._has_tried.value, work / time, self._measured_cost.value)
            self._wants_averaging.value = self._is_worth_trying(
                ordinary.propensities, ordinary.may_diffuse, length, history
            )
        wants_plan = self._wants_averaging.value
        if self._scaling:
            self._scaling.review(new_work)
        if self._worth_scaling:
            pace = self._measure_pace()
            wants_scaling = self._wants_scaling(pace, length)
            scales_now = wants_scaling & is_timed & ~wants_plan
            wants_plan |= scales_now
            with when(wants_scaling & ~scales_now):
                self._put_off_plan(self._worth_scaling.time_for_plan(time, pace, horizon))
        with when(wants_plan):
            self._ask_for_plan(where(length < horizon - time, time + length, horizon))

    def _measure_pace(self) -> Real:
        """Firings in a unit of time, lately. The propensities of a flicker's state say little."""
        state, time = self._state, self._state.time.value
        firings = state.jumps.value + state.diffused.value
        pace = (firings - self._firings_when_considered.value) / (
            time - self._time_when_considered.value
        )
        self._firings_when_considered.value, self._time_when_considered.value = firings, time
        return pace

    def _wants_scaling(self, pace: Real, length: Real) -> Mask:
        time, end = self._state.time.value, self._state.end
        is_equipped = self._has_tried.value | self._wants_averaging.value
        until = time + self._worth_scaling.shortest_plan(
            self._ordinary.propensities, pace, length, end - time, is_equipped
        )
        wants = Var((until < self._next_stop) & ~self._regimes.any_fast)
        if self._scaling:
            with when(wants.value):
                wants.value = self._scaling.may_plan(until)
        return wants.value

    @property
    def _next_stop(self) -> Real:
        return maths.minimum(self._state.until, self._time_events.next_time)

    def _ask_for_plan(self, horizon: Real) -> None:
        """It is made in a decision of its own, for which a run may wait until others need one."""
        self._equip()
        if self._averager:
            self._wanted_horizon.value = horizon

    def _put_off_plan(self, time: Real) -> None:
        self._equip()
        if self._averager:
            self._put_off_until.value = maths.minimum(self._put_off_until.value, time)

    def _equip(self) -> None:
        self._has_tried.value = True
        if not self._averager and not self._averages.is_equipped:
            self._state.fail(Mask.of(True), Status.NEEDS_AVERAGING)

    @property
    def _wants_plan(self) -> Mask:
        return self._wanted_horizon.value > 0 if self._averager else Mask.of(False)

    def _make_plan(self, averager: Averager) -> None:
        """Averaging goes first. If it comes to nothing, scaled rates have only been put off."""
        horizon, self._wanted_horizon.value = self._wanted_horizon.value, 0
        with when(self._wants_averaging.value):
            self._enter(averager, horizon)
        if self._scaling:
            with when(~self._wants_averaging.value):
                self._scaling.plan(horizon, self._next_stop)

    def _enter(self, averager: Averager, horizon: Real) -> None:
        longest_window = self._repeated_noise.longest_window()
        # A transient makes a short stretch dear, and says nothing of a plan that is far longer.
        believed = (
            self._work_when_considered.value * _MOST_FORECAST / (horizon - self._state.time.value)
        )
        measured_cost = maths.minimum(self._measured_cost.value, believed)
        is_made = averager.planner.begin(horizon, measured_cost, longest_window)
        credit = self._trial.credit_for_retry
        self._trial.settle(where(is_made, maths.maximum(credit - _ENTRY_COST, 0.0), -1.0))
        with when(is_made):
            self._follow(averager)
            self._mark()
            self._next_plan_time.value = self._put_off_until.value = math.inf

    def _review(self, averager: Averager) -> None:
        planner, time = averager.planner, self._state.time.value
        elapsed = time - self._marked_time.value
        spent = self._work_since_mark(AVERAGED_STEP_COST, split_firing_cost(self._state.system))
        self._mark()
        credit = self._trial.credit + planner.ordinary_cost.value * elapsed - spent - _REVIEW_COST
        has_ended = time >= self._averages.plan.exit_time.value
        is_outdated = averager.validity.is_outdated()
        goes_on = Var(~self._trial.settle(credit) & ~has_ended)
        with when(goes_on.value):
            is_costly = spent > maths.maximum(
                planner.planned_cost.value * elapsed * 3, _REVIEW_COST * 4
            )
            goes_on.value = planner.renew(seeks_more=is_costly)
            with when(goes_on.value):
                self._follow(averager)
        with when(~goes_on.value):
            self._leave(averager, has_ended, is_sudden=is_outdated & ~has_ended)

    @subroutine
    def _follow(self, averager: Averager) -> None:
        """Put the proposed plan into effect."""
        planner = averager.planner
        for k in span(self._wanted.size):
            regime = where(planner.is_averaged(k), Int.of(Regime.AVERAGED), Regime.DIFFUSION)
            self._wanted[k] = where(planner.plan.flows[k], regime, Regime.JUMP)
        self._averages.follow(planner.plan, planner.drift)
        self._ordinary.impose(self._wanted)
        self._ordinary.keep_history_until(planner.horizon + planner.length * _GRACE)
        averager.validity.start()

    def _leave(self, averager: Averager, is_planned: Mask, is_sudden: Mask) -> None:
        """A sudden change may stop the averaged channels, or show their species, at once."""
        at_once = where(is_sudden, self._averages.plan.relaxation_window.value, 0.0)
        averager.restoration.leave(at_once)
        self._mark()
        self._next_plan_time.value = where(is_planned, averager.planner.horizon, math.inf)
        with when(~is_planned):
            self._ordinary.keep_history_until(Real.of(0))
        with when(is_sudden):
            self._repeated_noise.note_exit(at_once)

    def _mark(self) -> None:
        state = self._state
        self._marked_time.value = state.time.value
        self._marked_steps.value, self._marked_jumps.value = state.steps.value, state.jumps.value

    def _work_since_mark(self, step_cost: float, firing_cost: float) -> Real:
        steps = self._state.steps.value - self._marked_steps.value
        return (
            steps * step_cost + (self._state.jumps.value - self._marked_jumps.value) * firing_cost
        )
