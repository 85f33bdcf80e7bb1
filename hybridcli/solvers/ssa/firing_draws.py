"""The two random numbers of each firing in a burst."""

from hybridcli.jit import Cell, Int, Real, maths
from hybridcli.jit.random import Stream
from hybridcli.solvers.problem.run_state import RunState


class FiringDraws:
    """Each burst has a stream of its own, so a lane that has left it may draw on to no effect.

    A firing waits for the one before, and the processor would idle. So the next one's numbers are
    made meanwhile, up to the division in the logarithm.
    """

    def __init__(self, state: RunState) -> None:
        program, self._of_run = state.program, state.stream
        self._key = [Cell(program.scratch(Int, 1)) for _ in range(3)]
        self._counter = program.shared_cell(Int)
        self._stream = Stream([*self._key, self._counter])
        self._ahead = program.scratch(Real, 3)

    def start(self) -> None:
        with self._of_run.in_registers() as stream:
            for word in self._key:
                word.value = stream.bits()
        self._counter.value = 1
        self._draw_ahead()

    def next(self) -> tuple[Real, Real]:
        """An exponential number for the wait, and a uniform one for the channel."""
        ahead = self._ahead
        drawn = maths.finish_log(ahead[0], ahead[1], factor=-1), ahead[2]
        self._draw_ahead()
        return drawn

    def _draw_ahead(self) -> None:
        uniform, self._ahead[2] = self._stream.uniform_pair()
        self._ahead[0], self._ahead[1] = maths.begin_log(uniform)
