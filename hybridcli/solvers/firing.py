"""Applying one firing of a channel that is known only at run time. Scalar code."""

from hybridcli.jit import Array, Int, Ragged, Real, maths, when
from hybridcli.solvers.formulas import Scope
from hybridcli.solvers.state import State
from hybridcli.solvers.system import computed_changes


class Firing:
    def __init__(self, state: State) -> None:
        self._state = state
        system = state.system
        self._changes = Ragged(system.changes[: len(system.channels)])

    def apply(self, chosen: Int, x: Array[Real], time: Real) -> None:
        for k, channel in enumerate(self._state.system.channels):
            if computed := computed_changes(channel):
                with when(chosen.equals(k)):
                    scope = Scope(self._state.inputs, x, time)
                    for i, amount in [(i, scope.number(change)) for i, change in computed]:
                        x[i] = maths.maximum(x[i] + amount, 0)
        for i, amount in self._changes[chosen]:
            x[i] = maths.maximum(x[i] + amount, 0)
