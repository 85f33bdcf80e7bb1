"""How far a run may move before its plan must be made anew."""

import math

from hybridcli.jit import Mask, Real, Table, Var, fma, maths, span, subroutine, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.corrections import Corrections
from hybridcli.solvers.averaging.criterion import AveragingError, Verdict
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.slow_shares import SlowShares
from hybridcli.solvers.partition.averages import Averages, averaging_tolerance
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.problem.run_state import RunState


class Validity:
    """Bands around what a plan rests on: counts, rates that move with time, and slow shares."""

    def __init__(
        self, state: RunState, regimes: Regimes, averages: Averages, mean_field: MeanField
    ) -> None:
        system, program = state.system, state.program
        self._state, self._regimes = state, regimes
        self._averages, self._mean_field = averages, mean_field
        self.reference = program.state(Real, system.size)  # the state for which the plan was made
        self._tolerable_change, self._slack = (program.state(Real, system.size) for _ in range(2))
        timed = [k for k, _ in mean_field.jacobian.timed_channels]
        self._timed = Table((k,) for k in timed)
        self._timed_rates = state.formulas(system.rates[k] for k in timed)
        self._reference_rates = program.state(Real, len(timed))
        self._slow_shares = SlowShares(state, regimes, averages, mean_field)
        self._reference_errors = program.state(Real, len(system.channels))
        self._band = program.cell(Real)

    def set_bands(
        self, corrections: Corrections, error: AveragingError, verdict: Verdict, tau: Real
    ) -> None:
        """Around the present state, once the regimes are in effect."""
        mean_field, x = self._mean_field, self._state.x
        for i in mean_field.readers.indices():
            is_scarce = mean_field.is_scarce(i)
            matters = Var(self._averages.holds(i) & ~is_scarce)
            for k, _, _ in mean_field.readers[i]:
                matters.value |= self._regimes.of(k).equals(Regime.AVERAGED)
            # The plan for a linear group holds for any number of molecules, while that is whole.
            is_linear = is_scarce & ~corrections.is_nonlinear[i]
            is_empty = is_linear & (x[i] < error.least_whole[i])
            self._slack[i] = where(is_empty, error.least_whole[i], limits.TRACE)
            is_linear &= ~is_empty
            self.reference[i] = x[i]
            lone = where(corrections.is_lone[i], verdict.tolerable_lone_change, 1.0)
            band = _band(maths.minimum(verdict.tolerable_change, lone))
            self._tolerable_change[i] = where(matters.value & ~is_linear, band, math.inf)
            with when(is_linear & error.has_flowing_total[i]):
                self._tolerable_change[i] = 1
        for n, rate in self._timed_rates.at(self.reference, mean_field.field.time_after(0)):
            self._reference_rates[n] = rate
        self._band.value = _band(verdict.tolerable_change)
        self._slow_shares.prepare(error.has_flowing_total, tau)
        errors = self._slow_shares.errors()
        for k in span(self._reference_errors.size):
            self._reference_errors[k] = errors[k]

    @subroutine
    def is_outdated(self) -> Mask:
        x, outdated = self._state.x, Var(Mask.of(False))
        for i in span(x.size):
            factor, slack = self._tolerable_change[i] + 1, self._slack[i]
            outdated.value |= _differ(abs(x[i]), abs(self.reference[i]), factor, slack)
        for n, rate in self._timed_rates.at(self.reference, self._mean_field.field.time_after(0)):
            is_averaged = self._regimes.of(self._timed[n][0]).equals(Regime.AVERAGED)
            factor, slack = Real.of(1 / limits.FAR_FALL), 1 / self._averages.time_scale
            outdated.value |= is_averaged & _differ(rate, self._reference_rates[n], factor, slack)
        errors, slack = self._slow_shares.errors(), averaging_tolerance(self._state)
        for k in span(self._reference_errors.size):
            # Where the corrections as a whole are within the tolerance, no fall matters.
            reference = self._reference_errors[k]
            outdated.value |= abs(errors[k] - reference) > fma(reference, self._band.value, slack)
        return outdated.value


def _band(tolerable_change: Real) -> Real:
    return maths.maximum(maths.minimum(tolerable_change, 1.0), limits.LEAST_TOLERABLE_CHANGE)


def _differ(value: Real, reference: Real, factor: Real, slack: Real) -> Mask:
    return (value > reference * factor + slack) | (value * factor + slack < reference)
