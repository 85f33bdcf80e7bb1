"""Poles that diffusion must not reach, as that of (1 − X)/(K + 1 − X) just beyond X = 1.

Jumps stop short of such a pole, where the rate falls to zero, but a step could carry a count
across both. So a count keeps its distance from a pole as it does from zero.
"""

import math
from collections.abc import Iterator

from hybridcli.jit import Array, Index, Mask, Real, Table, Var, span, subroutine, when, where
from hybridcli.model.calculus import gradients
from hybridcli.model.expression import Expr
from hybridcli.model.singularities import factors, poles, weighted_kinks
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System


def _diffusing(system: System) -> set[int]:
    rows = zip(system.changes, system.may_diffuse, strict=False)
    return {i for changes, may in rows for i, _ in changes if may}


def _slopes(system: System, gaps: list[Expr]) -> list[tuple[Expr, int, Expr]]:
    """Each gap with each diffusing count that it reads, and its slope in that."""
    diffusing = _diffusing(system)
    return [
        (gap, leaf.index, slope)
        for gap, gradient in zip(gaps, gradients(gaps), strict=True)
        for leaf, slope in gradient.items()
        if leaf.op == "variable" and leaf.index in diffusing
    ]


class Kinks:
    """Where a slow channel's slope jumps, a bound that is made from the slope does not hold."""

    def __init__(self, state: RunState) -> None:
        self._state, system = state, state.system
        channels = range(len(system.channels) if any(system.may_diffuse) else 0)
        found = [(k, *kink) for k in channels for kink in weighted_kinks(system.rates[k])]
        rows = [
            (k, i, -factor / own_slope, weight * slope)
            for k, gap, weight in found
            for _, i, slope in _slopes(system, [gap])
            # The tangent of a product would put its zero far too near.
            for factor, j, own_slope in _slopes(system, list(factors(gap)))
            if j == i
        ]
        self._formulas = state.formulas(formula for row in rows for formula in row[2:])
        self._measured = state.program.scratch(Real, 2 * len(rows))
        self._rows = Table((k, i, 2 * n) for n, (k, i, *_) in enumerate(rows))
        self._channels = Table((k,) for k in sorted({k for k, *_ in self._rows.rows}))

    def distances(self, waiting: Array[Mask]) -> Iterator[tuple[Index, Real, Real]]:
        """A count, its distance to the kink of a `waiting` channel, and the jump in the slope."""
        if not len(self._rows):
            return
        any_waits = Var(Mask.of(False))
        for (k,) in self._channels:
            any_waits.value |= waiting[k]
        with when(any_waits.value):
            for position, value in self._formulas.at(self._state.x, self._state.time.value):
                self._measured[position] = value
            for k, i, position in self._rows:
                distance = where(waiting[k], self._measured[position], math.inf)
                yield i, distance, self._measured[position + 1]


class Poles:
    """The distance in molecules from each count to the poles that depend on it."""

    def __init__(self, state: RunState) -> None:
        self._state, system = state, state.system
        slopes = _slopes(system, poles(system.rates, system.signs) if system.is_dynamic else [])
        self._counts = Table((i,) for _, i, _ in slopes)
        self._distances = state.formulas(-pole / slope for pole, _, slope in slopes)
        self._poles = state.formulas(dict.fromkeys(pole for pole, *_ in slopes))
        self._measured = state.program.scratch(Real, len(slopes))
        self._before, self._after = (
            state.program.scratch(Real, len(self._poles)) for _ in range(2)
        )

    def __bool__(self) -> bool:
        return bool(len(self._counts))

    def distances(self) -> Iterator[tuple[Index, Real]]:
        """A count, and the change in it that would reach a pole."""
        if self:
            self._measure()
            for position in span(len(self._counts)):
                yield self._counts[position][0], self._measured[position]

    def is_reached(self, x: Array[Real]) -> Mask:
        """Whether a step to `x` would cross a pole, or all but reach it."""
        self._evaluate(self._state.x.unmasked(), self._before)
        self._evaluate(x, self._after)
        reached = Var(Mask.of(False))
        for b in span(self._before.size):
            reached.value |= self._after[b] / self._before[b] < limits.LEAST_SHARE_LEFT
        return reached.value

    @subroutine
    def _measure(self) -> None:
        for position, distance in self._distances.at(self._state.x, self._state.time.value):
            self._measured[position] = distance

    @subroutine
    def _evaluate(self, x: Array[Real], out: Array[Real]) -> None:
        for b, value in self._poles.at(x, self._state.time.value):
            out[b] = value
