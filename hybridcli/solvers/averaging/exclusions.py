"""What earlier plans have found to break the criterion, so that later ones need not try it."""

import math

from hybridcli.jit import Index, Mask, Real, Var, maths, span, when, where
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.problem.run_state import RunState

_PLANS, _STEPS = 10, 2000  # for which an exclusion stands, at most
_FAR_LONGER = 3


class Exclusions:
    """Of species, and of time scales beyond `longest_scale`."""

    def __init__(self, state: RunState) -> None:
        self._state, program = state, state.program
        self.species = program.state(Mask, state.system.size)
        self._longest_scale = program.cell(Real, math.inf)
        self._until_time, self._until_work = program.cell(Real), program.cell(Real)
        self._length = program.cell(Real)  # of the longest plan that has set one

    @property
    def longest_scale(self) -> Real:
        return self._longest_scale.value

    def exclude(self, i: Index, is_excluded: Mask, length: Real) -> None:
        self.species[i] |= is_excluded
        self._length.value = maths.maximum(self._length.value, where(is_excluded, length, 0.0))

    def exclude_scales(self, longest: Real, length: Real) -> None:
        self._longest_scale.value = longest
        self._length.value = maths.maximum(self._length.value, length)

    def review(self, length: Real) -> Mask:
        """Before a plan of that length. Returns whether the exclusion of a species has been lifted.

        That is when it has stood for long, has cost much, or comes from a far shorter plan.
        """
        state, were_any = self._state, Var(Mask.of(False))
        time, work = state.time.value, state.work(1, 1 / step_cost(state.system))
        is_old = (time >= self._until_time.value) | (work >= self._until_work.value)
        with when(is_old | (length > self._length.value * _FAR_LONGER)):
            self._until_time.value, self._until_work.value = time + length * _PLANS, work + _STEPS
            for i in span(self.species.size):
                were_any.value |= self.species[i]
            self.lift()
        return were_any.value

    def lift(self) -> None:
        self._longest_scale.value, self._length.value = math.inf, 0
        for i in span(self.species.size):
            self.species[i] = False
