"""What the explicit schemes share: their step limits, and Runge-Kutta stages on the drift."""

from collections.abc import Sequence
from dataclasses import dataclass

from hybridcli.jit import Array, Mask, Number, Real, maths
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.barrier_limits import ExplicitBarrierLimit
from hybridcli.solvers.langevin.mean_path import MeanPath
from hybridcli.solvers.langevin.schemes.scheme import Equation
from hybridcli.solvers.langevin.step_control import StepSize

# Slow firings end a step anyway, so nothing is gained by attempting more than this many.
_MOST_EXPECTED_FIRINGS = 4


@dataclass(frozen=True)
class Tableau:
    """The Butcher tableau of an explicit Runge-Kutta method."""

    stages: Sequence[Sequence[float]]  # from the second stage on
    weights: Sequence[float]


class ExplicitScheme:
    """The base of a scheme with four stages and a limit on hλ."""

    stiffness_limit: float

    def __init__(self, equation: Equation, path: MeanPath) -> None:
        self._equation, self._path = equation, path
        self._state, self._field = equation.state, equation.field
        self._size = StepSize(self._state)
        self._barriers = ExplicitBarrierLimit(
            self._state, self._field, equation.jacobian, equation.excursions
        )
        self._stable_step = self._state.program.cell(Real)
        self._stages = [self._field.new_extents() for _ in range(3)]
        self._extent = self._field.new_extents()
        self._point = self._field.new_state()

    def restart(self) -> None:
        self._size.restart()
        self._stable_step.value = 0

    def largest_stable_step(self) -> Real:
        return maths.minimum(self._stable_step.value, self._size.suggested)

    def propose(self, ceiling: Real) -> Real:
        self._equation.jacobian.summarise()
        return self.limit(ceiling, *self._equation.depletion.of_noise_and_drift())

    def limit(self, ceiling: Real, *depletion_limits: Real) -> Real:
        stable = self.stiffness_limit / self._equation.jacobian.stiffness.value
        useful = _MOST_EXPECTED_FIRINGS / self._field.start[self._field.hazard]
        self._stable_step.value = self._barriers.limit(maths.minimum(stable, *depletion_limits))
        return maths.minimum(ceiling, self.largest_stable_step(), useful)

    def _runge_kutta(
        self,
        tableau: Tableau,
        origin: Array[Real],
        velocity: Array[Real],
        elapsed: Number,
        h: Real,
        out: Array[Real],
    ) -> None:
        """The extents of one step from `origin`, which the state reaches after `elapsed`."""
        field, stages = self._field, [velocity, *self._stages]

        def combine(weights: Sequence[float]) -> None:
            field.combine(out, [(h * w, s) for w, s in zip(weights, stages, strict=False) if w])

        for row, stage in zip(tableau.stages, self._stages, strict=True):
            combine(row)
            field.displace(origin, out, self._point)
            field.velocity(self._point, field.time_after(h * sum(row) + elapsed), stage)
        combine(tableau.weights)

    def _evaluate_at_end(self, h: Real) -> None:
        field, path = self._field, self._path
        field.displace(self._state.x, path.extent, path.end_state)
        field.velocity(path.end_state, field.time_after(h), path.end_velocity)

    def _judge(self, h: Real, error: Array[Real], margin: Real) -> Mask:
        """`error` is in extents."""
        tolerance, path, hazard = self._equation.tolerance, self._path, self._field.hazard
        self._field.spread(error, self._point)
        share, finest = Real.of(limits.EXPLICIT_SHARE_OF_NOISE), Real.of(limits.FINEST_EXPLICIT)
        norm = tolerance.norm(self._point, path.end_state, h, share, finest)
        norm += tolerance.hazard_norm(error[hazard], path, margin, h)
        return self._size.judge(h, norm)
