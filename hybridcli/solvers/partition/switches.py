"""Kinks at which a single molecule turns a law on, as it may in k·max(X − 200, 0).

No slope announces one, so it is as abrupt as a condition.
"""

import math
from collections import Counter
from collections.abc import Iterator

from hybridcli.jit import Index, Real, Table, where
from hybridcli.model.calculus import gradients
from hybridcli.model.expression import Expr, apply, variables_in
from hybridcli.model.singularities import weighted_kinks
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System


class Switches:
    """A kink is one if the molecule that crosses it may cause a firing before the next one comes.

    One at a few molecules is left out, as the slopes of scarce counts are taken a molecule ahead.
    """

    def __init__(self, state: RunState) -> None:
        self._state, system = state, state.system
        distances = list(dict.fromkeys(_distances(system)))
        self._distances = state.formulas(distance for _, distance in distances)
        self._measured = state.program.scratch(Real, len(distances))
        self._movers = Table(
            (k, abs(change), i, position)
            for position, (i, _) in enumerate(distances)
            for k, change in system.touching[i]
        )

    def distances(self) -> Iterator[tuple[Index, Real, Real]]:
        """Each flow that moves such a count, with the distance to the kink and its stride."""
        if not len(self._movers):
            return
        x = self._state.x
        for position, distance in self._distances.at(x, self._state.time.value):
            self._measured[position] = distance
        for k, stride, i, position in self._movers:
            distance = self._measured[position]
            matters = x[i] + distance >= limits.SCARCE
            yield k, where(matters, abs(distance), math.inf), Real.of(stride)


def _distances(system: System) -> Iterator[tuple[int, Expr]]:
    """Each count that may diffuse, with the change in it that reaches a switch."""
    for gap, weight in _kinks(system):
        for leaf, slope in gradients([gap])[0].items():
            movers = system.channels_touching[leaf.index] if leaf.op == "variable" else ()
            if any(system.may_diffuse[k] for k, _ in movers):
                turnover = apply("add", *(system.rates[k] for k, _ in movers))
                is_abrupt = apply("lt", turnover * limits.SELDOM, apply("abs", weight * slope))
                yield leaf.index, apply("if", is_abrupt, -gap / slope, math.inf)


def _kinks(system: System) -> Iterator[tuple[Expr, Expr]]:
    """Where the counts of a reaction merely turn it round, its two channels together are smooth."""
    directions = Counter(channel.reaction for channel in system.channels)
    for k, channel in enumerate(system.channels if any(system.may_diffuse) else ()):
        for gap, weight in weighted_kinks(system.rates[k]):
            is_own = not variables_in(gap).isdisjoint(i for i, _ in system.changes[k])
            if not (is_own and directions[channel.reaction] > 1):
                yield gap, weight
