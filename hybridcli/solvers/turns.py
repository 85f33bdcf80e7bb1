"""Sharing the processor between the lanes that decide, that jump and that take steps.

Each group gets time in proportion to its size. So a lane never waits long for a short task, and
the larger group gains on the smaller, which brings lanes into step. Waiting changes no result.
"""

from hybridcli.jit import Int, Mask, Program, where

_PATIENCE = 2  # rounds of all lanes


class Turns:
    def __init__(self, program: Program) -> None:
        self._owed_to_steps = program.shared_cell(Int)
        self._rounds_lost = program.shared_cell(Int)
        self._patience = _PATIENCE * program.lanes

    def goes_to_decisions(self, due: Mask, flowing: Mask) -> Mask:
        """Lanes decide together, once they outnumber those that step or have waited enough."""
        lost = self._rounds_lost.value + due.count()
        decides = (due.count() >= flowing.count()) | (lost >= self._patience)
        self._rounds_lost.value = where(decides, 0, lost)
        return decides

    def goes_to_jumps(self, jumping: Mask, flowing: Mask, burst: Int, step_cost: int) -> Mask:
        jumpers, flowers, owed = jumping.count(), flowing.count(), self._owed_to_steps.value
        jumps = flowers.equals(0) | ((jumpers > 0) & (owed <= 0))
        owed += where(jumps, flowers * burst, jumpers * -step_cost)
        # Steps start with credit, so that a brief spell of them need not sit out a burst.
        self._owed_to_steps.value = where(flowers.equals(0), burst, owed)
        return jumps
