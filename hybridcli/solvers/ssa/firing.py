"""Applying one firing of a channel that is known only at run time."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator

from hybridcli.jit import Array, Index, Int, Mask, Ragged, Real, Table, Var, maths, when
from hybridcli.jit.tables import Row
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.system import COUNT_SLACK, computed_changes, drawn_changes

# This many changes are made for every channel, since a loop of varying length is mispredicted.
_USUAL_CHANGES = 3


def draw_and_delay(state: RunState, fires: Callable[[int], Mask], time: Real) -> None:
    """The part of a firing that no table holds. It comes first, to read the state before it."""
    state.part(UnderWay).start(fires, time)
    for drawn, channels in state.system.bursts:
        with when(functools.reduce(operator.or_, map(fires, channels))):
            evaluator = Evaluator(state.inputs, state.x, time, stream=state.stream)
            for i, count in [(i, state.x[i] + evaluator.number(size)) for i, size in drawn]:
                state.fail_at(time, ~(count > -COUNT_SLACK), Status.CHANGE_INVALID, channels[0])
                state.x[i] = maths.maximum(0.0, count)


class Firing:
    """The stoichiometry as tables, read at the chosen channel. Scalar code."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        system = state.system
        self.nothing = len(system.channels)  # a channel that changes nothing
        rows = [*system.jump_changes, []]
        self._width = min(max(map(len, rows)), _USUAL_CHANGES)
        some_count = next((i for row in rows for i, _ in row), 0)
        padding = [(some_count, 0.0)] * self._width
        self._usual = Table(
            itertools.chain.from_iterable([*row, *padding][: self._width] for row in rows)
        )
        self._further = Ragged(row[self._width :] for row in rows)
        self._computed = Ragged(
            [(i,) for i, _ in computed_changes(c) + drawn_changes(c)] for c in system.channels
        )

    def apply(self, chosen: Int, x: Array[Real], time: Real) -> None:
        draw_and_delay(self._state, chosen.equals, time)
        for k, channel in enumerate(self._state.system.channels):
            if computed := computed_changes(channel):
                with when(chosen.equals(k)):
                    evaluator = Evaluator(self._state.inputs, x, time)
                    for i, amount in [(i, evaluator.number(change)) for i, change in computed]:
                        x[i] = maths.maximum(x[i] + amount, 0)
        for i, amount in self._fixed_changes(chosen):
            x[i] = maths.maximum(x[i] + amount, 0)
        if self._state.after_firing:
            self._state.after_firing(chosen, time)

    def overdraws(self, chosen: Int, x: Array[Real]) -> Mask:
        """Mass action does not prevent that where a count is a fraction of a molecule."""
        overdraws = Var(Mask.of(False))
        for i, amount in self._fixed_changes(chosen):
            overdraws.value |= x[i] + amount < -COUNT_SLACK
        return overdraws.value

    def changed(self, chosen: Int) -> Iterator[Index]:
        for i, *_ in itertools.chain(self._fixed_changes(chosen), self._computed[chosen]):
            yield i

    def _fixed_changes(self, chosen: Int) -> Iterator[Row]:
        for j in range(self._width):
            yield self._usual[chosen * self._width + j]
        yield from self._further[chosen]
