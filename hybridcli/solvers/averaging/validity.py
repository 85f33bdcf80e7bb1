"""How far a run may move before its plan must be made anew."""

import math

from hybridcli.jit import Array, Mask, Real, Table, Var, maths, span, subroutine, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.corrections import Corrections
from hybridcli.solvers.averaging.criterion import Verdict
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.problem.run_state import RunState

_TRACE = 1e-6  # molecules: what rounding may leave of an empty group


class Validity:
    """Bands around the counts that matter to a plan, and around the rates that move with time."""

    def __init__(
        self, state: RunState, regimes: Regimes, averages: Averages, mean_field: MeanField
    ) -> None:
        system, program = state.system, state.program
        self._state, self._regimes = state, regimes
        self._averages, self._mean_field = averages, mean_field
        self.reference = program.state(Real, system.size)  # the state for which the plan was made
        self._tolerable_change = program.state(Real, system.size)
        timed = [k for k, _ in mean_field.jacobian.timed_channels]
        self._timed = Table((k,) for k in timed)
        self._timed_rates = state.formulas(system.rates[k] for k in timed)
        self._reference_rates = program.state(Real, len(timed))

    def set_bands(
        self, corrections: Corrections, has_flowing_total: Array[Mask], verdict: Verdict
    ) -> None:
        """Around the present state, once the regimes are in effect."""
        mean_field, x = self._mean_field, self._state.x
        for i in mean_field.readers.indices():
            is_scarce = mean_field.is_scarce(i)
            matters = Var(self._averages.holds(i) & ~is_scarce)
            for k, _, _ in mean_field.readers[i]:
                matters.value |= self._regimes.of(k).equals(Regime.AVERAGED)
            # The plan for a linear group holds for any number of molecules, while that is whole.
            is_linear = is_scarce & ~corrections.is_nonlinear[i] & (x[i] > _TRACE)
            self.reference[i] = x[i]
            lone = where(corrections.is_lone[i], verdict.tolerable_lone_change, 1.0)
            band = maths.maximum(
                maths.minimum(verdict.tolerable_change, lone, 1.0), limits.LEAST_TOLERABLE_CHANGE
            )
            self._tolerable_change[i] = where(matters.value & ~is_linear, band, math.inf)
            with when(is_linear & has_flowing_total[i]):
                self._tolerable_change[i] = 1
        for n, rate in self._timed_rates.at(self.reference, mean_field.field.time_after(0)):
            self._reference_rates[n] = rate

    @subroutine
    def is_outdated(self) -> Mask:
        x, outdated = self._state.x, Var(Mask.of(False))
        for i in span(x.size):
            factor = self._tolerable_change[i] + 1
            outdated.value |= _differ(abs(x[i]), abs(self.reference[i]), factor, Real.of(_TRACE))
        for n, rate in self._timed_rates.at(self.reference, self._mean_field.field.time_after(0)):
            is_averaged = self._regimes.of(self._timed[n][0]).equals(Regime.AVERAGED)
            factor, slack = Real.of(1 / limits.FAR_FALL), 1 / self._averages.time_scale
            outdated.value |= is_averaged & _differ(rate, self._reference_rates[n], factor, slack)
        return outdated.value


def _differ(value: Real, reference: Real, factor: Real, slack: Real) -> Mask:
    return (value > reference * factor + slack) | (value * factor + slack < reference)
