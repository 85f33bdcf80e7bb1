"""Logging each firing of an exact run, with the outputs just after it."""

from collections.abc import Sequence

from hybridcli.jit import Int, Mask, Real, when
from hybridcli.model.block import FIRING_COLUMNS
from hybridcli.model.expression import Expr
from hybridcli.solvers.problem.run_state import RunState

_VALUES_PER_BURST = 2**16


def longest_logged_burst(outputs: int) -> int:
    return max(1, _VALUES_PER_BURST // (len(FIRING_COLUMNS) + outputs))


class FiringLog:
    """The kernel returns before the log can overflow, and the host empties it."""

    def __init__(self, state: RunState, outputs: Sequence[Expr]) -> None:
        program = state.program
        self._state, self._outputs = state, state.formulas(outputs)
        self.width = len(FIRING_COLUMNS) + len(outputs)
        # A step with thinning may hold a quarter more than a burst, and some spare draws.
        self._most_per_round = program.lanes * (2 * longest_logged_burst(len(outputs)) + 128)
        self.length = program.shared_cell(Int)
        self.log = program.shared(Real, 2 * self._most_per_round * self.width)
        state.after_firing = self._add

    def has_room(self) -> Mask:
        return self.length.value <= self._most_per_round

    def _add(self, channel: Int, time: Real) -> None:
        state = self._state
        with when(channel < len(state.system.channels)):
            start = self.length.value * self.width
            for j, field in enumerate((state.run.value.to_real(), time, channel.to_real())):
                self.log[start + j] = field
            for position, value in self._outputs.at(state.x, time):
                self.log[start + len(FIRING_COLUMNS) + position] = value
            self.length.value += 1
