"""Finding the next moment at which a condition on time changes, however briefly."""

import math

from hybridcli.jit import Mask, Real, Var, maths, subroutine, when, where, while_
from hybridcli.model.expression import captured
from hybridcli.model.intervals import enclose
from hybridcli.solvers.formulas import Scope
from hybridcli.solvers.state import State

# Both are shares of the run's length.
_FINEST_NEAR_ZERO = 1e-30
_COARSEST_BLIND_STEP = 1e-5
_MOST_TRIES = 512  # without getting that far: twice what bisecting down to one digit and back takes


class TimedSwitches:
    def __init__(self, state: State) -> None:
        self._state = state
        self._switches = state.system.switches.timed
        self._next = state.program.cell(Real)

    @property
    def next_time(self) -> Real:
        return self._next.value if self._switches else Real.of(math.inf)

    def update(self, outdated: Mask) -> None:
        if self._switches:
            with when(outdated | (self._next.value <= self._state.time.value)):
                self._search()

    def hold_back(self, time: Real) -> Real:
        """A step that ends on a switch must not see the far side of it."""
        return maths.minimum(time, maths.neighbour(self.next_time, -1)) if self._switches else time

    @subroutine
    def _search(self) -> None:
        """Gallop over stretches that interval arithmetic proves quiet, and bisect the others."""
        state = self._state
        end, start = state.end, state.time.value
        quiet_until, width = Var(start), Var(end - start)
        # Bounds can be too wide for ever, as on t − t. Such stretches are sampled instead.
        blind_step, coarsest = Var(Real.of(0)), end * _COARSEST_BLIND_STEP
        tries, milestone = Var(Real.of(0)), Var(start)
        self._next.value = math.inf
        with while_(lambda: (quiet_until.value < end) & (self._next.value > end)):
            low = quiet_until.value
            adjacent = maths.maximum(maths.neighbour(low, 1), end * _FINEST_NEAR_ZERO)
            high = maths.minimum(maths.maximum(low + width.value, adjacent), end)
            proven, changed = self._examine(low, high)
            finest = high <= adjacent
            blind = ~proven & ~changed & (finest | (high - low <= blind_step.value))
            self._next.value = where(changed & finest, high, math.inf)
            quiet_until.value = where((proven & ~changed) | blind, high, low)
            width.value = (high - low) * where(quiet_until.value > low, 2.0, 0.5)
            advanced = low - milestone.value > coarsest
            tries.value = where(advanced, 0.0, tries.value + 1)
            milestone.value = where(advanced, low, milestone.value)
            grown = maths.minimum((high - low) * 2, coarsest)
            blind_step.value = where(blind, grown, where(proven, 0.0, blind_step.value))
            blind_step.value = where(tries.value > _MOST_TRIES, coarsest, blind_step.value)

    def _examine(self, low: Real, high: Real) -> tuple[Mask, Mask]:
        """Whether no switch can change from `low` to `high`, and whether one differs there."""
        state = self._state
        before, after = (Scope(state.inputs, state.x, time) for time in (low, high))
        between = Scope(state.inputs, state.x, low, captured=[low, high])
        proven, changed = Mask.of(True), Mask.of(False)
        bounds = enclose(self._switches, captured(0), captured(1))
        for switch, (least, most) in zip(self._switches, bounds, strict=True):
            proven &= between.number(least).equals(between.number(most))
            changed |= abs(before.number(switch) - after.number(switch)) > 0
        return proven, changed
