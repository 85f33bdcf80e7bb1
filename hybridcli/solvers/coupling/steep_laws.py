"""Slow rates that only an excursion of a diffusing count turns on, such as a steep Hill function.

Far below its threshold such a rate has no slope to speak of, so it is probed within reach of noise.
"""

from collections.abc import Iterator

from hybridcli.jit import Array, Index, Real, Table, maths, span, subroutine
from hybridcli.model.singularities import may_be_steep
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.rate_probe import ProbedLaw, RateProbe
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.problem.run_state import RunState


class SteepLaws:
    """False if there are none, or in the paper's method."""

    def __init__(self, state: RunState, field: VectorField, jacobian: Jacobian) -> None:
        system, self._field = state.system, field
        laws = {
            k: ProbedLaw([(k, 1.0, law)], [i for i, _ in jacobian.reads[k]])
            for k, law in enumerate(system.rates[: field.channels] if system.keeps_tails else ())
            if jacobian.reads[k] and may_be_steep(law, at_kinks=False)
        }
        self.channels = Table((k,) for k in laws)
        self.variables = Table(
            (i,) for i in sorted({i for law in laws.values() for i in law.moved})
        )
        self._probe = RateProbe(state, jacobian, list(laws.values()))
        self._ends = field.new_state(), field.new_state()
        self._highest = state.program.scratch(Real, len(laws))

    def __bool__(self) -> bool:
        return bool(len(self.channels))

    def tail_rates(
        self, x: Array[Real], slopes: Array[Real], variance: Array[Real]
    ) -> Iterator[tuple[Index, Real]]:
        """Each channel, and the most that the tails of that noise can add to its mean rate."""
        self._measure(x.unmasked(), slopes, variance)
        for n in span(len(self.channels)):
            yield self.channels[n][0], self._highest[n] * limits.BEYOND_MARGIN

    @subroutine
    def _measure(self, x: Array[Real], slopes: Array[Real], variance: Array[Real]) -> None:
        field, (high, low) = self._field, self._ends
        for (i,) in self.variables:
            reach = maths.sqrt(variance[i]) * limits.EXCURSION_SIGMAS
            high[i], low[i] = x[i] + reach, field.at_least_floor(i, x[i] - reach)
        field.combine(self._highest, [])
        for ends in ((high, low), (low, high)):
            self._probe.evaluate(x, field.time_after(0), slopes, *ends)
            for n in span(len(self.channels)):
                rate = maths.finite_or(self._probe.values[n], 0.0)
                self._highest[n] = maths.maximum(self._highest[n], rate)
