"""For few channels: all lanes pick their channel and apply it together, without a branch."""

import functools
import operator
from collections.abc import Container

from hybridcli.jit import Int, Mask, Real, each_lane, fma, maths
from hybridcli.jit.tables import pick_row
from hybridcli.model.expression import Expr
from hybridcli.solvers.problem.formulas import Evaluator, Values
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.ssa.chooser import partial_sums
from hybridcli.solvers.ssa.firing import draw_and_delay

_GROUP = 6  # sums are kept this short so that they need not wait for one another


class LinearSearch:
    """Compares the target with every partial sum, as Gillespie's direct method does."""

    def __init__(
        self, state: RunState, propensities: list[Expr], whole: Container[int], captured: Values
    ) -> None:
        self._captured = captured
        self._state, self._propensities, self._whole = state, propensities, whole
        self._groups: list[list[Real]] = []
        if state.after_firing:
            self._chosen, self._time = state.program.scratch(Int, 1), state.program.scratch(Real, 1)

    def prepare(self, time: Real) -> None:
        pass

    def total(self, time: Real) -> Real:
        state, propensities = self._state, self._propensities
        self.evaluator = Evaluator(state.inputs, state.x, time, self._captured, memoises=True)
        self._groups = [
            partial_sums(self.evaluator, propensities[start : start + _GROUP])
            for start in range(0, len(propensities), _GROUP)
        ]
        return functools.reduce(operator.add, [sums[-1] for sums in self._groups] or [Real.of(0)])

    def fire(self, target: Real, lanes: Mask, time: Real) -> None:
        system, x = self._state.system, self._state.x.unmasked()
        passed = []
        for sums in self._groups:
            passed += [partial <= target for partial in sums]
            target = target - sums[-1]

        def fires(k: int) -> Mask:
            return lanes & ~passed[k] & (passed[k - 1] if k else True)

        draw_and_delay(self._state, fires, time)
        rows = [
            {} if k in system.delay_ends else dict(x) for k, x in enumerate(system.jump_changes)
        ]
        for i, change, factor in pick_row(rows, passed, lanes):
            count = fma(factor, change, x[i])
            x[i] = count if i in self._whole else maths.maximum(count, 0)
        if after_firing := self._state.after_firing:
            self._chosen[0] = sum((each.to_int() for each in passed), Int.of(0))
            self._time[0] = time
            with each_lane(lanes):
                after_firing(self._chosen[0], self._time[0])
