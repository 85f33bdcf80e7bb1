"""The variables of rate rules, while exact firings are made inside a step."""

import math

from hybridcli.jit import Index, Mask, Real, Table, Var, maths, where
from hybridcli.model.expression import variables_in
from hybridcli.solvers.coupling.step_bounds import StepBounds
from hybridcli.solvers.langevin.mean_path import MeanPath
from hybridcli.solvers.langevin.tolerance import Tolerance
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.problem.continuous import ContinuousPart
from hybridcli.solvers.problem.hermite import HermiteCubic
from hybridcli.solvers.problem.run_state import RunState

_LEAST_ROOM = 1e-4  # relative: how far firings may take a variable from the step's own path


class RulePath:
    """A cubic for each variable, by the time since the start of the step.

    At first that is the step's own path. Once a firing has changed a count that a rule reads, the
    rules alone are integrated from firing to firing, by the third-order method of Kutta (1901).
    """

    def __init__(
        self,
        state: RunState,
        field: VectorField,
        tolerance: Tolerance,
        continuous: ContinuousPart,
        bounds: StepBounds,
    ) -> None:
        system, program, variables = state.system, state.program, continuous.variables
        self._state, self._field, self._tolerance = state, field, tolerance
        self._box, self._reads_counts = bounds.box, bool(continuous.counts_in_rules)
        self._rules = Table(((n, i, k) for n, (i, k) in enumerate(variables)), hot=True)
        bounded = variables_in(*bounds.roots)
        self._is_bounded = Table((float(i in bounded),) for i, _ in variables)
        self._rates = state.formulas(system.rates[k] for _, k in variables)
        # Rises are over the whole length of the cubic.
        self._start, self._first, self._middle, self._last, self._rise = (
            program.scratch(Real, len(variables)).masking() for _ in range(5)
        )
        self._times = program.scratch(Real, 2).masking()  # where the cubic begins, and its length

    def follow(self, path: MeanPath, h: Real) -> None:
        """Take the step's own path, and fill the box that the variables stay in."""
        x, box = self._state.x, self._box
        self._times[0], self._times[1] = 0, h
        box[0], box[1] = self._state.time.value, self._field.time_after(h)
        for n, i, k in self._rules:
            self._start[n], self._rise[n] = x[i], path.extent[k]
            self._first[n], self._last[n] = self._field.start[k] * h, path.end_velocity[k] * h
            low, high = self._cubic(n).bounds()
            room = Real.of(0)
            if self._reads_counts:
                room = maths.maximum(high - low, abs(x[i]) * _LEAST_ROOM)
                room = where(Real.of(self._is_bounded[n][0]) > 0, room, math.inf)
            box[n * 2 + 2], box[n * 2 + 3] = x[i] + low - room, x[i] + high + room

    def move_to(self, elapsed: Real) -> None:
        share = (elapsed - self._times[0]) / self._times[1]
        for n, i, _ in self._rules:
            self._state.x[i] = self._start[n] + where(share > 0, self._cubic(n).at(share), 0.0)

    def renew(self, elapsed: Real, length: Real) -> Mask:
        """At the present counts. Returns whether that is accurate, and stays in the box."""
        x = self._state.x
        self.move_to(elapsed)
        self._times[0], self._times[1] = elapsed, length
        for n, i, _ in self._rules:
            self._start[n] = x[i]
        for rises, share in ((self._first, 0.0), (self._middle, 0.5), (self._last, 1.0)):
            for n, i, _ in self._rules if share else ():
                rise = self._first[n] / 2 if share < 1 else self._middle[n] * 2 - self._first[n]
                x[i] = self._start[n] + rise
            for n, rate in self._rates.at(x, self._field.time_after(elapsed + length * share)):
                rises[n] = rate * length

        holds = Var(Mask.of(True))
        for n, i, _ in self._rules:
            start, error = (
                self._start[n],
                (self._first[n] + self._last[n]) / 6 - self._middle[n] / 3,
            )
            x[i], self._rise[n] = start, self._middle[n] + error
            low, high = self._cubic(n).bounds()
            size = maths.maximum(abs(start), abs(start + self._rise[n]))
            holds.value &= abs(error) <= self._tolerance.without_noise(i, size)
            holds.value &= start + low >= self._box[n * 2 + 2]
            holds.value &= start + high <= self._box[n * 2 + 3]
        return holds.value

    def _cubic(self, n: Index) -> HermiteCubic:
        return HermiteCubic(self._first[n], self._last[n], self._rise[n])
