"""Finding the next moment at which a condition on time changes, however briefly."""

import functools
import math

from hybridcli.jit import (
    Int,
    Mask,
    Real,
    Var,
    each_lane,
    either,
    maths,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.model.expression import TIME, captured
from hybridcli.model.intervals import enclose
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState

FINEST_NEAR_ZERO = 1e-30  # of the run's length
# Without a blind step's progress: twice what bisecting down to one digit and back takes.
_MOST_TRIES = 512
_MOST_REMEMBERED = 2**18


class TimeEvents:
    """The moments at which a stepwise function of time changes. A step ends on each."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        self._conditions = state.system.discontinuities.in_time
        self._rows = state.system.discontinuities.rows
        self._next = state.program.cell(Real)
        read_state = any("variable" in condition.kinds for condition in self._conditions)
        is_shared = self._conditions and not read_state and state.program.lanes > 1
        self._schedule = _Schedule(state) if is_shared else None

    @property
    def next_time(self) -> Real:
        return self._next.value if self._conditions else Real.of(math.inf)

    def begin_at(self, time: Real) -> None:
        """For all the runs of the block."""
        if self._schedule:
            self._schedule.begin_at(time)

    def update(self, outdated: Mask) -> None:
        if not self._conditions:
            return
        time = self._state.time.value
        with when(outdated | (self._next.value <= time)):
            if self._schedule is None:
                self._search()
            else:
                self._follow(self._schedule)

    @subroutine
    def _follow(self, schedule: "_Schedule") -> None:
        """A search from the very same time gives the same moment, so only one run makes it."""
        state = self._state
        is_on_schedule = schedule.has_reached(state.time.value)
        # Events send runs searching from times of their own, which is best done side by side.
        has_events = bool(state.system.network.events)
        if has_events:
            with when(~is_on_schedule):
                self._search()
        with each_lane(is_on_schedule | (not has_events)):
            for is_known in either(is_on_schedule & schedule.knows_next()):
                if is_known:
                    self._next.value = schedule.advance()
                else:
                    self._search()
                    with when(is_on_schedule):
                        schedule.extend(self._next.value)

    def hold_back(self, time: Real) -> Real:
        """A step that ends on a time event must not see the far side of it."""
        return (
            maths.minimum(time, maths.neighbour(self.next_time, -1)) if self._conditions else time
        )

    @subroutine
    def _search(self) -> None:
        """Gallop over stretches that interval arithmetic proves quiet, and bisect the others."""
        state = self._state
        start, next_row = state.time.value, self._next_row()
        end = state.until
        end = maths.minimum(end, maths.neighbour(next_row, -1)) if self._rows else end
        quiet_until, width = Var(start), Var(end - start)
        # Bounds can be too wide for ever, as on t − t. Such stretches are sampled instead.
        blind_step, coarsest = Var(Real.of(0)), state.end * limits.COARSEST_BLIND_STEP
        tries, milestone = Var(Real.of(0)), Var(start)
        changed_by = Var(Real.of(math.inf))
        self._next.value = math.inf
        with while_(lambda: (quiet_until.value < end) & (self._next.value > end)):
            low = quiet_until.value
            adjacent = maths.maximum(maths.neighbour(low, 1), state.end * FINEST_NEAR_ZERO)
            high = maths.minimum(maths.maximum(low + width.value, adjacent), end)
            proven, changed = self._examine(low, high)
            finest = high <= adjacent
            blind = ~proven & ~changed & (finest | (high - low <= blind_step.value))
            self._next.value = where(changed & finest, high, math.inf)
            quiet_until.value = where(proven | blind, high, low)
            bracket = where(changed, high, changed_by.value)
            changed_by.value = where(bracket > quiet_until.value, bracket, math.inf)
            width.value = maths.minimum(
                (high - low) * where(quiet_until.value > low, 2.0, 0.5),
                (changed_by.value - quiet_until.value) * 0.5,
            )
            advanced = low - milestone.value > coarsest
            tries.value = where(advanced, 0.0, tries.value + 1)
            milestone.value = where(advanced, low, milestone.value)
            grown = maths.minimum((high - low) * 2, coarsest)
            blind_step.value = where(blind, grown, where(proven, 0.0, blind_step.value))
            blind_step.value = where(tries.value > _MOST_TRIES, coarsest, blind_step.value)
        self._next.value = maths.minimum(self._next.value, next_row)

    def _next_row(self) -> Real:
        """When one of the tables comes to it."""
        inputs, now = self._state.inputs, self._state.now()
        times = (inputs.column(row.column)[now.number(row).to_int() + 1] for row in self._rows)
        return functools.reduce(maths.minimum, times, Real.of(math.inf))

    def _examine(self, low: Real, high: Real) -> tuple[Mask, Mask]:
        """Whether no condition can change from `low` to `high`, and whether one differs there."""
        state = self._state
        before, after = (Evaluator(state.inputs, state.x, time) for time in (low, high))
        changed, proven = Mask.of(False), Var(Mask.of(False))
        for condition in self._conditions:
            changed |= abs(before.number(condition) - after.number(condition)) > 0
        with when(~changed):
            between = Evaluator(state.inputs, state.x, low, captured=[low, high])
            proven.value = True
            for least, most in enclose(self._conditions, {TIME: (captured(0), captured(1))}):
                proven.value &= between.number(least).equals(between.number(most))
        return proven.value, changed


class _Schedule:
    """The start and the time events after it, as far as any run of the block has found them."""

    def __init__(self, state: RunState) -> None:
        self._moments = state.program.shared(Real, _MOST_REMEMBERED + 1)
        self._last = state.program.shared_cell(Int)
        self._awaited = state.program.cell(Int)  # the place of the moment that a run comes to next

    def begin_at(self, time: Real) -> None:
        self._moments[0] = time

    def has_reached(self, time: Real) -> Mask:
        return self._moments[self._awaited.value].equals(time)

    def knows_next(self) -> Mask:
        return self._awaited.value < self._last.value

    def advance(self) -> Real:
        self._awaited.value += 1
        return self._moments[self._awaited.value]

    def extend(self, moment: Real) -> None:
        """With the moment after the last, while there is room. It acts on one lane."""
        with when(self._last.value < _MOST_REMEMBERED):
            self._last.value += 1
            self._moments[self._last.value] = moment
            self._awaited.value = self._last.value
