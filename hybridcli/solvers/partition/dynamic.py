"""The paper's partition: a channel diffuses where Υ ≤ ε, if that is also safe and worth it."""

import itertools
import math
from collections.abc import Iterator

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
from hybridcli.solvers.events.event_functions import EventFunctions
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.cost_model import CostModel
from hybridcli.solvers.partition.depletion import LawDepletion
from hybridcli.solvers.partition.error_bound import ErrorBound
from hybridcli.solvers.partition.obstacles import Obstacle, Obstacles
from hybridcli.solvers.partition.poles import Poles
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.partition.skewness import Skewness
from hybridcli.solvers.partition.switches import Switches
from hybridcli.solvers.partition.two_way_laws import TwoWayLaws
from hybridcli.solvers.problem.run_state import RunState

_FIRINGS_PER_COUNTED_STEP = 4


class DynamicPartition:
    """Decides from the present state, and sets the alarms that force the next decision."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        averages: Averages,
        event_functions: EventFunctions,
        poles: Poles,
        cost_model: CostModel,
    ) -> None:
        system, program, channels = state.system, state.program, len(state.system.channels)
        self._state, self._regimes, self._cost_model = state, regimes, cost_model
        self._averages, self._event_functions, self._poles = averages, event_functions, poles
        self._bound, self._skewness = ErrorBound(program, system), Skewness(state)
        self._laws = LawDepletion(state, regimes, averages.holds)
        self._two_way_laws, self._switches = TwoWayLaws(system), Switches(state)
        self._formulas = averages.guarded_rates()
        self._changes = Ragged(system.changes[:channels])
        self._touching = Ragged(system.channels_touching)
        self._is_allowed = Table((int(may),) for may in system.may_diffuse)
        assigned = {i for event in system.network.events for i, _ in event.assignments}
        assigned.update(delay.under_way for delay in system.network.delays)
        self._siblings = Table(system.burst_siblings)
        self._meets_events = Table(
            (int(any(i in assigned for i, _ in row)),) for row in system.changes[:channels]
        )
        self.propensities = program.scratch(Real, channels)
        self._room = program.scratch(Real, system.size)  # each count's distance to depletion
        self._is_held = program.scratch(Mask, averages.plan.holds.size)
        self.may_diffuse = program.scratch(Mask, len(system.rates))
        self._wanted = program.scratch(Int, channels)
        self._keeps_history_until = program.cell(Real)
        self._alarm_level = program.state(Real, system.size)

    @property
    def period(self) -> Real:
        return self._state.inputs.scalar(self._state.system.options.repartition_every)

    @property
    def next_time(self) -> Real:
        return Real.of(math.inf)

    @property
    def plans_next(self) -> Mask:
        return Mask.of(False)

    @subroutine
    def decide(self, horizon: Real) -> Mask:
        may_diffuse = self.may_diffuse
        self._observe()
        self._assess(self._state.x.unmasked(), horizon, Mask.of(False))
        pays = self._cost_model.approves(may_diffuse, self.propensities)
        for k in span(self._wanted.size):
            self._wanted[k] = where(may_diffuse[k] & pays, Int.of(Regime.DIFFUSION), Regime.JUMP)
        self._impose(self._wanted)
        return Mask.of(False)

    def steps_counted(self, firings: Real) -> Real:
        """Many firings in one step are a reason to look for more fast channels soon."""
        return 1 + maths.floor(firings / _FIRINGS_PER_COUNTED_STEP)

    def may_flow(self, x: Array[Real], holds: Array[Mask], horizon: Real) -> Array[Mask]:
        """The channels that may under a proposed plan, whose species stand in the way of none."""
        self._measure(x, holds)
        self._assess(x, horizon, Mask.of(True))
        return self.may_diffuse

    def keep_history_until(self, time: Real) -> None:
        """An averaged species that is seen to be scarce has not run out."""
        self._keeps_history_until.value = time

    def impose(self, regimes: Array[Int]) -> None:
        """Those of a plan that has just come into effect."""
        self._observe()
        self._impose(regimes)

    def _impose(self, regimes: Array[Int]) -> None:
        self._regimes.change_to(regimes)
        with when(self._regimes.any_fast):
            self._set_alarms()

    def _holds(self, i: Index) -> Mask:
        """In the state that was last measured."""
        return self._is_held[i] if self._averages.is_equipped else Mask.of(False)

    @subroutine
    def _measure(self, x: Array[Real], holds: Array[Mask]) -> None:
        self._averages.for_guards(holds)
        for k, propensity in self._formulas.at(x, self._state.time.value):
            self.propensities[k] = propensity
        for i in span(self._is_held.size):
            self._is_held[i] = holds[i]
        for i in span(self._room.size):
            self._room[i] = where(self._holds(i), math.inf, x[i])
        self._bound.prepare(self._room)
        self._limit_room(x)

    @subroutine
    def _observe(self) -> None:
        """Measure the run's own state, and add it to the history of each channel."""
        self._measure(self._state.x.unmasked(), self._averages.plan.holds.unmasked())
        self._skewness.record(self.propensities)
        forgets = self._state.time.value >= self._keeps_history_until.value
        for k in self._changes.indices():
            ran_out = Var(Mask.of(False))
            for i, change in self._changes[k]:
                ran_out.value |= self._room[i] < -change * limits.FEWEST_FIRINGS_LEFT
            self._skewness.forget(k, ran_out.value & forgets)

    @subroutine
    def _assess(self, x: Array[Real], horizon: Real, for_averaging: Mask) -> None:
        state, may_diffuse, obstacles = self._state, self.may_diffuse, self._state.part(Obstacles)
        self._skewness.forecast(self.propensities, horizon, self._holds)
        for k, distance, stride in self._abrupt_changes():
            self._skewness.limit_forecast(k, distance / stride)

        eps = state.inputs.scalar(state.system.options.eps)
        for k in span(self.propensities.size):
            # An averaged group that is empty for a while has no error.
            is_averaged = self._regimes.of(k).equals(Regime.AVERAGED)
            propensity = maths.maximum(self.propensities[k], where(is_averaged, 1.0, 0.0))
            conditions = {
                Obstacle.BOUND: self._bound.of(k, propensity) <= eps,
                Obstacle.FORM: Int.of(self._is_allowed[k][0]) > 0,
            }
            # The end of a plan rounds the channel, so it must have fired enough by then.
            firings = self.propensities[k] * (horizon - state.time.value)
            dwells = where(for_averaging, firings >= limits.SHORTEST_DWELL, self._has_dwelt(k))
            allowed = obstacles.check(k, conditions, afresh=True)
            may_diffuse[k] = allowed & self._is_safe(k, dwells, for_averaging)
        for k, distance, stride in self._abrupt_changes():
            is_clear = ~(distance < stride * limits.JUMP_ZONE)
            may_diffuse[k] &= obstacles.check(k, {Obstacle.THRESHOLD: is_clear})
        self._laws.keep_slow(x, self._holds, may_diffuse)
        self._two_way_laws.join(may_diffuse)
        for k, sibling in self._siblings:
            may_diffuse[k] &= may_diffuse[sibling]

    def _abrupt_changes(self) -> Iterator[tuple[Index, Real, Real]]:
        """Conditions and switches, which must be met by a whole molecule."""
        return itertools.chain(self._event_functions.distances(), self._switches.distances())

    def _limit_room(self, x: Array[Real]) -> None:
        """A pole may be nearer to a count than zero is. One that its laws pin has no room."""
        for i, distance in self._poles.distances():
            self._room[i] = maths.minimum(self._room[i], abs(distance))
        if self._laws:
            least_variance_rates = self._laws.least_variance_rates(x)
            for i in self._touching.indices():
                variance_rate = Var(Real.of(0))
                for k, change in self._touching[i]:
                    propensity = self.propensities[k]
                    variance_rate.value = fma(change * change, propensity, variance_rate.value)
                is_free = (variance_rate.value >= least_variance_rates[i]) | self._holds(i)
                self._room[i] = where(is_free, self._room[i], 0.0)

    def _is_safe(self, k: Index, dwells: Mask, for_averaging: Mask) -> Mask:
        """What Υ does not see: a count near depletion, a channel that seldom fires, chatter."""
        skewness, has_room = self._skewness, Var(Mask.of(True))
        # A plan ends if one of its channels must jump again, so none joins it at the very limit.
        joins = for_averaging & ~self._regimes.is_fast(k)
        fewest = where(joins, 2.0, 1.0) * limits.FEWEST_FIRINGS_LEFT
        for i, change in self._changes[k]:
            has_room.value &= self._room[i] >= abs(change) * fewest
        ready = self._regimes.is_fast(k) | (skewness.fires_enough(k) & dwells)
        conditions = {
            Obstacle.DEPLETION: has_room.value,
            Obstacle.SELDOM: ready,
            Obstacle.SKEWNESS: skewness.is_small_at_steady_state(k, self.propensities[k]),
        }
        return self._state.part(Obstacles).check(k, conditions)

    def _has_dwelt(self, k: Index) -> Mask:
        time = self._state.time.value
        # At great rates a dwell time of 20 firings is lost in the rounding of the time.
        dwell_time = fma(time, 1e-9, time - self._regimes.slow_since(k))
        return dwell_time * self.propensities[k] >= limits.SHORTEST_DWELL

    @subroutine
    def _set_alarms(self) -> None:
        for i in self._touching.indices():
            level = Var(Real.of(-math.inf))
            for k, change in self._touching[i]:
                fewest = abs(change) * limits.FEWEST_FIRINGS_LEFT
                floor = maths.maximum(self._room[i] * limits.FAR_FALL, fewest)
                level.value = maths.maximum(
                    level.value, where(self._regimes.is_fast(k), floor, -math.inf)
                )
            self._alarm_level[i] = where(self._averages.holds(i), -math.inf, level.value)

    @subroutine
    def is_outdated(self) -> Mask:
        outdated = Var(Mask.of(False))
        with when(self._regimes.any_fast):
            is_overdrawn = self._cost_model.is_overdrawn() & ~self._averages.is_active
            outdated.value = self._laws.is_imminent() | is_overdrawn
            for k, distance, stride in self._abrupt_changes():
                outdated.value |= self._regimes.is_fast(k) & (
                    distance < stride * limits.URGENT_ZONE
                )
            for i in span(self._alarm_level.size):
                outdated.value |= self._state.x[i] < self._alarm_level[i]
            for i, distance in self._poles.distances():
                outdated.value |= abs(distance) < self._alarm_level[i]
        return outdated.value

    @subroutine
    def prepare_for_events(self) -> None:
        """An event replaces counts by whole numbers, so partial firings on them end first."""
        for k in span(self._wanted.size):
            meets_events = Int.of(self._meets_events[k][0]) > 0
            self._wanted[k] = where(meets_events, Int.of(Regime.JUMP), self._regimes.of(k))
            self._skewness.forget(k, meets_events)
        self._regimes.change_to(self._wanted)
