"""What a run carries while it averages over its short-lived species."""

import math
from collections.abc import Iterator

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Real,
    either,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.model.expression import apply, captured, substitute, variable
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.partition.plan import Plan
from hybridcli.solvers.problem.formulas import Formulas
from hybridcli.solvers.problem.run_state import RunState

_PLENTY = 1024.0  # molecules, which no firing needs more of


def averaging_tolerance(state: RunState) -> Real:
    """As a share of an sd."""
    eps = state.inputs.scalar(state.system.options.eps)
    return maths.sqrt(maths.minimum(eps, 1.0)) * limits.AVERAGING_ERROR


class Averages:
    """The averaged species, whose entries in `x` are means given the rest of the state.

    What noise has added to such a species, and it has not yet passed on, is in transit. A mean
    and what is in transit add up to what the extents have made of the count. In a kernel that is
    not equipped to average, nothing is averaged and these methods write no code.
    """

    def __init__(self, state: RunState, is_equipped: bool) -> None:
        self._state, self.is_equipped, program = state, is_equipped, state.program
        size, flows = (state.system.size, len(state.system.rates)) if is_equipped else (0, 0)
        self._is_active = program.cell(Mask)
        self.plan = Plan.in_effect(program, size, flows)
        self._in_transit, self._drift, self._fired = (program.state(Real, size) for _ in range(3))
        # The channel that fired at the end of the last step, and what it changed, if any did.
        self.last_channel, self.last_firing = program.cell(Int), program.state(Real, size)
        self._plentiful = program.scratch(Real, size)

    @property
    def is_active(self) -> Mask:
        return self._is_active.value if self.is_equipped else Mask.of(False)

    def holds(self, i: Index) -> Mask:
        return self.plan.holds[i] if self.is_equipped else Mask.of(False)

    def is_scarce(self, i: Index) -> Mask:
        """Whether the species is averaged, and too rare for its law to be Gaussian."""
        return self.holds(i) & (self._state.x[i] < limits.FEWEST_GAUSSIAN)

    def by_lane(self) -> Iterator[bool]:
        """False for the lanes that do not average, and then True for those that do."""
        if not self.is_equipped:
            yield False
            return
        for is_ordinary in either(~self.is_active):
            yield not is_ordinary

    def corrected(self, k: Index, value: Real) -> Real:
        """From a rate at the means, or a derivative of it, to the mean of that rate."""
        return value * self.plan.factors[k] if self.is_equipped else value

    def variance_rate(self, i: Index, gross: Real) -> Real:
        """Most of the noise of an averaged channel is undone at once."""
        return (
            where(self.is_active, self.plan.variance_rate[i], gross) if self.is_equipped else gross
        )

    def most_variance(self, count: Real, variance_rate: Real) -> Real:
        """That of a Poisson count, or what bursts add within a quarter of the time scale."""
        if not self.is_equipped:
            return count
        return maths.maximum(
            count, where(self.is_active, variance_rate * self.plan.time_scale.value / 4, 0.0)
        )

    def with_inherited(self, i: Index, variance: Real, h: Real) -> Real:
        """What a variable gains in a step from the noise of others can far exceed its own."""
        if not self.is_equipped:
            return variance
        inherited = self.plan.inherited_rate[i] * maths.minimum(h, self.plan.time_scale.value)
        return maths.maximum(variance, where(self.is_active, inherited, 0.0))

    def drift(self, i: Index) -> Real:
        """By the averaged channels, in the last step: their balance at an instant says little."""
        return where(self.is_active, self._drift[i], 0.0) if self.is_equipped else Real.of(0)

    def in_transit(self, i: Index) -> Real:
        return self._in_transit[i]

    def for_guards(self, holds: Array[Mask] | None = None) -> Array[Real]:
        """The state with plenty of each averaged species: a mean below 1 blocks no firing."""
        if not self.is_equipped:
            return self._state.x
        self._fill_plentiful(holds or self.plan.holds.unmasked())
        return self._plentiful

    def guarded_rates(self) -> Formulas:
        """The propensities, whose guards read what `for_guards` has last returned."""
        system = self._state.system
        if not self.is_equipped:
            return self._state.formulas(system.propensities())
        guards = substitute(
            map(system.has_reactants, range(len(system.channels))),
            {variable(i): captured(i) for i in range(system.size)},
        )
        pairs = zip(guards, system.rates, strict=False)
        return self._state.formulas(
            (apply("if", *pair, 0) for pair in pairs), captured=self._plentiful
        )

    def note_firing(self, channel: Int, after: Array[Real]) -> None:
        """Keep what a firing has made of `for_guards`, until `take_firings`."""
        self.last_channel.value = channel
        for i in span(self._fired.size):
            self._fired[i] += after[i] - where(self.plan.holds[i], _PLENTY, self._state.x[i])

    def take_firings(self) -> None:
        """Into `last_firing`."""
        for i in span(self._fired.size):
            self.last_firing[i], self._fired[i] = self._fired[i], 0

    def note_drift(self, i: Index, drift: Real) -> None:
        self._drift[i] = drift

    def settled(self, i: Index, count: Real, mean: Real) -> Real:
        """The new entry of `x`, where extents have made `count` of the old one."""
        holds = self.plan.holds[i]
        self._in_transit[i] += where(holds, count - mean, 0.0)
        return where(holds, mean, count)

    def follow(self, plan: Plan, drift: Array[Real]) -> None:
        plan.copy_to(self.plan)
        for i in span(self._drift.size):
            self._state.x[i] = self.settled(i, self._state.x[i], plan.means[i])
            self._drift[i] = drift[i]
        self._is_active.value = True

    def deactivate(self) -> None:
        """`x` gets back what is in transit, and may be negative until it is made whole."""
        for i in span(self.plan.holds.size):
            with when(self.plan.holds[i]):
                self._state.x[i] += self._in_transit[i]
                self.plan.holds[i], self._in_transit[i] = False, 0
        for k in span(self.plan.factors.size):
            self.plan.factors[k] = 1
        self._is_active.value, self.plan.exit_time.value = False, math.inf

    @subroutine
    def _fill_plentiful(self, holds: Array[Mask]) -> None:
        for i in span(self._plentiful.size):
            self._plentiful[i] = where(holds[i], _PLENTY, self._state.x[i])
