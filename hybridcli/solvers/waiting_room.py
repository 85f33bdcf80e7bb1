"""Runs that wait outside the lanes, until enough others need the same kind of work.

A step costs the same for one lane as for all, and so does a burst of jumps. Waiting changes no
result.
"""

import math

from hybridcli.jit import Int, Real, Shelf, Var, each_lane, span, subroutine, when, where
from hybridcli.solvers.regimes import Regimes
from hybridcli.solvers.state import State

EMPTY, JUMPING, FLOWING = range(3)
_SLOTS_PER_LANE = 2


class WaitingRoom:
    """Made after every other part of the kernel, since it keeps the state of them all."""

    def __init__(self, state: State, regimes: Regimes) -> None:
        program = state.program
        self._state, self._regimes = state, regimes
        self._slots = _SLOTS_PER_LANE * program.lanes
        self._shelf = Shelf(program, self._slots)
        self.kinds = program.shared(Int, self._slots)
        self.times = program.shared(Real, self._slots)
        self._arrivals = program.shared(Int, 3)  # less departures, by kind

    def count(self, kind: Int | int) -> Int:
        return self._arrivals[kind] + where(Int.of(kind).equals(EMPTY), Int.of(self._slots), 0)

    def occupied(self) -> Int:
        return 0 - self._arrivals[EMPTY]

    @subroutine
    def fill_lanes(self, kind: Int, new_runs: Int) -> None:
        """Give the lanes runs of `kind`, or failing that clear them for new runs."""
        with each_lane(~self._kind_in_lane().equals(kind)):
            clears = self._state.running.value & (new_runs > 0)
            wanted = where(self.count(kind) > 0, kind, EMPTY)
            with when((self.count(kind) > 0) | (clears & (self.count(EMPTY) > 0))):
                self._exchange(self._furthest_behind(wanted))

    def _kind_in_lane(self) -> Int:
        busy = where(self._regimes.any_fast.value, Int.of(FLOWING), JUMPING)
        return where(self._state.running.value, busy, EMPTY)

    def _furthest_behind(self, kind: Int) -> Int:
        """The slot to take first, so that the last runs of a block end together."""
        best, earliest = Var(Int.of(0)), Var(Real.of(math.inf))
        for slot in span(self._slots):
            better = self.kinds[slot].equals(kind) & (self.times[slot] < earliest.value)
            best.value = where(better, Int.of(slot), best.value)
            earliest.value = where(better, self.times[slot], earliest.value)
        return best.value

    def _exchange(self, slot: Int) -> None:
        arriving = self._kind_in_lane()
        self._arrivals[self.kinds[slot]] -= 1
        self._arrivals[arriving] += 1
        self.kinds[slot], self.times[slot] = arriving, self._state.time.value
        self._shelf.exchange(slot)
