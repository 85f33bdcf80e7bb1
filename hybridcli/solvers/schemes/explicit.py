"""What the explicit schemes share: their step limits, and Runge-Kutta stages on the drift."""

from collections.abc import Sequence
from dataclasses import dataclass

from hybridcli.jit import Array, Mask, Number, Real, maths
from hybridcli.solvers.schemes.base import Parts
from hybridcli.solvers.step_control import FINEST_FOR_COUNTS, StepSize

# Slow firings end a step anyway, so nothing is gained by attempting more than this many.
_MOST_EXPECTED_FIRINGS = 4
_SHARE_OF_NOISE = 0.02


@dataclass(frozen=True)
class Tableau:
    stages: Sequence[Sequence[float]]  # from the second stage on
    weights: Sequence[float]


class Explicit:
    # The limit on h·λ. An error estimate can vanish at equilibrium, but the noise still needs it.
    stiffness_limit: float

    def __init__(self, parts: Parts) -> None:
        self.parts, self.field, self.state = parts, parts.field, parts.field.state
        self.size = StepSize(self.state)
        self._reach = self.state.program.cell(Real)
        self.slopes = [self.field.new_extents() for _ in range(3)]
        self.extent = self.field.new_extents()
        self.point = self.field.new_state()

    def start(self) -> None:
        pass

    def restart(self) -> None:
        self.size.restart()
        self._reach.value = 0

    def reach(self) -> Real:
        return maths.minimum(self._reach.value, self.size.suggested.value)

    def propose(self, ceiling: Real) -> Real:
        self.parts.slopes.summarise()
        return self.limit(ceiling, *self.parts.zero_guard.longest_steps())

    def limit(self, ceiling: Real, *limits: Real) -> Real:
        stable = self.stiffness_limit / self.parts.slopes.stiffness.value
        self._reach.value = maths.minimum(stable, *limits)
        useful = _MOST_EXPECTED_FIRINGS / self.field.start[self.field.hazard]
        return maths.minimum(ceiling, self.reach(), useful)

    def runge_kutta(
        self,
        tableau: Tableau,
        origin: Array[Real],
        velocity: Array[Real],
        elapsed: Number,
        h: Real,
        out: Array[Real],
    ) -> None:
        """The extents of one step from `origin`, which the state reaches after `elapsed`."""
        field, slopes = self.field, [velocity, *self.slopes]

        def combine(weights: Sequence[float]) -> None:
            field.combine(out, [(h * w, s) for w, s in zip(weights, slopes, strict=False) if w])

        for row, slope in zip(tableau.stages, self.slopes, strict=True):
            combine(row)
            field.displace(origin, out, self.point)
            field.velocity(self.point, field.time_after(h * sum(row) + elapsed), slope)
        combine(tableau.weights)

    def reach_end(self, h: Real) -> None:
        field = self.field
        field.displace(self.state.x, field.mean_extent, field.end_state)
        field.velocity(field.end_state, field.time_after(h), field.end)

    def judge(self, h: Real, error: Array[Real]) -> Mask:
        """`error` is in extents."""
        tolerance = self.parts.tolerance
        self.field.spread(error, self.point)
        norm = tolerance.norm(self.point, h, Real.of(_SHARE_OF_NOISE), Real.of(FINEST_FOR_COUNTS))
        return self.size.judge(h, norm + tolerance.hazard_norm(error[self.field.hazard], h))
