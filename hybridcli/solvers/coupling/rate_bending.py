"""Slow rates that bend within a splitting step, as a steep Hill function does at its threshold.

The two halves of the jumps are the trapezoid rule on such a rate. Its error is found by looking
ahead, along the drift of the fast channels.
"""

import math

from hybridcli.jit import Array, Mask, Ragged, Real, Table, Var, fma, maths, span, when, where
from hybridcli.model.singularities import may_be_steep
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.coupling.steep_laws import SteepLaws
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.problem.run_state import RunState


class RateBending:
    """The arrays are where the caller leaves the state, rates and slopes that it has measured."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        averages: Averages,
        field: VectorField,
        jacobian: Jacobian,
        flows: Array[Mask],
        counts: Array[Real],
        rates: Array[Real],
        slopes: Array[Real],
        steep_laws: SteepLaws,
    ) -> None:
        self._steep_laws, self._variance = steep_laws, field.new_state()
        self._squares = Ragged(state.system.squared_changes)
        self._regimes, self._averages, self._field = regimes, averages, field
        self._readers, self._flows, self._counts = jacobian.readers, flows, counts
        self._rates, self._slopes = rates, slopes
        laws = state.system.rates[: field.channels]
        bending = [k for k, law in enumerate(laws) if may_be_steep(law)]
        self._channels = Table((k,) for k in bending)
        self._laws = state.formulas(laws[k] for k in bending)
        self._differences, self._sums = (
            state.program.scratch(Real, len(bending)) for _ in range(2)
        )
        self._second_difference = Table([(0.0, 1.0), (0.5, -2.0), (1.0, 1.0)])  # where, and weight
        self._flowing = field.new_extents()
        self._drift, self._ahead = field.new_state(), field.new_state()

    def raise_paces(self, h: Real, pace: Array[Real]) -> None:
        """To the inverse of the step in which each channel errs by 1% of its noise."""
        if not len(self._channels):
            return
        any_is_slow = Var(Mask.of(False))
        for (k,) in self._channels:
            any_is_slow.value |= ~self._flows[k] & (pace[k] < math.inf)
        with when(any_is_slow.value):
            self._measure_motion(h)
            for n in span(len(self._channels)):
                self._differences[n] = self._sums[n] = 0
            for share, weight in self._second_difference:
                for i in span(self._ahead.size):
                    count = fma(self._drift[i], h * share, self._counts[i])
                    self._ahead[i] = self._field.at_least_floor(i, count)
                for n, rate in self._laws.at(self._ahead, self._field.time_after(0)):
                    self._differences[n] = fma(rate, weight, self._differences[n])
                    self._sums[n] += rate
            for n in span(len(self._channels)):
                (k,) = self._channels[n]
                error, firings = abs(self._differences[n]) * h / 3, self._sums[n] * h / 3
                allowed = maths.maximum(
                    firings * limits.FINEST_FOR_READERS, maths.sqrt(firings) * limits.SPLITTING_BIAS
                )
                pace.masking()[k] = maths.maximum(pace[k], maths.sqrt(error / allowed) / h)
            # The ends of a step say nothing of a rate that the noise within it turns on.
            laws = self._steep_laws
            for k, rate in (
                laws.tail_rates(self._counts, self._slopes, self._variance) if laws else ()
            ):
                allowed = maths.maximum(self._rates[k], limits.NEGLIGIBLE_FIRINGS / h)
                pace.masking()[k] = where(rate > allowed, math.inf, pace[k])

    def _measure_motion(self, h: Real) -> None:
        """The drift and the variance in the step, where a count that relaxes does not get far."""
        for k in span(self._field.flows):
            is_averaged = self._regimes.of(k).equals(Regime.AVERAGED)
            self._flowing[k] = where(self._flows[k] & ~is_averaged, self._rates[k], 0.0)
        self._field.spread(self._flowing, self._drift)
        for i in span(self._drift.size):
            relaxation_rate = Var(Real.of(0))
            for k, position, change in self._readers[i]:
                slope = where(self._flows[k], abs(self._slopes[position]), 0.0)
                relaxation_rate.value = fma(change, slope, relaxation_rate.value)
            drift = self._drift[i] / fma(relaxation_rate.value, h, 1.0)
            self._drift[i] = drift + self._averages.drift(i)
            gross = self._squares.dot(i, self._flowing)
            variance_rate = self._averages.variance_rate(i, gross)
            self._variance[i] = variance_rate * h / fma(relaxation_rate.value, h * 2, 1.0)
