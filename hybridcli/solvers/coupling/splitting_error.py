"""How long slow and fast channels may take turns before either notices the other's absence."""

import itertools
import math

from hybridcli.jit import (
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
from hybridcli.solvers.coupling.catalysts import Catalysts
from hybridcli.solvers.coupling.dormant_readers import DormantReaders
from hybridcli.solvers.coupling.rate_bending import RateBending
from hybridcli.solvers.coupling.slow_coupling import SlowCoupling
from hybridcli.solvers.coupling.steep_laws import SteepLaws
from hybridcli.solvers.events.event_functions import EventFunctions, may_reach
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.step_control import pace_of_noise
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.partition.switches import Switches
from hybridcli.solvers.problem.run_state import RunState

_MOST_FIRINGS = 256  # more gain nothing, and put off the decision that would make them fast
_MOST_POSSIBLE_FIRINGS = 2**13  # if every absent species arrived
_MOST_POSSIBLE_CRITICAL_FIRINGS = 256  # likewise, since each takes a step and none is decided on
_CHAIN_LENGTH = 2  # of absent species that make one another, as far as it is followed
_SHORTER_STEPS = (1, 1 / 4, 1 / 16)  # the shares of the longest step that are weighed
_SPLITTING_STEP_COST = 1.5  # in ordinary steps


class SplittingError:
    """Plans a splitting step: its length, and the slow channels that must stay critical in it.

    Each error allows a largest step, which is kept as its inverse and called a pace.
    """

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        averages: Averages,
        field: VectorField,
        jacobian: Jacobian,
        event_functions: EventFunctions,
        catalysts: Catalysts,
        steep_laws: SteepLaws,
    ) -> None:
        self._state, self._regimes, self._field, self._jacobian = state, regimes, field, jacobian
        self._averages, self._event_functions, self._catalysts = (
            averages,
            event_functions,
            catalysts,
        )
        system, program = state.system, state.program
        self._inflows = Ragged([(k, c) for k, c in row if c > 0] for row in system.touching)
        self._changers = Ragged([(k,) for k, _ in row] for row in system.touching)
        self._needs = Ragged([(i,) for i in needs] for needs in system.needs)
        rows = system.changes[: field.channels]
        self._changes = Ragged([(i, c * c) for i, c in row] for row in rows)
        self._squares = Ragged(system.squared_changes)
        self._signed_changes = Ragged(system.changes)
        self._switches = Switches(state)
        self._is_count = Table((float(v.discrete),) for v in system.network.variables)
        self._raised, self._level, self._gain = (field.new_state() for _ in range(3))
        self._slow_drift, self._fast_drift = field.new_state(), field.new_state()
        self._rate, self._raised_rate, self._pace = (field.new_extents() for _ in range(3))
        self._slow_rate, self._fast_rate = field.new_extents(), field.new_extents()
        self._inverse_fast_rate = field.new_extents()
        self._flows, self.is_split = (program.scratch(Mask, field.flows) for _ in range(2))
        self._slope = program.scratch(Real, jacobian.values.size)
        self._dormant_readers = DormantReaders(
            state, averages, field, jacobian, self._flows, self._raised_rate, self._slope
        )
        self._bending = RateBending(
            state,
            regimes,
            averages,
            field,
            jacobian,
            self._flows,
            self._raised,
            self._rate,
            self._slope,
            steep_laws,
        )
        self._coupling = SlowCoupling(
            system, field, jacobian, self._flows, self._raised, self._rate, self._slope
        )

    @subroutine
    def plan(self, longest: Real, firing_cost: float) -> tuple[Real, Real, Real]:
        """The step, and the propensities of the channels in `is_split` and of the critical ones.

        Costs are in steps.
        """
        self._measure(longest)
        self._catalysts.examine(self._flows, self._slope)
        for i in span(self._raised.size):
            self._gain[i] = self._gain_of(i)
        often = limits.MANY_FIRINGS / self._state.time.value
        for k in self._changes.indices():
            self._pace[k] = self._pace_of_channel(k, often)
        for k in span(self._field.flows, self._field.channels):
            self._pace[k] = 0
        follows_means = self._examine_averaged_species()
        dormant = self._dormant_readers.longest_step(longest, self._rate)
        longest = maths.minimum(longest, dormant, self._examine_thresholds())
        if self._state.system.discontinuities.drifts_with_time:
            self._examine_time(longest)
        self._bending.raise_paces(longest, self._pace)
        steps = [longest * share for share in _SHORTER_STEPS]
        self._coupling.spread(self._pace, steps)
        for k, sibling in Table(self._state.system.burst_siblings):
            self._pace[k] = maths.maximum(self._pace[k], self._pace[sibling])
        h = self._cheapest_step(steps, firing_cost)

        total, critical, possible = (Var(Real.of(0)) for _ in range(3))
        for k in span(self._field.flows):
            self.is_split[k] = is_split = ~self._flows[k] & (self._pace[k] * h <= 1)
            self._slow_rate[k] = where(is_split, self._rate[k], 0.0)
            total.value += self._slow_rate[k]
            critical.value += where(self._flows[k] | is_split, 0.0, self._rate[k])
            weight = where(
                is_split, 1 / _MOST_POSSIBLE_FIRINGS, 1 / _MOST_POSSIBLE_CRITICAL_FIRINGS
            )
            possible.value += where(self._flows[k], 0.0, self._possible_rate(k) * weight)
            is_averaged = self._regimes.of(k).equals(Regime.AVERAGED)
            self._fast_rate[k] = where(is_averaged, 0.0, self._rate[k] - self._slow_rate[k])
        self._field.spread(self._slow_rate, self._slow_drift)
        self._field.spread(self._fast_rate, self._fast_drift)
        squared_pace = Var(Real.of(0))
        for i in span(self._raised.size):
            depletion = self._pace_of_depletion(i)
            squared_pace.value = maths.maximum(
                squared_pace.value, self._squared_pace_of(i, follows_means), depletion * depletion
            )
        crowded = maths.minimum(_MOST_FIRINGS / total.value, 1 / possible.value)
        return (
            maths.minimum(h, 1 / maths.sqrt(squared_pace.value), crowded),
            total.value,
            critical.value,
        )

    def _possible_rate(self, k: Index) -> Real:
        """A channel that only clears a scarce species away fires no more often than that comes."""
        takes, makes = Var(Mask.of(False)), Var(Mask.of(False))
        for i, change in self._signed_changes[k]:
            is_scarce = self._raised[i] < limits.SCARCE
            takes.value |= is_scarce & (Real.of(change) < 0)
            makes.value |= is_scarce & (Real.of(change) > 0)
        return where(takes.value & ~makes.value, self._rate[k], self._raised_rate[k])

    def _measure(self, h: Real) -> None:
        """Slopes are taken with one molecule of every absent species, since a step may bring it."""
        field, state, time = self._field, self._state, self._state.time.value
        for i in span(state.system.size):
            raised = field.at_least_floor(i, state.x[i], above=1.0)
            self._raised[i] = where(self._averages.holds(i), state.x[i], raised)
        field.rates(self._raised, time, self._raised_rate)
        self._jacobian.evaluate_at(self._raised, time, self._slope)
        self._expect_rates(h)
        for k in span(field.channels):
            self._flows[k] = self._regimes.is_fast(k)
        for k in span(field.flows, field.channels):
            self._flows[k] = True
        for k in span(field.flows):
            flows, rate = self._flows[k], self._raised_rate[k]
            # A rate rule has no noise to hide anything.
            variance_rate = where(self._regimes.is_fast(k), rate, 0.0)
            self._inverse_fast_rate[k] = where(flows, 1 / (variance_rate + 1e-300), 0.0)

    def _expect_rates(self, h: Real) -> None:
        """The rates at the level that each scarce count will have on average during the step."""
        field, x, level, inverse = self._field, self._state.x, self._level, 1 / h
        field.combine(self._rate, [(1.0, self._raised_rate)])
        for _ in span(Int.of(_CHAIN_LENGTH)):
            for i in self._inflows.indices():
                inflow, outflow = Var(x[i] * inverse), Var(inverse)
                for k, change in self._inflows[i]:
                    inflow.value = fma(change, self._rate[k], inflow.value)
                for _, position, change in self._jacobian.readers[i]:
                    outflow.value = fma(change, abs(self._slope[position]), outflow.value)
                is_scarce = (x[i] < limits.SCARCE) & (Real.of(self._is_count[i][0]) > 0)
                expected = maths.minimum(inflow.value / outflow.value, x[i] + 1)
                level[i] = where(is_scarce & ~self._averages.holds(i), expected, x[i])
            field.rates(level, self._state.time.value, self._rate)

    def _gain_of(self, i: Index) -> Real:
        """What one molecule changes in the fast rates, squared, over their variance."""
        gain, is_read = Var(Real.of(0)), Var(Mask.of(False))
        for k, position, _ in self._jacobian.readers[i]:
            slope = self._slope[position]
            gain.value = fma(slope * slope, self._inverse_fast_rate[k], gain.value)
            is_read.value |= self._flows[k]
        is_scarce = is_read.value & (self._raised[i] < limits.SCARCE)
        whole = where(is_scarce, math.inf, maths.minimum(gain.value, 1e200))
        return where(self._catalysts.is_integrated(i), 0.0, whole)

    def _pace_of_channel(self, k: Index, often: Real) -> Real:
        """`often` is the rate of a channel that has fired many times by now."""
        gain, catalyst, rate = Var(Real.of(0)), Var(Real.of(0)), self._rate[k]
        own = self._jacobian.own_relaxation_rate(k, self._slope)
        for i, squared_change in self._changes[k]:
            gain.value = fma(squared_change, self._gain[i], gain.value)
            catalyst.value = maths.maximum(catalyst.value, self._catalysts.pace(i))
        timing = maths.minimum(rate * (1 / limits.SELDOM), gain.value * (1 / limits.HIDDEN))
        is_smooth = (gain.value < math.inf) & (rate >= often)
        timing = where(is_smooth, maths.minimum(timing, often), timing)
        jitter = (rate / own + 1) * gain.value * (1 / limits.SPURIOUS_VARIANCE)
        lasting = own * (1 / limits.LASTING)
        integrated = maths.minimum(
            catalyst.value, maths.maximum(rate * (1 / limits.SELDOM), lasting)
        )
        return maths.maximum(timing, maths.minimum(lasting, jitter), integrated)

    def _examine_averaged_species(self) -> Mask:
        """Returns whether a channel that may be split reads one, and so follows all it does."""
        averages, follows_means = self._averages, Var(Mask.of(False))
        if not averages.is_equipped:
            return follows_means.value
        with when(averages.is_active):
            pace = self._pace.masking()
            for k in span(self._field.channels):
                for i, *_ in itertools.chain(self._changes[k], self._needs[k]):
                    pace[k] = where(averages.is_scarce(i), math.inf, pace[k])
                for i, _ in self._changes[k]:
                    pace[k] = where(averages.plan.can_halt[i], math.inf, pace[k])
            for i in span(self._raised.size):
                is_read = Var(Mask.of(False))
                for k, _, _ in self._jacobian.readers[i]:
                    follows_means.value |= (
                        averages.holds(i) & ~self._flows[k] & (pace[k] < math.inf)
                    )
                    is_read.value |= self._regimes.of(k).equals(Regime.AVERAGED)
                self._gain[i] = where(is_read.value, 1 / self._raised[i], 0.0)
            # The means answer a split firing only half a step later.
            upsets = Var(Real.of(0))
            for k in span(self._field.channels):
                is_drastic = Var(Mask.of(False))
                for i, squared_change in self._changes[k]:
                    is_drastic.value |= self._gain[i] * (squared_change * limits.SCARCE) > 1
                    lag = (
                        self._rate[k] * squared_change * self._gain[i] * (1 / limits.SPLITTING_BIAS)
                    )
                    pace[k] = maths.maximum(pace[k], where(follows_means.value, lag, 0.0))
                upsets.value += where(is_drastic.value & ~self._flows[k], self._rate[k], 0.0)
            # And a split reader of the means misses what such firings do to them within the step.
            for i in span(self._raised.size):
                least = where(averages.holds(i), upsets.value * (1 / limits.LASTING), 0.0)
                for k, _, _ in self._jacobian.readers[i]:
                    pace[k] = maths.maximum(pace[k], least)
        return follows_means.value

    def _examine_thresholds(self) -> Real:
        """Keeps every flow well short of a condition, and returns the step that allows that."""
        pace = Var(Real.of(0))
        conditions, switches = self._event_functions.distances(), self._switches.distances()
        for k, distance, stride in itertools.chain(conditions, switches):
            rate, firings = abs(self._raised_rate[k]), distance / (stride * 4)
            by_noise = firings * (firings * limits.CLEAR_SIGMAS**-2)
            is_rule = self._flows[k] & ~self._regimes.is_fast(k)
            own = rate / where(is_rule, firings, maths.minimum(firings, by_noise))
            self._pace[k] = maths.maximum(self._pace[k], own)
            if self._averages.is_equipped:  # the firing that meets it must be approached
                is_near = self._averages.is_active & may_reach(distance, stride)
                self._pace[k] = where(is_near, math.inf, self._pace[k])
            # An event or law that a critical firing sets off finds the split channels out of step.
            seldom = rate * (1 / limits.SELDOM)
            pace.value = maths.maximum(
                pace.value, where(self._flows[k], own, maths.minimum(own, seldom))
            )
        return 1 / pace.value

    def _examine_time(self, h: Real) -> None:
        """The two halves of the jumps are the trapezoid rule on a rate that reads time."""
        field, middle, end = self._field, self._slow_rate, self._fast_rate
        field.rates(self._raised, field.time_after(h / 2), middle)
        field.rates(self._raised, field.time_after(h), end)
        for k in span(field.channels):
            ends = self._raised_rate[k] + end[k]
            error = abs(ends - middle[k] * 2) / 3
            allowed = maths.minimum(ends / 2, middle[k]) * limits.FINEST_FOR_READERS
            self._pace[k] = maths.maximum(self._pace[k], maths.sqrt(error / allowed) / h)

    def _cheapest_step(self, steps: list[Real], firing_cost: float) -> Real:
        """A shorter step leaves fewer channels critical, each of whose firings costs a step."""
        costs = [Var(_SPLITTING_STEP_COST / h) for h in steps]
        for k in span(self._field.channels):
            rate = where(self._flows[k], 0.0, self._rate[k])
            for h, cost in zip(steps, costs, strict=True):
                cost.value += where(self._pace[k] * h <= 1, rate * firing_cost, rate)
        best, least = steps[0], costs[0].value
        for h, cost in zip(steps[1:], costs[1:], strict=True):
            best, least = where(cost.value < least, h, best), maths.minimum(least, cost.value)
        return best

    def _pace_of_depletion(self, i: Index) -> Real:
        """Nothing is decided within the step, so a count that diffuses must not run out in it."""
        diffuses, pace = Var(Mask.of(False)), Var(Real.of(0))
        for k, _ in self._squares[i]:
            diffuses.value |= self._flows[k]
        with when(diffuses.value & ~self._averages.holds(i)):
            fast, slow, restoring_rate = (Var(Real.of(0)) for _ in range(3))
            for k, square in self._squares[i]:
                fast.value += where(self._flows[k], self._rate[k] * square, 0.0)
                slow.value += where(self._flows[k], 0.0, self._rate[k] * square)
            for _, position, change in self._jacobian.signed_readers[i]:
                restoring_rate.value -= self._slope[position] * change
            closeness = 1 / self._raised[i]
            drift = self._slow_drift[i] + self._fast_drift[i] + self._averages.drift(i)
            variance_rate = self._averages.variance_rate(i, fast.value) + slow.value
            by_noise = pace_of_noise(variance_rate, restoring_rate.value, closeness)
            pace.value = maths.maximum(by_noise, -drift * closeness * (1 / limits.FAR_FALL))
        return pace.value

    def _squared_pace_of(self, i: Index, follows_means: Mask) -> Real:
        """1/h², where a step of h shifts the variable by h²·(rate of change of its drift)/12."""
        relaxation_rate = Var(Real.of(0))
        fast_reads, slow_reads = Var(Mask.of(False)), Var(follows_means)
        for k, position, change in self._jacobian.readers[i]:
            slope = abs(self._slope[position])
            relaxation_rate.value = fma(change, slope, relaxation_rate.value)
            fast_reads.value |= ~self.is_split[k] & ~(
                self._flows[k] & self._catalysts.is_integrated(i)
            )
            slow_reads.value |= self.is_split[k]
        slow = where(fast_reads.value, abs(self._slow_drift[i]), 0.0)
        fast = where(slow_reads.value, abs(self._fast_drift[i] + self._averages.drift(i)), 0.0)
        inverse_noise = 1 / maths.sqrt(abs(self._raised[i]))
        inverse_count = inverse_noise * inverse_noise
        finest = inverse_count * (1 / limits.FINEST_FOR_READERS)
        coarser = where(
            Real.of(self._is_count[i][0]) > 0, maths.minimum(inverse_noise, finest), finest
        )
        turnover = fma(slow + fast, inverse_count, relaxation_rate.value)
        shift = fma(slow, inverse_noise, fast * coarser)
        squared_pace = turnover * shift * (1 / (12 * limits.SPLITTING_BIAS))
        if not self._averages.is_equipped:
            return squared_pace
        # An averaged species would undo each firing at once, but keeps those of half a step.
        changes = Var(Real.of(0))
        for (k,) in self._changers[i]:
            changes.value += self._slow_rate[k]
        kept = maths.maximum(abs(self._slow_drift[i]) * coarser, changes.value * inverse_count)
        pace = where(
            slow_reads.value & (changes.value > 0), kept * (0.5 / limits.SPLITTING_BIAS), 0.0
        )
        return where(self._averages.holds(i), pace * pace, squared_pace)
