"""Sharing the processor between the runs that decide, that jump and that take steps.

A kind of work goes on for as long as it can fill the lanes, with runs from the waiting room or new
ones. When neither kind can, each gets time in proportion to its runs: then a run never waits long
for a short task, and the larger group gains on the smaller, which brings runs into step.
"""

from hybridcli.jit import Int, Mask, when, where
from hybridcli.solvers.payoff import step_cost
from hybridcli.solvers.regimes import Regimes
from hybridcli.solvers.state import State
from hybridcli.solvers.waiting_room import EMPTY, FLOWING, JUMPING, WaitingRoom

_PATIENCE = 2  # rounds of all lanes


class Turns:
    def __init__(self, state: State, regimes: Regimes) -> None:
        program = state.program
        self._state, self._regimes, self._lanes = state, regimes, program.lanes
        self.room = WaitingRoom(state, regimes) if program.lanes > 1 else None
        self._steps_have_turn = program.shared_cell(Mask)
        self._owed_to_steps = program.shared_cell(Int)
        self._rounds_lost = program.shared_cell(Int)

    def goes_to_decisions(self, due: Mask) -> Mask:
        """Lanes decide together, once they outnumber those that step or have waited enough."""
        stepping = ~due & self._regimes.any_fast.value
        lost = self._rounds_lost.value + due.count()
        decides = (due.count() >= stepping.count()) | (lost >= _PATIENCE * self._lanes)
        self._rounds_lost.value = where(decides, 0, lost)
        return decides

    def goes_to_steps(self, burst: Int, new_runs: Int) -> Mask:
        """Also brings the runs whose turn it is into the lanes."""
        running, any_fast, room = self._state.running.value, self._regimes.any_fast.value, self.room
        if room is None:
            return any_fast
        jumpers = (running & ~any_fast).count() + room.count(JUMPING)
        flowers = (running & any_fast).count() + room.count(FLOWING)
        stepped = self._steps_have_turn.value
        own, other = where(stepped, flowers, jumpers), where(stepped, jumpers, flowers)
        can_grow = (new_runs > 0) & (room.count(EMPTY) > 0) & (own * 2 >= self._lanes)
        goes_on = (own >= self._lanes) | can_grow
        self._steps_have_turn.value = stepped ^ ~goes_on
        with when(~goes_on & (other < self._lanes)):
            self._steps_have_turn.value = self._share_time(jumpers, flowers, burst)
        steps = self._steps_have_turn.value
        with when(where(steps, jumpers, flowers) + room.occupied() > 0):
            room.fill_lanes(where(steps, Int.of(FLOWING), JUMPING), new_runs)
        return steps

    def _share_time(self, jumpers: Int, flowers: Int, burst: Int) -> Mask:
        owed = self._owed_to_steps.value
        steps = (flowers > 0) & (jumpers.equals(0) | (owed > 0))
        owed += where(steps, jumpers * -step_cost(self._state.system), flowers * burst)
        # Steps start with credit, so that a brief spell of them need not sit out a burst.
        self._owed_to_steps.value = where(flowers.equals(0), burst, owed)
        return steps
