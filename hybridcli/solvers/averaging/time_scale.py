"""Which species are worth averaging over. These choices are for speed, and bound no error."""

import math
from typing import NamedTuple

from hybridcli.jit import (
    Array,
    Index,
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
from hybridcli.model.expression import variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.rate_weighting import is_within_reach
from hybridcli.solvers.partition.cost_model import split_firing_cost, step_cost
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System, computed_changes
from hybridcli.solvers.ssa.scaled_rates import ScaledRates

MOST_NEEDED = 4  # molecules of an averaged species, for one firing
# Costs are in ordinary steps.
AVERAGED_STEP_COST = 3.0
_PLAN_COST = 30  # making a plan, approaching its exit, and leaving
_FIRST_PLAN_COST = 100  # a first try also has the code for averaging compiled
_IMPLICIT_FIRING_COST = 18  # with the geometric substeps that every few firings call for
_LEAST_GAIN = 1.5
_SURGE = 8
_WORST_FORECAST = 20  # a measured cost that is so many times the forecast is taken to be outdated
_TIME_SCALES = 7  # each is three times the one before
_NESTED_WINDOWS = 8  # the least ratio of the window of a plan to that of one within it
_LARGEST = 2**18  # species times channels: beyond it a plan would cost more than it can save
_LIKELY_TO_DIFFUSE = 20  # molecules


def may_be_averaged(system: System) -> list[bool]:
    """Not a species that must be seen whole between outputs, or that changes by odd amounts."""
    network = system.network
    watched = [threshold.event_function for threshold in system.discontinuities.thresholds]
    watched += [event.trigger for event in network.events]
    watched += [change for c in system.channels for _, change in computed_changes(c)]
    needs = [(i, need) for needs in system.needs for i, need in needs.items()]
    excluded = variables_in(*watched, *(need for _, need in needs))
    excluded |= {i for i, need in needs if need.op != "number" or need.value > MOST_NEEDED}
    return [i in system.whole and i not in excluded for i in range(system.size)]


def may_average(system: System) -> bool:
    options = system.options
    is_wanted = options.partition == "auto" and options.averaging and options.scheme == "auto"
    is_small = system.size * len(system.channels) <= _LARGEST
    # The criterion and the laws of averaged species know neither delays nor bursts.
    is_plain = not (system.network.delays or system.bursts)
    return (
        system.is_dynamic and is_wanted and is_small and is_plain and any(may_be_averaged(system))
    )


class History(NamedTuple):
    """Of a run. The costs are per unit time."""

    has_tried: Mask  # to make a plan
    mean_cost: Real
    recent_cost: Real  # without averaging


class WorthTrying:
    """A guess from the present propensities alone, cheap enough for every decision."""

    def __init__(self, state: RunState) -> None:
        self._state, system = state, state.system
        self._touching = Ragged(
            [(k, abs(change)) for k, change in row] if may else []
            for row, may in zip(system.channels_touching, may_be_averaged(system), strict=True)
        )

    def __bool__(self) -> bool:
        return any(self._touching.lists)

    def __call__(
        self,
        propensities: Array[Real],
        diffuses: Array[Mask],
        length: Real,
        history: History,
    ) -> Mask:
        """Whether jumps or stiffness would cost several plans over the coming `length` of time.

        A moderate surge in a run that has been cheap may soon pass.
        """
        total, slow = Var(Real.of(0)), Var(Real.of(0))
        for k in span(propensities.size):
            total.value += propensities[k]
            slow.value += where(diffuses[k], 0.0, propensities[k])
        exact = total.value / step_cost(self._state.system)
        plan_cost = where(history.has_tried, _PLAN_COST, _FIRST_PLAN_COST)
        worth, least = Var(Mask.of(False)), plan_cost * _LEAST_GAIN * 2 / length
        implicit = maths.maximum(slow.value * _IMPLICIT_FIRING_COST, history.recent_cost)
        cost = maths.minimum(exact, implicit)
        is_lasting = history.has_tried | (history.mean_cost > least)
        with when((cost > least) & (is_lasting | (cost > least * _SURGE))):
            fastest, stiffness = Var(Real.of(0)), Var(Real.of(0))
            for i in self._touching.indices():
                turnover, by_diffusion = Var(Real.of(0)), Var(Real.of(0))
                for k, change in self._touching[i]:
                    turnover.value = fma(change, propensities[k], turnover.value)
                    by_diffusion.value += where(diffuses[k], propensities[k] * change, 0.0)
                inverse_count = 0.5 / (abs(self._state.x[i]) + 1)
                fastest.value = maths.maximum(fastest.value, turnover.value * inverse_count)
                stiffness.value = maths.maximum(stiffness.value, by_diffusion.value * inverse_count)
            explicit = slow.value * 0.3 + stiffness.value * 2
            worth.value = (explicit > least) & (fastest.value * length > limits.SCARCE_SEPARATION)
        return worth.value


class TimeScale:
    """Forecasts the cost of a plan, and finds the τ that makes it least."""

    def __init__(self, mean_field: MeanField, scaled: ScaledRates) -> None:
        self._scaled = scaled
        self._structure, self._mean_field, self._plan = (
            mean_field.structure,
            mean_field,
            mean_field.plan,
        )
        self._state = state = self._structure.state
        self._may_be_averaged = Table((float(may),) for may in may_be_averaged(state.system))
        self._split_firing_cost = split_firing_cost(state.system)
        self._ends_steps = state.program.scratch(Mask, state.system.size)
        self._all_relaxation_rates = self._structure.field.new_state()

    def is_short_lived(self, i: Index, tau: Real, relaxation_rate: Real) -> Mask:
        """It must also be near its mean: a run may start far from a steady state."""
        mean = self._plan.means[i]
        needed = where(mean < limits.FEWEST_GAUSSIAN, limits.SCARCE_SEPARATION, 1.0)
        return (relaxation_rate * tau >= needed) & (Real.of(self._may_be_averaged[i][0]) > 0)

    def needs_shorter_scale(self, i: Index, tau: Real, lifetime: Real, slowest: Real) -> Mask:
        """Whether that would serve better than leaving the species out.

        That is so if it is busy, but belongs to a group whose total relaxes in about τ, or if τ is
        long only for the sake of the `slowest` rate of relaxation among the averaged species.
        """
        rate, mean = self._mean_field.relaxation_rates[i], self._plan.means[i]
        cost_without = rate * maths.minimum(mean / step_cost(self._state.system), 1.0)
        is_busy = cost_without * tau > AVERAGED_STEP_COST * 3
        hides_slow_mode = (lifetime * rate > 4) & (lifetime * 100 > tau)
        return is_busy & (hides_slow_mode | (rate > slowest * _NESTED_WINDOWS))

    def slowest_relaxation(self) -> Real:
        slowest, rates = Var(Real.of(math.inf)), self._mean_field.relaxation_rates
        for i in span(rates.size):
            rate = where(self._plan.holds[i], rates[i], math.inf)
            slowest.value = maths.minimum(slowest.value, rate)
        return slowest.value

    @subroutine
    def choose(
        self, length: Real, longest: Real, measured_cost: Real, is_excluded: Array[Mask]
    ) -> tuple[Real, Real]:
        """τ and the cost per unit time without averaging, at the mean field of all channels."""
        mean_field = self._mean_field
        for i in span(self._all_relaxation_rates.size):
            self._all_relaxation_rates[i] = where(
                is_excluded[i], 0.0, mean_field.relaxation_rates[i]
            )
        self._guess_sets(Real.of(0), length)
        critical, split, stiffness, total = self._rates_of_work()
        explicit = critical + split * self._split_firing_cost + stiffness * 2
        implicit = (critical + split + 1 / length) * _IMPLICIT_FIRING_COST
        hybrid = maths.maximum(
            maths.minimum(explicit, implicit),
            maths.minimum(explicit * _WORST_FORECAST, measured_cost),
        )
        # Against scaled rates any gain is enough.
        share = maths.minimum(self._scaled.share_left.value * _LEAST_GAIN, 1.0)
        ordinary = maths.minimum(total * share / step_cost(self._state.system), hybrid)

        tau = Var(maths.minimum(length / 3, longest) * 3.0 ** (1 - _TIME_SCALES))
        best, least, last_window = Var(Real.of(0)), Var(Real.of(math.inf)), Var(Real.of(0))
        in_window = Var(ordinary)
        for _ in span(_TIME_SCALES):
            window = self._guess_sets(tau.value, length)
            # Within so long a window, a plan for a shorter τ can average what is faster still.
            in_window.value = where(
                window > last_window.value * _NESTED_WINDOWS,
                maths.minimum(in_window.value, least.value + _PLAN_COST / window),
                in_window.value,
            )
            cost, last_window.value = self.cost(tau.value, window, length, in_window.value), window
            best.value = where(cost <= least.value, tau.value, best.value)
            least.value = maths.minimum(least.value, cost)
            tau.value *= 3
        return where(self.pays(least.value, ordinary), best.value, 0.0), ordinary

    def pays(self, cost: Real, ordinary: Real) -> Mask:
        return cost * _LEAST_GAIN < ordinary

    def cost(self, tau: Real, window: Real, length: Real, in_window: Real) -> Real:
        """Per unit time, of the present sets, if the last `window` costs `in_window` instead."""
        critical, split, stiffness, total = self._rates_of_work()
        steps = maths.maximum(1 / tau, stiffness) / limits.LONGEST_AVERAGED_STEP + critical * 1.6
        restoring = maths.minimum(total / step_cost(self._state.system), in_window * 2) * window
        return (
            steps * AVERAGED_STEP_COST
            + split * self._split_firing_cost
            + (restoring + _PLAN_COST) / length
        )

    def cost_of_weighting(self, window: Real, length: Real) -> Real:
        """Per unit time. A window's jumps are repeated until a last firing's state is found.

        A firing that comes many times within a plan is not what ends it. A rare one may well be.
        """
        structure, mean_field, plan = self._structure, self._mean_field, self._plan
        tries, jumps = Var(Real.of(0)), Var(Real.of(0))
        for i in structure.readers.indices():
            for k, position, _ in structure.readers[i]:
                rate, ceiling = mean_field.rates[k], mean_field.slopes[position] * 2
                is_weighted = plan.is_scarce(i) & ~plan.flows[k] & is_within_reach(ceiling, rate)
                is_first = maths.by_name("exp", -rate * length)
                tries.value += where(is_weighted & (ceiling > 0), ceiling * is_first, 0.0)
        for k in structure.changes.indices():
            restores = mean_field.changes_scarce(k) & plan.flows[k]
            jumps.value += where(restores, mean_field.rates[k], 0.0)
        return tries.value * jumps.value * window / step_cost(self._state.system)

    @subroutine
    def _guess_sets(self, tau: Real, length: Real) -> Real:
        """The species and the flowing channels that τ would lead to. Returns the window."""
        mean_field, window = self._mean_field, Var(Real.of(0))
        for i in span(self._all_relaxation_rates.size):
            rate = self._all_relaxation_rates[i]
            self._plan.holds[i] = self.is_short_lived(i, tau, rate)
            window.value += where(self._plan.is_scarce(i), limits.RESTORING_LIFETIMES / rate, 0.0)
        by_then = limits.LARGEST_SKEWNESS**-2 / (self._state.time.value + length)
        least_rate = maths.maximum(by_then, limits.SHORTEST_DWELL / length)
        for k in self._structure.changes.indices():
            flows = Var(mean_field.rates[k] >= least_rate)
            for i, _ in self._structure.changes[k]:
                flows.value &= self._plan.holds[i] | (self._plan.means[i] >= _LIKELY_TO_DIFFUSE)
            self._plan.flows[k] = flows.value
        mean_field.measure_relaxation()
        return window.value

    @subroutine
    def _rates_of_work(self) -> tuple[Real, Real, Real, Real]:
        """Of critical firings, of the other jumps, of the fastest diffusing count, and of all."""
        mean_field = self._mean_field
        critical, split, stiffness, total = (Var(Real.of(0)) for _ in range(4))
        for i in self._structure.readers.indices():
            is_read, holds = Var(Mask.of(False)), self._plan.holds[i]
            for k, _, _ in self._structure.readers[i]:
                is_read.value |= self._plan.flows[k]
            # The changes of a larger count can be split.
            fewest = where(holds, 1 / limits.SPLITTING_BIAS, limits.SCARCE)
            self._ends_steps[i] = (holds | is_read.value) & (self._plan.means[i] < fewest)
            rate = where(holds, 0.0, mean_field.relaxation_rates[i])
            stiffness.value = maths.maximum(stiffness.value, rate)
        for k in self._structure.changes.indices():
            ends_step = Var(Mask.of(False))
            for i, _ in self._structure.changes[k]:
                ends_step.value |= self._ends_steps[i]
            slow = where(self._plan.flows[k], 0.0, mean_field.rates[k])
            critical.value += where(ends_step.value, slow, 0.0)
            split.value += where(ends_step.value, 0.0, slow)
            total.value += mean_field.rates[k]
        return critical.value, split.value, stiffness.value, total.value
