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
from hybridcli.solvers.partition.barriers import Barriers
from hybridcli.solvers.partition.cost_model import CostModel
from hybridcli.solvers.partition.depletion import LawDepletion
from hybridcli.solvers.partition.error_bound import ErrorBound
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
        barriers: Barriers,
        cost_model: CostModel,
    ) -> None:
        system, program, channels = state.system, state.program, len(state.system.channels)
        self._state, self._regimes, self._cost_model = state, regimes, cost_model
        self._averages, self._event_functions, self._barriers = averages, event_functions, barriers
        self._bound, self._skewness = ErrorBound(program, system), Skewness(state, averages)
        self._laws = LawDepletion(state, regimes, averages)
        self._two_way_laws, self._switches = TwoWayLaws(system), Switches(state)
        self._formulas = averages.guarded_rates()
        self._changes = Ragged(system.changes[:channels])
        self._touching = Ragged(system.channels_touching)
        self._is_allowed = Table((int(may),) for may in system.may_diffuse)
        assigned = {i for event in system.network.events for i, _ in event.assignments}
        self._meets_events = Table(
            (int(any(i in assigned for i, _ in row)),) for row in system.changes[:channels]
        )
        self.propensities = program.scratch(Real, channels)
        self._room = program.scratch(Real, system.size)  # each count's distance to depletion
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
        may_diffuse = self.assess(horizon, for_averaging=Mask.of(False))
        pays = self._cost_model.approves(may_diffuse, self.propensities)
        for k in span(self._wanted.size):
            self._wanted[k] = where(may_diffuse[k] & pays, Int.of(Regime.DIFFUSION), Regime.JUMP)
        self.impose(self._wanted)
        return Mask.of(False)

    def steps_counted(self, firings: Real) -> Real:
        """Many firings in one step are a reason to look for more fast channels soon."""
        return 1 + maths.floor(firings / _FIRINGS_PER_COUNTED_STEP)

    def assess(self, horizon: Real, for_averaging: Mask) -> Array[Mask]:
        """The channels that may flow. An averaged species stands in the way of none."""
        self._assess(horizon, for_averaging)
        return self.may_diffuse

    def keep_history_until(self, time: Real) -> None:
        """An averaged species that is seen to be scarce has not run out."""
        self._keeps_history_until.value = time

    def impose(self, regimes: Array[Int]) -> None:
        """Within what `assess` has just allowed."""
        self._regimes.change_to(regimes)
        with when(self._regimes.any_fast):
            self._set_alarms()

    @subroutine
    def _assess(self, horizon: Real, for_averaging: Mask) -> None:
        state, averages, may_diffuse = self._state, self._averages, self.may_diffuse
        averages.for_guards()
        for k, propensity in self._formulas.at(state.x, state.time.value):
            self.propensities[k] = propensity
        for i in span(self._room.size):
            self._room[i] = where(averages.holds(i), math.inf, state.x[i])
        self._bound.prepare(self._room)
        self._limit_room()
        self._skewness.update(self.propensities, horizon)
        for k, distance, stride in self._abrupt_changes():
            self._skewness.limit_forecast(k, distance / stride)

        eps = state.inputs.scalar(state.system.options.eps)
        for k in span(self.propensities.size):
            # An averaged group that is empty for a while has no error.
            is_averaged = self._regimes.of(k).equals(Regime.AVERAGED)
            propensity = maths.maximum(self.propensities[k], where(is_averaged, 1.0, 0.0))
            allowed = (self._bound.of(k, propensity) <= eps) & (Int.of(self._is_allowed[k][0]) > 0)
            # The end of a plan rounds the channel, so it must have fired enough by then.
            firings = self.propensities[k] * (horizon - state.time.value)
            dwells = where(for_averaging, firings >= limits.SHORTEST_DWELL, self._has_dwelt(k))
            may_diffuse[k] = allowed & self._is_safe(k, dwells)
        for k, distance, stride in self._abrupt_changes():
            may_diffuse[k] &= ~(distance < stride * limits.JUMP_ZONE)
        self._laws.keep_slow(may_diffuse)
        self._two_way_laws.join(may_diffuse)

    def _abrupt_changes(self) -> Iterator[tuple[Index, Real, Real]]:
        """Conditions and switches, which must be met by a whole molecule."""
        return itertools.chain(self._event_functions.distances(), self._switches.distances())

    def _limit_room(self) -> None:
        """A barrier may be nearer to a count than zero is. One that its laws pin has no room."""
        for i, distance in self._barriers.distances():
            self._room[i] = maths.minimum(self._room[i], abs(distance))
        if self._laws:
            least_variance_rates = self._laws.least_variance_rates()
            for i in self._touching.indices():
                variance_rate = Var(Real.of(0))
                for k, change in self._touching[i]:
                    propensity = self.propensities[k]
                    variance_rate.value = fma(change * change, propensity, variance_rate.value)
                is_free = (variance_rate.value >= least_variance_rates[i]) | self._averages.holds(i)
                self._room[i] = where(is_free, self._room[i], 0.0)

    def _is_safe(self, k: Index, dwells: Mask) -> Mask:
        """What Υ does not see: a count near depletion, a channel that seldom fires, chatter."""
        skewness, has_room, ran_out = self._skewness, Var(Mask.of(True)), Var(Mask.of(False))
        for i, change in self._changes[k]:
            has_room.value &= self._room[i] >= abs(change) * limits.FEWEST_FIRINGS_LEFT
            ran_out.value |= self._room[i] < -change * limits.FEWEST_FIRINGS_LEFT
        skewness.forget(
            k, ran_out.value & (self._state.time.value >= self._keeps_history_until.value)
        )
        ready = self._regimes.is_fast(k) | (skewness.fires_enough(k) & dwells)
        return has_room.value & ready & skewness.is_small_at_steady_state(k, self.propensities[k])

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
            for i, distance in self._barriers.distances():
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
