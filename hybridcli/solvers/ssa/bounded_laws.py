"""Sparing the direct method the powers and exponentials in the laws of channels that seldom fire.

Such channels take part through one upper bound, which holds while the counts that they read stay
in fluctuation intervals. Only a draw that falls on it evaluates them, and may be rejected. That is
exact, as in the RSSA of Thanh, Priami and Zunino (2014).
"""

from collections.abc import Callable

from hybridcli.jit import Int, Mask, Real, Var, each_lane, maths, span, subroutine, when, where
from hybridcli.model.expression import Expr, apply, captured, variable, variables_in, walk
from hybridcli.model.intervals import enclose
from hybridcli.solvers.problem.formulas import Evaluator, Values, calls_function
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.ssa.chooser import Chooser
from hybridcli.solvers.ssa.firing import Firing
from hybridcli.solvers.ssa.scaled_rates import ScaledRates

_LARGEST_SHARE_OF_CHANNELS = 1 / 16
_MOST_LAWS = 12
_SELDOM = 1 / 128  # of all draws; one on the bound holds up every lane
_WIDTH_SHARE, _WIDTH_SIGMAS = 0.1, 3


def costly_channels(system: System) -> list[int]:
    """None if they are too many to be seldom, or if a check would compute such functions anyway."""
    costly = [
        k
        for k, law in enumerate(system.jump_propensities)
        if "time" not in law.kinds and any(map(calls_function, walk([law])))
    ]
    is_few = len(costly) <= min(len(system.channels) * _LARGEST_SHARE_OF_CHANNELS, _MOST_LAWS)
    is_checked = any(map(calls_function, walk(check.condition for check in system.checks)))
    return costly if is_few and not is_checked else []


class BoundedLaws:
    """A chooser around another, which sees the costly laws as zero while they are bounded.

    Once a count leaves its interval, they are evaluated at each firing for the rest of the burst.
    """

    def __init__(
        self,
        state: RunState,
        scaled: ScaledRates,
        channels: list[int],
        make_chooser: Callable[[list[Expr], Values], Chooser],
    ) -> None:
        system, program = state.system, state.program
        self._state, self._scaled, self._firing = state, scaled, Firing(state)
        self._laws = {k: system.jump_propensities[k] for k in channels}
        self._places = {k: n for n, k in enumerate(channels, scaled.constants.size)}
        self._values = program.scratch(Real, scaled.constants.size + len(channels))
        propensities = [
            captured(self._places[k]) if k in self._places else propensity
            for k, propensity in enumerate(scaled.propensities)
        ]
        self._inner = make_chooser(propensities, self._values)

        self._counts = sorted(variables_in(*self._laws.values()) & set(system.counts))
        ranges = {
            variable(i): (captured(2 * n), captured(2 * n + 1)) for n, i in enumerate(self._counts)
        }
        bounds = enclose((system.rates_as_written[k] for k in channels), ranges)
        self._upper = apply("add", *(apply("max", high, 0) for _, high in bounds))
        self._intervals = program.scratch(Real, 2 * len(self._counts))
        self._is_bounded, self._bound = program.scratch(Mask, 1), program.scratch(Real, 1)
        self._last_total = program.cell(Real)

    @property
    def evaluator(self) -> Evaluator:
        return self._inner.evaluator

    def prepare(self, time: Real) -> None:
        state, values = self._state, self._values
        for n in span(self._scaled.constants.size):
            values[n] = self._scaled.constants[n]
        for place in self._places.values():
            values[place] = 0
        for n, i in enumerate(self._counts):
            count = state.x[i]
            width = count * _WIDTH_SHARE + maths.sqrt(count + 1) * _WIDTH_SIGMAS
            self._intervals[2 * n] = maths.maximum(count - width, 0.0)
            self._intervals[2 * n + 1] = count + width
        bound = Evaluator(state.inputs, state.x, time, self._intervals).number(self._upper)
        self._is_bounded[0] = bound <= self._last_total.value * _SELDOM
        self._bound[0] = bound
        self._inner.prepare(time)

    def total(self, time: Real) -> Real:
        state, is_bounded = self._state, self._is_bounded[0]
        for n, i in enumerate(self._counts):
            low, high = self._intervals[2 * n], self._intervals[2 * n + 1]
            is_bounded &= (state.x[i] >= low) & (state.x[i] <= high)
        with when(~is_bounded):
            self._is_bounded.masking()[0] = False
            evaluator = Evaluator(state.inputs, state.x, time, memoises=True)
            for k, law in self._laws.items():
                self._values.masking()[self._places[k]] = evaluator.number(law)
        self._sure = self._inner.total(time)
        return self._sure + where(is_bounded, self._bound[0], 0.0)

    def fire(self, target: Real, lanes: Mask, time: Real) -> None:
        self._last_total.value = where(lanes, self._sure, self._last_total.value)
        is_sure = target < self._sure
        self._inner.fire(target, lanes & is_sure, time)
        with when(lanes & ~is_sure, rare=True):
            self._test_candidate(target - self._sure, time)

    @subroutine
    def _test_candidate(self, target: Real, time: Real) -> None:
        state, total, chosen = self._state, Real.of(0), Var(Int.of(-1))
        evaluator = Evaluator(state.inputs, state.x, time)
        for k, law in self._laws.items():
            total += evaluator.number(law)
            chosen.value = where((chosen.value < 0) & (target < total), Int.of(k), chosen.value)
        state.jumps.value -= where(chosen.value < 0, 1.0, 0.0)  # the caller counts every draw
        with each_lane(chosen.value >= 0):
            self._firing.apply(chosen.value, state.x, time)
