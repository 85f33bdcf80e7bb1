"""Putting a lane's work aside, to carry on with it later in any lane."""

from hybridcli.jit.control import span, subroutine
from hybridcli.jit.memory import Var
from hybridcli.jit.program import Program
from hybridcli.jit.tables import Table
from hybridcli.jit.values import Int


class Shelf:
    """Each slot holds all `state` memory of one lane, and is zeros at first."""

    def __init__(self, program: Program, slots: int) -> None:
        self._words, ranges = program.seal_state()
        self._ranges = Table((each.start, each.stop) for each in ranges)
        self._slot_size = sum(map(len, ranges))
        self._slots = program.shared(Int, slots * self._slot_size)

    @subroutine
    def exchange(self, slot: Int) -> None:
        """Inside `each_lane`."""
        position = Var(slot * self._slot_size)
        for start, stop in self._ranges:
            for i in span(stop, start):
                kept = self._slots[position.value]
                self._slots[position.value], self._words[i] = self._words[i], kept
                position.value += 1
