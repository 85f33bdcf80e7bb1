"""Logging the time of each division."""

from hybridcli.jit import Int, Mask, Real, when
from hybridcli.model.block import RECORDS
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status

_MOST_AT_ONE_INSTANT = 256


class DivisionLog:
    """The kernel returns before the log can overflow, and the host empties it."""

    def __init__(self, state: RunState) -> None:
        self._state, program = state, state.program
        self.width, self._capacity = (
            len(RECORDS["divisions"]),
            2 * program.lanes * _MOST_AT_ONE_INSTANT,
        )
        self.length = program.shared_cell(Int)
        self.log = program.shared(Real, self._capacity * self.width)
        self._last, self._repeats = program.cell(Real, -1), program.cell(Int)

    def has_room(self) -> Mask:
        return self.length.value * 2 <= self._capacity

    def add(self, event: int) -> None:
        """Scalar."""
        state, time = self._state, self._state.time.value
        self._repeats.value = (self._repeats.value + 1) * time.equals(self._last.value).to_int()
        self._last.value = time
        state.fail(self._repeats.value >= _MOST_AT_ONE_INSTANT, Status.ENDLESS_CASCADE, event)
        with when(state.is_healthy()):
            for j, field in enumerate((state.run.value.to_real(), time)):
                self.log[self.length.value * self.width + j] = field
            self.length.value += 1
