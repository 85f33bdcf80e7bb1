"""Several slow firings in one step, where that is safe: the splitting of Strang (1968).

A splitting step is half its length of slow jumps, then the whole length of diffusion, then the
other half of the jumps. Its error is of second order in its length, which `SplittingError` bounds.
A channel for which that error would be too large stays critical: each of its firings ends a step of
the diffusion, as in the paper.
"""

import math
from contextlib import nullcontext
from typing import Protocol

from hybridcli.jit import Array, Mask, Real, Var, active, maths, subroutine, when, where, while_
from hybridcli.model.expression import ONE, Expr, apply, captured, variable
from hybridcli.solvers.coupling.catalysts import Catalysts
from hybridcli.solvers.coupling.splitting_error import SplittingError
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.cost_model import CostModel
from hybridcli.solvers.partition.critical import CriticalChannels
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.system import COUNT_SLACK, System, factors_of
from hybridcli.solvers.ssa.chooser import Chooser
from hybridcli.solvers.ssa.rssa import RejectionSSA
from hybridcli.solvers.ssa.selection import is_sparse, make_dense_chooser

_FEWEST_FIRINGS = 1.0  # expected in a splitting step
_MOST_DRAWS = 2**16  # far beyond what one is opened for; a call must return
_PLAN_COST = 1.0  # in ordinary steps, which cost half as much as averaged ones
_MOST_ROUNDS_CHARGED = 8
_FIRST_WAIT, _LONGEST_WAIT = 4, 256  # in steps, after a refusal
_MOST_RISE = 16  # of the hazard that was last seen
_SHORTEST = 1e-13  # relative to the time, which could not tell its ends apart
_SHARE_OF_STABLE_STEP = 0.95  # so that one step still covers it after the first jumps
_OVERRUN = (
    "A slow reaction became far faster within one step than its rate had suggested, and some of "
    "its firings were lost. --partition bound avoids that."
)


class Splitting(Protocol):
    """May take the slow firings out of the Langevin steps, to either side of them."""

    @property
    def is_open(self) -> Mask:
        """Where slow and fast channels stand at different times, so nothing may be decided."""

    def restart(self) -> None:
        """The state has been set anew."""

    def open(self, stable_step: Real, stop: Real) -> Real:
        """Before a step: fire the first half, where that pays. Returns when the step must stop."""

    def close(self) -> None:
        """After a step: fire the second half, if diffusion has covered the splitting step."""


class NoSplitting:
    """Each slow firing ends a step."""

    @property
    def is_open(self) -> Mask:
        return Mask.of(False)

    def restart(self) -> None:
        pass

    def open(self, stable_step: Real, stop: Real) -> Real:
        return stop

    def close(self) -> None:
        pass


class StrangSplitting:
    """Splits wherever a step that is short enough would hold a slow firing."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        critical: CriticalChannels,
        averages: Averages,
        field: VectorField,
        error: SplittingError,
        catalysts: Catalysts,
        cost_model: CostModel,
    ) -> None:
        program = state.program
        self._state, self._regimes = state, regimes
        self._field, self._catalysts, self._cost_model = field, catalysts, cost_model
        self._critical, self._averages, self._error = critical, averages, error
        self._slow_constants = program.state(Real, field.channels + 1)  # zero unless it is split
        self._chooser, constants = _weighted_chooser(state, self._slow_constants)
        self._constants = state.formulas(constants)
        self._is_open = program.cell(Mask)
        self._end, self._half, self._wait, self._last_wait = (program.cell(Real) for _ in range(4))
        self._hazard = program.cell(Real)  # as last seen

    @property
    def is_open(self) -> Mask:
        return self._is_open.value

    def restart(self) -> None:
        self._is_open.value = False
        self._critical.restore()
        self._hazard.value = self._wait.value = 0

    @subroutine
    def open(self, stable_step: Real, stop: Real) -> Real:
        time = self._state.time.value
        self._wait.value -= 1
        longest = maths.minimum(stable_step * _SHARE_OF_STABLE_STEP, stop - time)
        might_pay = (longest * self._hazard.value >= _FEWEST_FIRINGS) & (self._wait.value < 0)
        with when(might_pay & ~self.is_open & self._regimes.any_fast):
            unsplit = longest
            longest, hazard, critical = self._error.plan(
                longest, self._cost_model.split_firing_cost
            )
            # The forecast allows for absent species, which may never arrive.
            hazard = maths.minimum(hazard, self._hazard.value * _MOST_RISE)
            # Critical firings put the lanes out of step, so that some plan in every round.
            rounds = maths.minimum(longest * critical + 1, _MOST_ROUNDS_CHARGED)
            cost = rounds * where(self._averages.is_active, _PLAN_COST / 2, _PLAN_COST)
            pays = longest * hazard + longest / unsplit >= cost + 1
            pays &= longest > time * _SHORTEST
            longer = maths.minimum(self._last_wait.value * 2 + _FIRST_WAIT, _LONGEST_WAIT)
            self._wait.value = self._last_wait.value = where(pays, 0.0, longer)
            with when(pays):
                count = -maths.floor((time - stop) / longest)
                self._end.value = where(count > 1, time + (stop - time) / count, stop)
                self._half.value, self._is_open.value = (self._end.value - time) / 2, True
                for k, constant in self._constants.at(self._state.x, time):
                    self._slow_constants[k] = where(
                        self._error.is_split[k], self._averages.corrected(k, constant), 0.0
                    )
                    self._critical.set_aside(k, self._error.is_split[k])
                self._jump()
                self._catalysts.add_time(-self._half.value)
        return where(self.is_open, self._end.value, stop)

    def close(self) -> None:
        hazard = self._field.start[self._field.hazard]
        self._hazard.value = where(self.is_open, self._hazard.value, hazard)
        with when(self.is_open & (self._state.time.value >= self._end.value)):
            self._catalysts.add_time(-self._half.value)
            self._jump()
            self._catalysts.correct_extents()
            self._is_open.value = False
            self._critical.restore()

    @subroutine
    def _jump(self) -> None:
        """The direct method on the slow channels, for half a splitting step."""
        state, time = self._state, self._field.time_after(0)
        left, draws = Var(self._half.value), Var(Real.of(0))
        self._chooser.prepare(time)
        # A burst draws from the stream in memory.
        source = nullcontext(state.stream) if state.system.bursts else state.stream.in_registers()
        with (
            source as stream,
            while_(lambda: (left.value > 0) & (draws.value < _MOST_DRAWS)),
        ):
            uniform, share = stream.uniform_pair()
            wait = -maths.log(uniform)
            self._hazard.value = total = self._chooser.total(time)
            state.fail(~(total < math.inf), Status.RATE_NOT_FINITE)
            self._catalysts.add_time(maths.minimum(left.value, wait / abs(total)))
            left.value = where(total < math.inf, left.value - wait / abs(total), 0.0)
            self._chooser.fire(share * total, (left.value > 0) & active(), time)
            draws.value += 1
        state.warnings.give(_OVERRUN, left.value > 0)
        state.jumps.value += maths.maximum(draws.value - 1, 0)
        self._cost_model.charge_split_jumps(draws.value)


def _weighted_chooser(state: RunState, weights: Array[Real]) -> tuple[Chooser, list[Expr]]:
    """And for each channel the weight that gives it its whole propensity."""
    system = state.system
    if is_sparse(system):
        return RejectionSSA(state, weights), [ONE] * len(system.channels)
    factors = [_constant_and_rest(system, k) for k in range(len(system.channels))]
    propensities = [apply("mul", captured(k), *rest) for k, (_, rest) in enumerate(factors)]
    chooser = make_dense_chooser(state, propensities, captured=weights)
    return chooser, [constant for constant, _ in factors]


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
