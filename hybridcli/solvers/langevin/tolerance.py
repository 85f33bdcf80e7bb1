"""Whether a step was accurate enough."""

import math

from hybridcli.jit import Array, Index, Real, Table, Var, fma, maths, span, subroutine, when, where
from hybridcli.model.network import LARGEST_EXACT_COUNT
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.continuous import ContinuousPart
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System

_LAST_DIGITS = 2.0**-49  # relative
_RECENT_WEIGHT = 1 / 8  # of each step


class Tolerance:
    """The error that a step may make in each variable.

    A count may be off by a small share of its noise, and by no more than `--rtol` and `--atol`
    allow if they are given. Those two decide for everything else. Without them, the variable of a
    rule may likewise be off by a share of the noise that it has from the counts.
    """

    def __init__(
        self, state: RunState, regimes: Regimes, averages: Averages, jacobian: Jacobian
    ) -> None:
        self._state, self._jacobian, system = state, jacobian, state.system
        self._averages, options = averages, system.options
        self._rtol = limits.DEFAULT_RTOL[options.method] if options.rtol is None else options.rtol
        counts = set(system.counts)
        moving = [i for i in range(system.size) if system.touching[i]]
        self._counts = Table((i,) for i in moving if i in counts and any(system.may_diffuse))
        self._others = Table((i,) for i in moving if i not in counts)
        self._atol = state.inputs.vector(self._absolute_tolerances(system))
        self._is_given = options.rtol is not None or options.atol is not None
        self._regimes = regimes
        self._rules_are_noisy = not self._is_given and bool(
            any(system.may_diffuse) and ContinuousPart(system).counts_in_rules
        )
        # Moving averages over recent steps: of their length, and of the variance that they added.
        self._recent_step = state.program.cell(Real)
        self._recent_variance = state.program.state(Real, system.size * self._rules_are_noisy)

    def forget_noise(self) -> None:
        for i in span(self._recent_variance.size):
            self._recent_variance[i] = 0

    def note_noise(self, attempt: Attempt, share: Real) -> None:
        """After a step: how far the variables of the rules are from its mean path."""
        if self._rules_are_noisy:
            with when(share >= 1):
                self._recent_step.value += (attempt.h - self._recent_step.value) * _RECENT_WEIGHT
                for (i,) in self._others:
                    noise = self._state.x[i] - attempt.path.end_state[i]
                    excess = noise * noise - self._recent_variance[i]
                    self._recent_variance[i] += excess * _RECENT_WEIGHT

    def _inherited_variance(self, i: Index, h: Real) -> Real:
        """What the variable of a rule gains in a step, from the noise of the counts."""
        share = where(self._regimes.any_fast, maths.minimum(h / self._recent_step.value, 1.0), 0.0)
        return self._averages.with_inherited(i, self._recent_variance[i] * share, h)

    def without_noise(self, i: Index, size: Real) -> Real:
        return fma(self._state.inputs.scalar(self._rtol), size, self._atol[i])

    def _absolute_tolerances(self, system: System) -> list[float]:
        variables, atol = system.network.variables, system.options.atol
        sizes = [abs(v.initial) / v.scale for v in variables]
        smallest = min([1.0, *(size for size in sizes if size > 0)])
        return [
            max(v.scale * atol, 1e-300)
            if atol is not None
            else v.scale * limits.DEFAULT_ATOL * self._rtol * (size if 0 < size < 1 else smallest)
            for v, size in zip(variables, sizes, strict=True)
        ]

    @subroutine
    def norm(
        self,
        error: Array[Real],
        end_state: Array[Real],
        h: Real,
        share_of_noise: Real,
        finest: Real,
    ) -> Real:
        """The size of an error, where 1 is as much as is allowed. `finest` is relative."""
        state, options = self._state, self._state.system.options
        squares = Var(Real.of(0))
        count_rtol = state.inputs.scalar(self._rtol if self._is_given else math.inf)
        count_atol = state.inputs.scalar(options.atol or self._rtol)
        for (i,) in self._counts:
            count = state.x[i] + 1
            variance_rate = self._jacobian.variance_rate[i]
            added = maths.minimum(
                variance_rate * h, self._averages.most_variance(count, variance_rate)
            )
            added = self._averages.with_inherited(i, added, h)
            variance = fma(count, limits.LEAST_VARIANCE_SHARE, added)
            allowed = fma(share_of_noise, maths.sqrt(variance), count * finest)
            ratio = error[i] / maths.minimum(allowed, fma(count_rtol, count, count_atol))
            squares.value = fma(ratio, ratio, squares.value)
        for (i,) in self._others:
            size = maths.maximum(abs(state.x[i]), abs(end_state[i]))
            allowed = self.without_noise(i, size)
            if self._rules_are_noisy:
                allowed += share_of_noise * maths.sqrt(self._inherited_variance(i, h))
            ratio = error[i] / allowed
            squares.value = fma(ratio, ratio, squares.value)
        return maths.sqrt(squares.value)

    def hazard_norm(self, error: Real, path: MeanPath, margin: Real, h: Real) -> Real:
        """The same for the integrated hazard, where thinning absorbs what is within `margin`."""
        options = self._state.system.options
        exact = options.method == "ssa" or options.rtol is not None
        rtol = self._state.inputs.scalar(
            min(self._rtol if exact else 1, limits.HAZARD_RTOL) or 1e-12
        )
        absorbed = margin * h * limits.SHARE_OF_MARGIN
        hazard = abs(path.extent[len(self._state.system.rates)])
        norm = Var(abs(error) / fma(rtol, hazard + limits.LEAST_HAZARD, absorbed))
        with when(norm.value > 1):
            # A huge count moves in whole units of its last digit, and a shorter step not at all.
            for (i,) in self._counts:
                count, change = self._state.x[i], abs(path.end_state[i] - self._state.x[i])
                is_rounded = (count > LARGEST_EXACT_COUNT) & (change <= count * _LAST_DIGITS)
                norm.value = where(is_rounded & (change > 0), 0.0, norm.value)
        return norm.value
