"""Watching the conditions whose failure earns a warning."""

from hybridcli.jit import Int, Mask, when
from hybridcli.solvers.formulas import Scope
from hybridcli.solvers.state import State


class Checks:
    def __init__(self, state: State) -> None:
        self._checks = state.system.network.checks
        self.broken = state.program.shared(Int, len(self._checks))

    def watch(self, scope: Scope, lanes: Mask | bool = True) -> None:
        failures = [~scope.condition(check.condition) & lanes for check in self._checks]
        for j, failed in enumerate(failures):
            with when(failed, rare=True):
                self.broken[j] = 1
