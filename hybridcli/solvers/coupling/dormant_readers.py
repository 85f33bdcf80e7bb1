"""Slow channels that read an averaged species, and wait for a molecule that is absent.

A plan for averaging is reviewed only between splitting steps. If the molecule comes within one,
such a channel fires as if it did not disturb the mean that it reads.
"""

import math

from hybridcli.jit import Array, Mask, Real, Var, maths, span, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages, averaging_tolerance
from hybridcli.solvers.problem.run_state import RunState


class DormantReaders:
    """The `raised` rates and the `slopes` are those with one molecule of every absent species."""

    def __init__(
        self,
        state: RunState,
        averages: Averages,
        field: VectorField,
        jacobian: Jacobian,
        flows: Array[Mask],
        raised: Array[Real],
        slopes: Array[Real],
    ) -> None:
        self._state, self._averages, self._field = state, averages, field
        self._readers, self._flows = jacobian.readers, flows
        self._raised, self._slopes, self._present = raised, slopes, field.new_extents()

    def longest_step(self, h: Real, expected: Array[Real]) -> Real:
        """From the rates that are `expected` in a step of h.

        Each unforeseen firing errs by the channel's share in the turnover of the species. Their
        number is taken to fall as the step does.
        """
        state, averages, present = self._state, self._averages, self._present
        if not averages.is_equipped:
            return Real.of(math.inf)
        squared_error = Var(Real.of(0))
        with when(averages.is_active):
            self._field.rates(state.x, state.time.value, present)
            for i in span(state.x.size):
                for k, position, _ in self._readers[i]:
                    is_dormant = ~self._flows[k] & (present[k] < self._raised[k] * limits.FAR_FALL)
                    firings = where(is_dormant, (expected[k] - present[k]) * state.end, 0.0)
                    share = self._slopes[position] * averages.plan.lifetime[i]
                    squared_error.value = maths.maximum(
                        squared_error.value, share * share * firings
                    )
        tolerance = averaging_tolerance(state)
        return h * (tolerance * tolerance) / squared_error.value
