"""The factors by which the direct method slows reactions that are in quasi-equilibrium."""

import math

from hybridcli.jit import Index, Int, Mask, Real, Table, Var, span, subroutine, when, where
from hybridcli.model.expression import apply, captured
from hybridcli.solvers.output.regime_log import RegimeLog
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import leading_constant


class ScaledRates:
    """A scaled channel still jumps, but is reported as averaged. Without `pairs` it writes no code.

    The factors hold while each count is between `low` and `high`. A factor of 1 gives the same
    bits as no factor, as a kernel without them must.
    """

    def __init__(self, state: RunState, log: RegimeLog, pairs: list[tuple[int, int]]) -> None:
        self._state, self._log, program = state, log, state.program
        self.pairs = Table(pairs)
        self.channels = [k for pair in pairs for k in pair]
        self.factors = program.state(Real, len(pairs), 1.0)
        self._spared_rate, self.check_interval = program.cell(Real), program.cell(Real)
        self.share_left = program.cell(Real, 1.0)  # of the cost of exact jumps, lately
        self.low, self.high = (
            program.state(Real, state.system.size * bool(pairs)) for _ in range(2)
        )
        self.constants = program.scratch(Real, 2 * len(pairs))
        self.propensities = list(state.system.jump_propensities)  # which read `constants`
        unscaled = []
        for n, k in enumerate(self.channels):
            constant, rest = leading_constant(self.propensities[k])
            self.propensities[k] = apply("mul", captured(n), *rest)
            unscaled.append(constant)
        self._unscaled = state.formulas(unscaled)

    def __bool__(self) -> bool:
        return bool(len(self.pairs))

    @property
    def spared_rate(self) -> Real:
        """The firings that are left out in a unit of time."""
        return self._spared_rate.value if self else Real.of(0)

    @property
    def is_active(self) -> Mask:
        return self.spared_rate > 0

    def next_check(self, time: Real) -> Real:
        return where(self.is_active, time + self.check_interval.value, math.inf)

    def holds(self) -> Mask:
        x, holds = self._state.x, Var(Mask.of(True))
        for i in span(x.size):
            holds.value &= (x[i] >= self.low[i]) & (x[i] <= self.high[i])
        return holds.value

    def scale(self, pair: Index, factor: Real, unscaled_rate: Real) -> None:
        """After `restore`."""
        with when(factor < 1):
            self.factors[pair] = factor
            self._spared_rate.value += unscaled_rate * (1 - factor)
            self._report(Int.of(pair), Mask.of(True))

    def restore(self) -> None:
        if self:
            with when(self.is_active):
                self._restore()

    def prepare(self) -> None:
        """Before a burst of jumps."""
        for n, constant in self._unscaled.at(self._state.x, self._state.time.value):
            self.constants[n] = constant * self.factors[n >> 1]

    def count_spared(self, duration: Real) -> None:
        if self:
            self._state.diffused.value += self.spared_rate * duration
            self._state.averaged.value += self.spared_rate * duration

    @subroutine
    def _restore(self) -> None:
        for pair in span(self.factors.size):
            with when(self.factors[pair] < 1):
                self.factors[pair] = 1
                self._report(Int.of(pair), Mask.of(False))
        self._spared_rate.value = 0

    def _report(self, pair: Int, begins: Mask) -> None:
        for channel in self.pairs[pair]:
            self._log.add(channel, begins)
            self._log.add_averaging(channel, begins)
