"""Several slow firings in one step, where that is safe: Strang splitting under `--partition auto`.

A window is half its length of slow jumps, then the whole length of diffusion, then the other half
of the jumps. Its error is of second order in its length, which `WindowLimit` bounds. Where no safe
window would hold a few firings, each firing ends a step as usual.
"""

import math

from hybridcli.jit import Int, Real, Var, active, maths, subroutine, when, where, while_
from hybridcli.model.expression import ONE, Expr, apply, variable
from hybridcli.solvers.choosers import make_dense_chooser
from hybridcli.solvers.field import Field
from hybridcli.solvers.payoff import Payoff
from hybridcli.solvers.slopes import Slopes
from hybridcli.solvers.state import Status
from hybridcli.solvers.system import COUNT_SLACK, System, factors_of
from hybridcli.solvers.window_limit import WindowLimit

_FEWEST_FIRINGS = 1.0  # expected in a window
_MOST_DRAWS = 2**16  # far beyond what a window is opened for; a call must return
_STEPS_AFTER_REFUSAL = 8
_SHORTEST = 1e-13  # relative to the time, which could not tell its ends apart
_SHARE_OF_REACH = 0.95  # so that one step still covers the window after the first jumps


class Splitting:
    def __init__(self, field: Field, slopes: Slopes, payoff: Payoff) -> None:
        self._field, self._payoff = field, payoff
        self._state = state = field.state
        self._limit = WindowLimit(field, slopes)
        parts = [_constant_and_rest(state.system, k) for k in range(field.channels)]
        self._constants = state.formulas(constant for constant, _ in parts)
        self._chooser = make_dense_chooser(
            state,
            [apply("mul", variable(state.first_flag + k), *p[1]) for k, p in enumerate(parts)],
        )
        self._end, self._half, self._wait = (state.program.cell(Real) for _ in range(3))
        self.slow_rate = state.program.cell(Real)  # as last seen
        self.was_overrun = state.program.shared_cell(Int)

    def restart(self) -> None:
        self._field.in_window.value = False
        self.slow_rate.value = self._wait.value = 0

    @subroutine
    def open(self, reach: Real, stop: Real) -> Real:
        """Open a window where one pays. Returns when the next step must stop."""
        in_window, time = self._field.in_window, self._state.time.value
        self._wait.value -= 1
        longest = maths.minimum(reach * _SHARE_OF_REACH, stop - time)
        might_pay = (longest * self.slow_rate.value >= _FEWEST_FIRINGS) & (self._wait.value < 0)
        with when(might_pay & ~in_window.value):
            longest = maths.minimum(longest, self._limit.longest())
            pays = longest * self.slow_rate.value >= _FEWEST_FIRINGS
            pays &= longest > time * _SHORTEST
            self._wait.value = where(pays, 0.0, _STEPS_AFTER_REFUSAL)
            with when(pays):
                windows = -maths.floor((time - stop) / longest)
                self._end.value = where(windows > 1, time + (stop - time) / windows, stop)
                self._half.value, in_window.value = (self._end.value - time) / 2, True
                flags = self._state.x.starting_at(self._state.first_flag)
                for k, constant in self._constants.at(self._state.x, time):
                    flags[k] = where(self._field.fast[k], 0.0, constant)
                self._jump()
        return where(in_window.value, self._end.value, stop)

    def close(self) -> None:
        field = self._field
        in_window = field.in_window.value
        self.slow_rate.value = where(in_window, self.slow_rate.value, field.start[field.hazard])
        with when(in_window & (self._state.time.value >= self._end.value)):
            self._jump()
            field.in_window.value = False

    @subroutine
    def _jump(self) -> None:
        """The direct method on the slow channels, for half a window."""
        state, time = self._state, self._field.time_after(0)
        left, draws = Var(self._half.value), Var(Real.of(0))
        with (
            state.stream.in_registers() as stream,
            while_(lambda: (left.value > 0) & (draws.value < _MOST_DRAWS)),
        ):
            wait, share = stream.exponential(), stream.uniform()
            self.slow_rate.value = total = self._chooser.total(time)
            state.fail(~(total < math.inf), Status.RATE_NOT_FINITE)
            left.value = where(total < math.inf, left.value - wait / abs(total), 0.0)
            self._chooser.fire(share * total, (left.value > 0) & active(), time)
            draws.value += 1
        with when(left.value > 0, rare=True):
            self.was_overrun.value = 1
        state.jumps.value += maths.maximum(draws.value - 1, 0)
        self._payoff.charge_half_window(draws.value)


def _constant_and_rest(system: System, k: int) -> tuple[Expr, list[Expr]]:
    """The factors of a propensity. Under mass action, channels share the guard of each count."""
    constants, others = factors_of(system.rates[k])
    needs = {variable(i): need for i, need in system.needs[k].items()}
    simple_needs = all(need is ONE and count in others for count, need in needs.items())
    if not simple_needs or any(factor.op != "variable" for factor in others):
        return ONE, [apply("if", system.has_reactants(k), system.rates[k], 0)]
    guarded = [
        apply("if", apply("le", 1 - COUNT_SLACK, f), f, 0) if f in needs else f for f in others
    ]
    return apply("mul", *constants), guarded
