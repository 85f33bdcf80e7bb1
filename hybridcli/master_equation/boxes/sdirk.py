"""The L-stable SDIRK method of order 4 of Hairer and Wanner (1996, IV.6), in lanes.

It serves where rates are stiff or move with time.
"""

from typing import NamedTuple

import numpy as np

from hybridcli.jit import Cell, Real, Var, fma, maths, span, when, where, while_
from hybridcli.master_equation.boxes.banded import BandedLU
from hybridcli.master_equation.boxes.generator import Generator, Layout

_GAMMA = 1 / 4
_A = np.array(
    [
        [_GAMMA, 0, 0, 0, 0],
        [1 / 2, _GAMMA, 0, 0, 0],
        [17 / 50, -1 / 25, _GAMMA, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, _GAMMA, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, _GAMMA],
    ]
)
_ERROR = _A[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]
_STAGES = len(_A)
_FIRST_STEP = 0.1  # in waits for the fastest firing
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.1, 5.0


class Tolerance(NamedTuple):
    """For each probability in a step, by the embedded method of order 3."""

    absolute: Real
    relative: Real


class Sdirk:
    def __init__(
        self, layout: Layout, generator: Generator, sinks: int, unrolled: int | None
    ) -> None:
        self._generator, self._sinks = generator, sinks
        self.lu = BandedLU(layout, generator, unrolled)
        # By [state, stage]: γ h times the slope; after those, the new value.
        self._stages = layout.vector(lambda box: len(box) * (_STAGES + 1))
        self._leaving = layout.program.scratch(Real, sinks)

    def work(self) -> Real:
        """Of a step, in operations on vectors."""
        factorising, solving = self.lu.work()
        combining = self._generator.states().to_real() * 30
        factorisations = _STAGES if self._generator.drifts else 1
        return factorising * factorisations + solving * (_STAGES + 1) + combining

    def advance(
        self,
        start: Real,
        end: Real,
        fastest: Real,
        tolerance: Tolerance,
        step: Cell[Real],
        work: Cell[Real],
    ) -> None:
        """While `work` is left. A `step` of 0 makes a fresh start."""
        generator, time = self._generator, Var(start)
        step.value = where(step.value > 0, step.value, _FIRST_STEP / fastest)
        with while_(lambda: (time.value < end) & (work.value >= 0)):
            is_last = step.value * 1.05 >= end - time.value
            size = where(is_last, end - time.value, step.value)
            for stage in range(_STAGES):
                if generator.drifts:  # at the end itself a rate may have jumped
                    moment = fma(size, _A[stage].sum(), time.value)
                    generator.move_to(maths.minimum(moment, maths.neighbour(end, -1)))
                if generator.drifts or stage == 0:
                    self.lu.factorise(size * _GAMMA)
                self._take(stage)
            error = self._error(tolerance)
            factor = maths.maximum(_MOST_SHRINKING, _SAFETY / maths.sqrt(maths.sqrt(error)))
            proposal = size * maths.minimum(factor, _MOST_GROWTH)
            with when(error <= 1):
                self._accept(size)
                time.value = where(is_last, end, time.value + size)
            was_cut = is_last & (factor > 1)
            step.value = where(was_cut, maths.maximum(proposal, step.value), proposal)
            work.value -= self.work()

    def _take(self, stage: int) -> None:
        generator, stages, x = self._generator, self._stages, self.lu.x
        for i in span(generator.states()):
            row, known = i * (_STAGES + 1), generator.law[i]
            for earlier in range(stage):
                known = fma(_A[stage, earlier] / _GAMMA, stages[row + earlier], known)
            x[i] = stages[row + stage] = known
        self.lu.solve()
        for i in span(generator.states()):
            row = i * (_STAGES + 1)
            stages[row + stage] = x[i] - stages[row + stage]
            if stage == _STAGES - 1:
                stages[row + _STAGES] = x[i]
        for sink in span(self._sinks):
            flux = Var(Real.of(0))
            for n in generator.arrivals(generator.states() + sink):
                flux.value = fma(generator.rate(n), x[generator.sources[n]], flux.value)
            self._leaving[sink] = fma(
                _A[-1, stage], flux.value, self._leaving[sink] if stage else 0
            )

    def _error(self, tolerance: Tolerance) -> Real:
        """Over the tolerance. The estimate is filtered, or stiff modes would inflate it."""
        generator, stages, x = self._generator, self._stages, self.lu.x
        for i in span(generator.states()):
            estimate = Real.of(0)
            for stage in range(_STAGES):
                estimate = fma(_ERROR[stage] / _GAMMA, stages[i * (_STAGES + 1) + stage], estimate)
            x[i] = estimate
        self.lu.solve()
        worst = Var(Real.of(1e-20))
        for i in span(generator.states()):
            size = abs(stages[i * (_STAGES + 1) + _STAGES])
            allowed = fma(size, tolerance.relative, tolerance.absolute)
            worst.value = maths.maximum(worst.value, abs(x[i]) / allowed)
        return worst.value

    def _accept(self, size: Real) -> None:
        generator = self._generator
        for i in span(generator.states()):
            generator.law[i] = self._stages[i * (_STAGES + 1) + _STAGES]
        for sink in span(self._sinks):
            generator.law[generator.states() + sink] += abs(size * self._leaving[sink])
