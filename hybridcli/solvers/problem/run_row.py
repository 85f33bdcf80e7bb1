"""The numbers that the host gives a run, and those that it keeps of one."""

from collections.abc import Sequence

from hybridcli.jit import Array, Cell, Int, Mask, Program, Real
from hybridcli.model.deadlines import deadline_of
from hybridcli.solvers.problem.system import System


class RunRow:
    """A run's row in an array of the host's: its inputs, kept starts, timers and saved state.

    The row is read and written in scalar code.
    """

    def __init__(
        self, program: Program, system: System, run: Cell[Int], first_run: Cell[Int]
    ) -> None:
        network = system.network
        self._network, self._run, self._first_run = network, run, first_run
        self.kept_from = network.run_inputs
        self.timers_from = self.kept_from + len(network.kept_starts)
        self.width = self.saved_from = self.timers_from + len(network.timers)
        if system.options.saves_states:
            self.width += system.size + sum(not deadline_of(x.trigger) for x in network.events)
        if self.width:
            self.array = program.external(Real)
            # A forecast gives no inputs, and its runs start from typical values.
            self.is_given = program.shared_cell(Int)

    def has_inputs(self) -> Mask:
        return self.is_given.value > 0 if self._network.run_inputs else Mask.of(True)

    def inputs(self) -> list[Real]:
        return [self.array[self._position(j)] for j in range(self._network.run_inputs)]

    def keep_starts(self, values: Sequence[Real]) -> None:
        for j, value in enumerate(values, self.kept_from):
            self.array[self._position(j)] = value

    def keep_timers(self, x: Array[Real]) -> None:
        for j, i in enumerate(self._network.timers, self.timers_from):
            self.array[self._position(j)] = x[i]

    def saved(self) -> Int:
        """Where the saved state begins in `array`."""
        return self._position(self.saved_from)

    def _position(self, column: int) -> Int:
        return (self._run.value - self._first_run.value) * self.width + column
