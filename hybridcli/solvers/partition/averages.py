"""What a run carries while it averages over its short-lived species."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hybridcli.jit import (
    Array,
    Index,
    Mask,
    Real,
    Var,
    either,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.model.expression import apply, captured, substitute, variable
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.problem.formulas import Formulas
from hybridcli.solvers.problem.run_state import RunState

_PLENTY = 1024.0  # molecules, which no firing needs more of


def averaging_tolerance(state: RunState) -> Real:
    """As a share of an sd."""
    eps = state.inputs.scalar(state.system.options.eps)
    return maths.sqrt(maths.minimum(eps, 1.0)) * limits.AVERAGING_ERROR


class PlanTimes(NamedTuple):
    """The properties of `Averages` that have these names."""

    time_scale: Real
    longest_step: Real
    shortest_step: Real
    finest_step: Real
    lead: Real
    exit_time: Real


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
        self._holds, self._is_gate = (program.state(Mask, size) for _ in range(2))
        self._correction = program.state(Real, flows, 1.0)
        self._in_transit, self._variance_rate, self._inherited_rate, self._drift, self._fired = (
            program.state(Real, size) for _ in range(5)
        )
        self._time_scale, self._longest_step, self._shortest_step, self._finest_step, self._lead = (
            program.cell(Real) for _ in range(5)
        )
        self._lifetime = program.state(Real, size)
        self._exit_time = program.cell(Real, math.inf)
        self._plentiful = program.scratch(Real, size)

    @property
    def is_active(self) -> Mask:
        return self._is_active.value if self.is_equipped else Mask.of(False)

    def holds(self, i: Index) -> Mask:
        return self._holds[i] if self.is_equipped else Mask.of(False)

    def is_scarce(self, i: Index, mean: Real | None = None) -> Mask:
        """Whether the species is averaged, and too rare for its law to be Gaussian."""
        return self.holds(i) & (
            (self._state.x[i] if mean is None else mean) < limits.FEWEST_GAUSSIAN
        )

    def is_gate(self, i: Index) -> Mask:
        """Whether one firing that changes the count could freeze a stiff one."""
        return self._is_gate[i]

    def set_gate(self, i: Index, is_gate: Mask) -> None:
        self._is_gate[i] = is_gate

    def lifetime(self, i: Index) -> Real:
        """How long a scarce species remembers a fluctuation, and 0 for any other."""
        return self._lifetime[i]

    def set_lifetime(self, i: Index, lifetime: Real) -> None:
        self._lifetime[i] = lifetime

    def has_gates(self) -> Mask:
        has_gates = Var(Mask.of(False))
        for i in span(self._is_gate.size):
            has_gates.value |= self._is_gate[i]
        return has_gates.value

    def by_lane(self) -> Iterator[bool]:
        """False for the lanes that do not average, and then True for those that do."""
        if not self.is_equipped:
            yield False
            return
        for is_ordinary in either(~self.is_active):
            yield not is_ordinary

    @property
    def time_scale(self) -> Real:
        """τ: an averaged species relaxes within it."""
        return self._time_scale.value

    @property
    def longest_step(self) -> Real:
        return self._longest_step.value

    @property
    def shortest_step(self) -> Real:
        """Steps shrink to this before the exit, which gives stiff counts their variance back."""
        return self._shortest_step.value

    @property
    def finest_step(self) -> Real:
        """Likewise before a firing that could show or freeze them. No exact jumps follow there."""
        return self._finest_step.value

    @property
    def lead(self) -> Real:
        """How long exact jumps take to restore the law of the scarce species."""
        return self._lead.value

    @property
    def exit_time(self) -> Real:
        """When they must take over, so that they have done so before the species are seen."""
        return self._exit_time.value if self.is_equipped else Real.of(math.inf)

    def corrected(self, k: Index, value: Real) -> Real:
        """From a rate at the means, or a derivative of it, to the mean of that rate."""
        return value * self._correction[k] if self.is_equipped else value

    def set_correction(self, k: Index, factor: Real) -> None:
        self._correction[k] = factor

    def variance_rate(self, i: Index, gross: Real) -> Real:
        """Most of the noise of an averaged channel is undone at once."""
        return where(self.is_active, self._variance_rate[i], gross) if self.is_equipped else gross

    def most_variance(self, count: Real, variance_rate: Real) -> Real:
        """That of a Poisson count, or what bursts add within a quarter of the time scale."""
        if not self.is_equipped:
            return count
        return maths.maximum(count, where(self.is_active, variance_rate * self.time_scale / 4, 0.0))

    def with_inherited(self, i: Index, variance: Real, h: Real) -> Real:
        """What a variable gains in a step from the noise of others can far exceed its own."""
        if not self.is_equipped:
            return variance
        inherited = self._inherited_rate[i] * maths.minimum(h, self.time_scale)
        return maths.maximum(variance, where(self.is_active, inherited, 0.0))

    def drift(self, i: Index) -> Real:
        """By the averaged channels, in the last step: their balance at an instant says little."""
        return where(self.is_active, self._drift[i], 0.0) if self.is_equipped else Real.of(0)

    def in_transit(self, i: Index) -> Real:
        return self._in_transit[i]

    def for_guards(self) -> Array[Real]:
        """The state with plenty of each averaged species: a mean below 1 blocks no firing."""
        if not self.is_equipped:
            return self._state.x
        self._fill_plentiful()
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

    def note_firing(self, after: Array[Real]) -> None:
        """Keep what a firing has made of `for_guards`, until `take_firings`."""
        for i in span(self._fired.size):
            self._fired[i] += after[i] - where(self._holds[i], _PLENTY, self._state.x[i])

    def take_firings(self, out: Array[Real]) -> None:
        for i in span(self._fired.size):
            out[i], self._fired[i] = self._fired[i], 0

    def note_drift(self, i: Index, drift: Real) -> None:
        self._drift[i] = drift

    def settled(self, i: Index, count: Real, mean: Real) -> Real:
        """The new entry of `x`, where extents have made `count` of the old one."""
        holds = self._holds[i]
        self._in_transit[i] += where(holds, count - mean, 0.0)
        return where(holds, mean, count)

    def hold(self, i: Index, holds: Mask) -> None:
        """While a plan is made, these are its candidates."""
        self._holds[i] = holds

    def activate(
        self,
        correction: Array[Real],
        variance_rate: Array[Real],
        inherited_rate: Array[Real],
        times: PlanTimes,
    ) -> None:
        for k in span(self._correction.size):
            self._correction[k] = correction[k]
        for i in span(self._variance_rate.size):
            self._variance_rate[i], self._inherited_rate[i] = variance_rate[i], inherited_rate[i]
        self._time_scale.value, self._lead.value = times.time_scale, times.lead
        self._longest_step.value, self._shortest_step.value = (
            times.longest_step,
            times.shortest_step,
        )
        self._finest_step.value, self._exit_time.value = times.finest_step, times.exit_time
        self._is_active.value = True

    def deactivate(self) -> None:
        """`x` gets back what is in transit, and may be negative until it is made whole."""
        for i in span(self._holds.size):
            with when(self._holds[i]):
                self._state.x[i] += self._in_transit[i]
                self._holds[i], self._in_transit[i] = False, 0
        for k in span(self._correction.size):
            self._correction[k] = 1
        self._is_active.value, self._exit_time.value = False, math.inf

    @subroutine
    def _fill_plentiful(self) -> None:
        for i in span(self._plentiful.size):
            self._plentiful[i] = where(self._holds[i], _PLENTY, self._state.x[i])
