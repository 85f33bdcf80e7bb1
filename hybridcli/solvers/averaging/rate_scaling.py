"""Slowing the busy reversible reactions of a run that jumps (Chatterjee and Voter 2010).

Under mass action, reactions in equilibrium keep their joint law whatever their speeds, however
they are coupled. So this serves where short-lived species cannot be replaced by their means.
"""

import math
from collections import Counter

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
from hybridcli.jit.tables import Row
from hybridcli.model.expression import ZERO, variable, variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.scaling_error import ScalingError
from hybridcli.solvers.averaging.time_scale import may_be_averaged
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.problem.mode import Mode, mode_of
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System, factors_of
from hybridcli.solvers.problem.trial import Terms, Trial
from hybridcli.solvers.ssa.scaled_rates import ScaledRates
from hybridcli.solvers.ssa.selection import is_sparse

_BUSY = 1 / 64  # of all firings
_SLOWEST = 1 / 8  # of the other firings: slowing a pair below this would add error for little gain
_LOG_RANGE, _BISECTIONS = 64.0, 12  # for the search of a common factor of the divisors
_LEAST_GAIN = 1.25
# Costs, credits and pauses are in steps.
_PLAN_COST, _CHECK_COST = 30, 0.25
_TERMS = Terms(
    opening_credit=4 * _PLAN_COST,
    most_credit=3000,
    proven_credit=1500,
    pause_after_success=0,
    first_pause=0,
    pause_after_failure=1000,
    back_off=2,
    longest_pause=2**15,
)


def scalable_pairs(system: System) -> list[tuple[int, int]]:
    """Channels that undo one another under mass action, on species that may be averaged."""
    if mode_of(system) is not Mode.MIXED or is_sparse(system):
        return []
    allowed, pairs = may_be_averaged(system), []
    moving = {i for channel in system.channels for i, _ in channel.changes}
    unpaired: dict[frozenset[tuple[int, float]], int] = {}
    for k, changes in enumerate(system.changes):
        is_allowed = changes and system.may_diffuse[k] and all(allowed[i] for i, _ in changes)
        if is_allowed and _is_elementary(system, k, moving):
            reverse = unpaired.pop(frozenset((i, -change) for i, change in changes), None)
            if reverse is None:
                unpaired.setdefault(frozenset(changes), k)
            else:
                pairs.append((reverse, k))
    return pairs


def _is_elementary(system: System, k: int, moving: set[int]) -> bool:
    """Whether it sees the `moving` counts only as the ways to choose what it consumes."""
    rate, consumed = system.rates[k], {i: -c for i, c in system.changes[k] if c < 0}
    product = rate.args[0] if rate.op == "max" and rate.args[1:] == (ZERO,) else rate
    factors = (each for each in factors_of(product)[1] if variables_in(each) & moving)
    ways = (variable(i) - taken for i, order in consumed.items() for taken in range(int(order)))
    needs = {i: need.value for i, need in system.needs[k].items() if i in moving}
    return needs == consumed and Counter(factors) == Counter(ways)


def _linked(system: System, pairs: list[Row]) -> list[list[int]]:
    """The groups of pairs that are connected by the species that they change."""
    groups: list[tuple[set[int], list[int]]] = []
    for p, (forward, _) in enumerate(pairs):
        species, members = {i for i, _ in system.changes[forward]}, [p]
        for group in [each for each in groups if each[0] & species]:
            groups.remove(group)
            species, members = species | group[0], group[1] + members
        groups.append((species, members))
    return [members for _, members in groups]


class RateScaling:
    """Plans the factors. They hold up to a horizon, while every count stays within its band."""

    def __init__(
        self, state: RunState, mean_field: MeanField, criterion: Criterion, scaled: ScaledRates
    ) -> None:
        system, program, field = state.system, state.program, mean_field.structure.field
        self._state, self._mean_field, self._scaled = state, mean_field, scaled
        self._pairs, self._error = scaled.pairs, ScalingError(state, mean_field, criterion, scaled)
        everything = list(range(len(self._pairs)))
        self._groups = Ragged(
            [(p,) for p in group] for group in [*_linked(system, scaled.pairs.rows), everything]
        )
        self._is_paired = Table((float(k in scaled.channels),) for k in range(field.channels))
        self._strides = Table(
            (max((abs(change) for _, change in row), default=0.0),) for row in system.touching
        )
        self._low, self._high = scaled.low, scaled.high
        self._horizon, self._length, self._planned_at = (program.cell(Real) for _ in range(3))
        self._trial = Trial(program, _TERMS)
        self._is_busy = program.scratch(Mask, len(self._pairs))
        self._rate, self._divisor = (program.scratch(Real, len(self._pairs)) for _ in range(2))
        self._rates_at_high = field.new_extents()

    @property
    def next_time(self) -> Real:
        return where(self._scaled.is_active, self._horizon.value, math.inf)

    @subroutine
    def review(self, work: Real) -> None:
        """Ends a plan that no longer holds. `work` is that since the last review."""
        scaled, time = self._scaled, self._state.time.value
        self._trial.wait(work)
        scaled.share_left.value = where(scaled.is_active, scaled.share_left.value, 1.0)
        with when(scaled.is_active), when((time >= self._horizon.value) | ~scaled.holds()):
            saved = self._saved(scaled.spared_rate) * (time - self._planned_at.value)
            self._trial.settle(self._trial.credit + saved)
            scaled.restore()

    def is_worth_planning(self, propensities: Array[Real], length: Real) -> Mask:
        paired = Var(Real.of(0))
        for forward, reverse in self._pairs:
            paired.value += propensities[forward] + propensities[reverse]
        is_costly = paired.value * length > _TERMS.opening_credit * step_cost(self._state.system)
        return is_costly & ~self._scaled.is_active & ~self._trial.is_paused()

    @subroutine
    def plan(self, horizon: Real) -> None:
        mean_field, time = self._mean_field, self._state.time.value
        # A plan that replaces another on the way to its horizon serves the same interval.
        length = where(horizon.equals(self._horizon.value), self._length.value, horizon - time)
        self._horizon.value, self._length.value, self._planned_at.value = horizon, length, time
        mean_field.relax_all(length)
        self._set_bands()
        total, others = self._find_busy_pairs()
        self._error.examine(
            self._is_busy, self._low.unmasked(), self._high.unmasked(), length, horizon
        )
        saved = self._saved(self._choose_divisors(others))
        cost = total / step_cost(self._state.system)
        share_left = (cost - saved + _PLAN_COST / length) / cost
        pays = (share_left * _LEAST_GAIN < 1) & (time + self._scaled.check_interval.value > time)
        credit = self._trial.credit_for_retry
        with when(~self._trial.settle(where(pays, credit - _PLAN_COST, -1.0))):
            self._scaled.share_left.value = share_left
            for p in span(len(self._pairs)):
                self._scaled.scale(p, 1 / self._divisor[p], self._rate[p])

    def _saved(self, spared_rate: Real) -> Real:
        """Per unit time."""
        checks = _CHECK_COST / self._scaled.check_interval.value
        return spared_rate / step_cost(self._state.system) - checks

    def _set_bands(self) -> None:
        """And the time in which the other channels could carry a count across its margin."""
        field, x, means = (
            self._mean_field.structure.field,
            self._state.x,
            self._mean_field.plan.means,
        )
        for i in span(x.size):
            least, most = maths.minimum(x[i], means[i]), maths.maximum(x[i], means[i])
            self._low[i] = field.at_least_floor(i, least - self._margin(i, least))
            self._high[i] = most + self._margin(i, most)
        field.rates(self._high, field.time_after(0), self._rates_at_high)
        pace = Var(Real.of(0))
        for i in self._mean_field.structure.touching.indices():
            gain, loss = Var(Real.of(0)), Var(Real.of(0))
            for k, change in self._mean_field.structure.touching[i]:
                rate = maths.maximum(self._rates_at_high[k], self._mean_field.rates[k])
                flux = where(Real.of(self._is_paired[k][0]) > 0, 0.0, rate * change)
                gain.value += maths.maximum(flux, 0.0)
                loss.value -= where(self._low[i] > 0, maths.minimum(flux, 0.0), 0.0)
            flux = maths.maximum(gain.value, loss.value)
            pace.value = maths.maximum(pace.value, flux / self._margin(i, x[i]))
        self._scaled.check_interval.value = 1 / pace.value

    def _margin(self, i: Index, count: Real) -> Real:
        """None for a variable that only events change."""
        stride, (share, sigmas) = Real.of(self._strides[i][0]), limits.SCALING_BAND
        spread = fma(abs(count), share, maths.sqrt(abs(count)) * sigmas)
        return where(stride > 0, spread + stride * 2, 0.0)

    def _find_busy_pairs(self) -> tuple[Real, Real]:
        """Returns the rate of all firings, and that of all but theirs."""
        rates, total = self._mean_field.rates, Var(Real.of(0))
        for k in span(self._mean_field.structure.field.channels):
            total.value += rates[k]
        others = Var(total.value)
        for p in span(len(self._pairs)):
            forward, reverse = self._pairs[p]
            self._rate[p] = rate = rates[forward] + rates[reverse]
            self._is_busy[p] = rate > total.value * _BUSY
            others.value -= where(self._is_busy[p], rate, 0.0)
        return total.value, others.value

    def _choose_divisors(self, others: Real) -> Real:
        """Returns the rate of the firings that they spare."""
        for p in span(len(self._pairs)):
            useful = maths.maximum(self._rate[p] / (abs(others) * _SLOWEST), 1.0)
            self._divisor[p] = where(self._is_busy[p], useful, 1.0)
        for group in span(Int.of(len(self._groups.lists) - 1)):
            self._share_tolerance(Int.of(group), self._error.bursts.unmasked())
        self._share_tolerance(Int.of(len(self._groups.lists) - 1), self._error.means.unmasked())
        spared = Var(Real.of(0))
        for p in span(len(self._pairs)):
            spared.value += self._rate[p] * (1 - 1 / self._divisor[p])
        return spared.value

    @subroutine
    def _share_tolerance(self, group: Int, error: Array[Real]) -> None:
        """Lowers the divisors α until the group's errors add up to the tolerance at most.

        The fewest firings are left if α is in proportion to √(rate/error), within its limits.
        """
        level, low, high = Var(Real.of(0)), Var(Real.of(-_LOG_RANGE)), Var(Real.of(_LOG_RANGE))

        def divisor(p: Index, level: Real) -> Real:
            best = maths.sqrt(self._rate[p] / error[p]) * level
            return maths.minimum(maths.maximum(1.0, best), self._divisor[p])

        for _ in span(Int.of(_BISECTIONS)):
            middle, spent = (low.value + high.value) / 2, Var(Real.of(0))
            tried = maths.by_name("exp", middle)
            for (p,) in self._groups[group]:
                excess = divisor(p, tried) - 1
                spent.value += where(excess > 0, excess * error[p], 0.0)
            fits = spent.value <= 1
            level.value = where(fits, tried, level.value)
            low.value, high.value = where(fits, middle, low.value), where(fits, high.value, middle)
        for (p,) in self._groups[group]:
            self._divisor[p] = divisor(p, level.value)
