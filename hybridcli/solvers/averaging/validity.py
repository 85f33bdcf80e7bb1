"""How far a run may move before its plan must be made anew."""

import math

from hybridcli.jit import Mask, Real, Table, Var, fma, maths, span, subroutine, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.averaging.mean_field import MeanField, Structure
from hybridcli.solvers.averaging.slow_shares import SlowShares
from hybridcli.solvers.partition.averages import Averages, averaging_tolerance
from hybridcli.solvers.partition.regimes import Regime, Regimes


def set_bands(
    mean_field: MeanField, criterion: Criterion, tolerable_change: Real, averages: Averages
) -> None:
    """Of the proposed plan, whose means become the state that a run starts it from."""
    plan, structure, responses = mean_field.plan, mean_field.structure, criterion.responses
    plan.tolerable_change.value = band = maths.minimum(tolerable_change, 1.0)
    for i in span(plan.band.size):
        plan.band[i] = where(plan.is_abundant(i), band, math.inf)
    for k in structure.changes.indices():
        matters = mean_field.is_averaged(k) | ~plan.factors[k].equals(1)
        for i, _ in structure.reads[k]:
            plan.band[i] = where(matters, band, plan.band[i])
    for i in span(plan.band.size):
        is_scarce, has_flowing_total = plan.is_scarce(i), responses.has_flowing_total[i]
        is_linear = is_scarce & ~criterion.mean_rates.is_nonlinear[i]
        takes_mean = is_scarce & ~(is_linear & averages.holds(i))
        plan.means[i] = where(takes_mean, plan.means[i], structure.state.x[i])
        # The plan for a linear group holds for any number of molecules, while that is whole.
        is_empty = is_linear & (plan.means[i] < responses.least_whole[i])
        plan.slack[i] = where(is_empty, responses.least_whole[i], limits.TRACE)
        free = where(has_flowing_total, 1.0, math.inf)
        plan.band[i] = where(is_linear & ~is_empty, free, plan.band[i])
        lag = plan.time_scale.value * limits.LAG
        plan.lag[i] = where(is_scarce & ~has_flowing_total, 0.0, lag)


class Validity:
    """Watches what a plan rests on: counts, rates that move with time, and slow shares."""

    def __init__(self, structure: Structure, regimes: Regimes, averages: Averages) -> None:
        state, self._field = structure.state, structure.field
        self._state, self._regimes, self._plan = state, regimes, averages.plan
        timed = [k for k, _ in structure.jacobian.timed_channels]
        self._timed = Table((k,) for k in timed)
        self._timed_rates = state.formulas(state.system.rates[k] for k in timed)
        self._planned_rates = state.program.state(Real, len(timed))
        self._slow_shares = SlowShares(structure, regimes, averages)
        self._planned_errors = state.program.state(Real, self._field.channels)

    def start(self) -> None:
        """Once a new plan is in effect."""
        for n, rate in self._timed_rates.at(self._plan.means, self._field.time_after(0)):
            self._planned_rates[n] = rate
        errors = self._slow_shares.errors()
        for k in span(self._planned_errors.size):
            self._planned_errors[k] = errors[k]

    @subroutine
    def is_outdated(self) -> Mask:
        x, plan, outdated = self._state.x, self._plan, Var(Mask.of(False))
        for i in span(x.size):
            outdated.value |= _differ(
                abs(x[i]), abs(plan.means[i]), plan.band[i] + 1, plan.slack[i]
            )
        outdated.value |= self._has_rate_moved()
        errors, slack = self._slow_shares.errors(), averaging_tolerance(self._state)
        for k in span(self._planned_errors.size):
            # Where the corrections as a whole are within the tolerance, no fall matters.
            planned = self._planned_errors[k]
            outdated.value |= abs(errors[k] - planned) > fma(
                planned, plan.tolerable_change.value, slack
            )
        return outdated.value

    def _has_rate_moved(self) -> Mask:
        plan, has_moved = self._plan, Var(Mask.of(False))
        for n, rate in self._timed_rates.at(plan.means, self._field.time_after(0)):
            is_averaged = self._regimes.of(self._timed[n][0]).equals(Regime.AVERAGED)
            factor, slack = Real.of(1 / limits.FAR_FALL), 1 / plan.time_scale.value
            has_moved.value |= is_averaged & _differ(rate, self._planned_rates[n], factor, slack)
        return has_moved.value


def _differ(value: Real, planned: Real, factor: Real, slack: Real) -> Mask:
    return (value > planned * factor + slack) | (value * factor + slack < planned)
