"""Slow channels that meet in a count, where one is critical and the other split.

These take turns with each other too. So they are either both critical, or the step is short beside
that count's response. A seldom critical firing is followed by jumps that catch up.
"""

import math
from collections.abc import Sequence

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Var,
    maths,
    span,
    when,
    where,
    while_,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.problem.system import System

_JUST_BELOW = 1 - 1e-9


class SlowCoupling:
    """Passes a channel's pace, the inverse of its longest splitting step, on to those it meets.

    The arrays are where the caller leaves the state, rates and slopes that it has measured.
    """

    def __init__(
        self,
        system: System,
        field: VectorField,
        jacobian: Jacobian,
        flows: Array[Mask],
        counts: Array[Real],
        rates: Array[Real],
        slopes: Array[Real],
    ) -> None:
        self._readers = jacobian.readers
        self._changers = Ragged([(k,) for k, _ in row] for row in system.touching)
        self._flows, self._counts, self._rates, self._slopes = flows, counts, rates, slopes
        # By count: the most that is passed from its readers to its changers, and the other way.
        self._to_changers, self._to_readers = field.new_state(), field.new_state()

    def spread(self, pace: Array[Real], steps: Sequence[Real]) -> None:
        """Paces are rounded up to those of the `steps`, longest first, so that this ends soon."""
        levels, has_risen = [1 / step for step in steps], Var(Mask.of(True))
        for k in span(self._flows.size):
            pace[k] = where(self._flows[k], 0.0, _rounded(pace[k], levels))
        self._measure_counts(levels)

        def raise_pace(k: Index, least: Real) -> None:
            has_risen.value |= ~self._flows[k] & (least > pace[k])
            pace[k] = where(self._flows[k], 0.0, maths.maximum(pace[k], least))

        with while_(lambda: has_risen.value.any()):
            has_risen.value = False
            for i in span(Int.of(self._counts.size)):
                with when((self._to_changers[i] > 0).any()):
                    of_readers, of_changers = Var(Real.of(0)), Var(Real.of(0))
                    for k, position, _ in self._readers[i]:
                        own = where(abs(self._slopes[position]) > 0, pace[k], 0.0)
                        of_readers.value = maths.maximum(of_readers.value, own)
                    for (k,) in self._changers[i]:
                        of_changers.value = maths.maximum(of_changers.value, pace[k])
                        raise_pace(k, maths.minimum(of_readers.value, self._to_changers[i]))
                    for k, _, _ in self._readers[i]:
                        raise_pace(k, maths.minimum(of_changers.value, self._to_readers[i]))

    def _measure_counts(self, levels: Sequence[Real]) -> None:
        for i in span(Int.of(self._counts.size)):
            response, changes = Var(Real.of(0)), Var(Real.of(0))
            is_scarce = self._counts[i] < limits.SCARCE
            for k, position, change in self._readers[i]:
                slope = where(self._flows[k], 0.0, abs(self._slopes[position]))
                response.value += where(is_scarce, slope, slope * change)
            for (k,) in self._changers[i]:
                changes.value += where(self._flows[k], 0.0, self._rates[k])
            self._to_changers[i] = most = _rounded(response.value * (1 / limits.LASTING), levels)
            seldom = _rounded(changes.value * (1 / limits.SELDOM), levels)
            self._to_readers[i] = maths.minimum(most, seldom)


def _rounded(pace: Real, levels: Sequence[Real]) -> Real:
    """A pace within the first level counts as none."""
    result = Real.of(math.inf)
    for level in reversed(levels[1:]):
        result = where(pace <= level, level * _JUST_BELOW, result)
    return where(pace <= levels[0], 0.0, result)
