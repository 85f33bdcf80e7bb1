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

    def goes_to_decisions(self, due: Mask, *others: Mask) -> Mask:
        """Lanes decide together, once they are the largest group or have waited long enough."""
        waiting, largest = due.count(), Mask.of(True)
        for group in others:
            largest &= waiting >= group.count()
        lost = self._rounds_lost.value + waiting
        decides = largest | (lost >= self._patience)
        self._rounds_lost.value = where(decides, 0, lost)
        return decides

    def goes_to_jumps(self, jumping: Mask, flowing: Mask, burst: Int, step_cost: int) -> Mask:
        jumpers, flowers, owed = jumping.count(), flowing.count(), self._owed_to_steps.value
        jumps = flowers.equals(0) | ((jumpers > 0) & (owed <= 0))
        self._owed_to_steps.value = owed + where(jumps, flowers * burst, jumpers * -step_cost)
        return jumps
