"""Υ, the bound of Ganguly, Altıntan and Koeppl (2015) on the error of letting a channel diffuse."""

import math

from hybridcli.jit import (
    Array,
    Index,
    Instance,
    Program,
    Ragged,
    Real,
    Var,
    fma,
    maths,
    span,
    where,
)
from hybridcli.model.network import Network
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System, drawn_changes


class ErrorBound:
    """Υ_k = (log a_k + 1/a_k²) Σ_i |ν_ik|/X_i, over the counts that channel k changes.

    The paper has no |ν_ik|, as it is made for single molecules. A change of 30 meets a count
    30 times as coarse.
    """

    def __init__(self, program: Program, system: System) -> None:
        rows = system.changes[: len(system.channels)]
        self._weights = Ragged([(i, max(abs(change), 1.0)) for i, change in row] for row in rows)
        self._inverse_counts = program.scratch(Real, system.size)

    def prepare(self, x: Array[Real]) -> None:
        for i in span(self._inverse_counts.size):
            self._inverse_counts[i] = 1 / x[i]

    def of(self, k: Index, propensity: Real) -> Real:
        """At the state last prepared. A propensity or count of zero makes it infinite."""
        scarcity = Var(Real.of(0))
        for i, weight in self._weights[k]:
            scarcity.value = fma(weight, self._inverse_counts[i], scarcity.value)
        bound = (maths.log(propensity) + 1 / (propensity * propensity)) * scarcity.value
        return where(propensity > 0, bound, math.inf)


def error_bounds(network: Network) -> list[float]:
    """Each channel's Υ at t = 0, from the code that decides a run's partition. NaN for a burst."""
    system, program = System(network, SolverOptions((1.0,))), Program(lanes=1)
    bound = ErrorBound(program, system)
    x, values = program.state(Real, system.size), program.state(Real, len(system.channels))
    with program.main():
        bound.prepare(x)
        for k in span(values.size):
            values[k] = bound.of(k, values[k])
    program.compile()
    memory = Instance(program, {})
    memory[x][:, 0] = [variable.initial for variable in network.variables]
    memory[values][:, 0] = network.at_start(system.propensities())
    memory()
    pairs = zip(memory[values][:, 0].tolist(), network.channels, strict=True)
    return [math.nan if drawn_changes(channel) else value for value, channel in pairs]
