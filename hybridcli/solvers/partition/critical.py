"""Which slow channels end a step when they fire."""

from hybridcli.jit import Index, Int, Mask, Table
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.run_state import RunState


class CriticalChannels:
    """In the paper every slow channel is critical. A coupling may fire some of them itself."""

    def __init__(self, state: RunState, regimes: Regimes) -> None:
        self._regimes, system = regimes, state.system
        ends = system.delay_ends
        self._is_timed = Table((int(k in ends),) for k in range(len(system.rates) * bool(ends)))
        self._is_aside = state.program.state(Mask, len(state.system.rates))
        self._any_aside = state.program.cell(Mask)

    def __getitem__(self, k: Index) -> Mask:
        is_aside = self._is_aside[k] & self._any_aside.value
        if len(self._is_timed):
            is_aside |= Int.of(self._is_timed[k][0]) > 0
        return ~(self._regimes.is_fast(k) | is_aside)

    def set_aside(self, k: Index, is_aside: Mask) -> None:
        """For every channel in turn. It holds until `restore`."""
        self._is_aside[k], self._any_aside.value = is_aside, True

    def restore(self) -> None:
        self._any_aside.value = False
