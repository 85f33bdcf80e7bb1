"""Runs that wait outside the lanes, until enough others need the same kind of work.

A step costs the same for one lane as for all, and so does a burst of jumps. Waiting changes no
result.
"""

import enum
import math
from collections.abc import Callable

from hybridcli.jit import Int, Real, Shelf, Var, each_lane, maths, span, subroutine, when, where
from hybridcli.solvers.problem.run_state import RunState


class Need(enum.IntEnum):
    """The work that the run in a lane or a slot needs next."""

    NOTHING = 0  # there is no run
    JUMPS = 1
    STEPS = 2
    AVERAGED_STEPS = 3
    PLAN = 4


class ParkedRuns:
    """A pool of slots. It is made after every other part, since it keeps the state of them all."""

    def __init__(self, state: RunState, need_in_lane: Callable[[], Int], slots: int) -> None:
        program = state.program
        self._state, self._need_in_lane = state, need_in_lane
        self._slots = slots
        self._shelf = Shelf(program, self._slots)
        self.needs = program.shared(Int, self._slots)
        self.times = program.shared(Real, self._slots)
        self._arrivals = program.shared(Int, len(Need))  # less departures, by need

    def count(self, need: Int | int) -> Int:
        return self._arrivals[need] + where(
            Int.of(need).equals(Need.NOTHING), Int.of(self._slots), 0
        )

    def occupied(self) -> Int:
        return 0 - self._arrivals[Need.NOTHING]

    @subroutine
    def fill_lanes(self, need: Int, new_runs: Int) -> None:
        """Give the lanes runs of `need`, or failing that clear them for new runs."""
        with each_lane(~self._need_in_lane().equals(need)):
            clears = self._state.running.value & (new_runs > 0)
            wanted = where(self.count(need) > 0, need, Need.NOTHING)
            with when((self.count(need) > 0) | (clears & (self.count(Need.NOTHING) > 0))):
                self._exchange(self._furthest_behind(wanted))

    def straggler(self) -> tuple[Int, Real]:
        """The need and the time of the run that is furthest behind."""
        need, earliest = Var(Int.of(0), shared=True), Var(Real.of(math.inf), shared=True)
        for slot in span(self._slots):
            is_behind = (self.needs[slot] > Need.NOTHING) & (self.times[slot] < earliest.value)
            need.value = where(is_behind, self.needs[slot], need.value)
            earliest.value = where(is_behind, self.times[slot], earliest.value)
        return need.value, earliest.value

    @subroutine
    def replace_leaders(self, need: Int, lead: Real) -> None:
        """Runs give way to those of the same `need` that they are ahead of by `lead`."""
        with each_lane(self._need_in_lane().equals(need)), when(self.count(need) > 0):
            slot = self._furthest_behind(need)
            with when(self.times[slot] + lead < self._state.time.value):
                self._exchange(slot)

    def _furthest_behind(self, need: Int) -> Int:
        """The slot to take first, so that the last runs of a block end together."""
        best, earliest = Var(Int.of(0)), Var(Real.of(math.inf))
        for slot in span(self._slots):
            time = where(self.needs[slot].equals(need), self.times[slot], math.inf)
            best.value = where(time < earliest.value, Int.of(slot), best.value)
            earliest.value = maths.minimum(time, earliest.value)
        return best.value

    def _exchange(self, slot: Int) -> None:
        arriving = self._need_in_lane()
        self._arrivals[self.needs[slot]] -= 1
        self._arrivals[arriving] += 1
        self.needs[slot], self.times[slot] = arriving, self._state.time.value
        self._shelf.exchange(slot)
