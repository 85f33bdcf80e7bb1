"""The scheme of `--method ode`."""

from hybridcli.jit import Mask, Real, maths, subroutine
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.schemes.scheme import Equation, ToState
from hybridcli.solvers.langevin.sparse_lu import Factors, SparseLU, TimeDerivative
from hybridcli.solvers.langevin.step_control import StepSize

_GAMMA = 0.25
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
# For each stage: its time, its weight on ∂f/∂t, and the weights on earlier stages in the state
# and on the right-hand side.
_STAGES: list[tuple[float, float, list[float], list[float]]] = [
    (0.0, 0.25, [], []),
    (0.386, -0.1043, [1.544], [-5.6688]),
    (
        0.21,
        0.1035,
        [0.9466785280815826, 0.2557011698983284],
        [-2.430093356833875, -0.2063599157091915],
    ),
    (
        0.63,
        -0.0362,
        [3.314825187068521, 2.896124015972201, 0.9986419139977817],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    ),
    (
        1.0,
        0.0,
        _FIFTH,
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    ),
    (
        1.0,
        0.0,
        [*_FIFTH, 1.0],
        [
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ],
    ),
]


class Rosenbrock:
    """RODAS, the L-stable Rosenbrock method of order 4(3) of Hairer and Wanner (1996)."""

    def __init__(self, equation: Equation, path: MeanPath) -> None:
        self._equation, self._path, field = equation, path, equation.field
        self._size = StepSize(equation.state)
        self._linear = Factors(SparseLU(equation.state, field, equation.jacobian))
        self._time_derivative = TimeDerivative(field, equation.jacobian)
        self._stages = [field.new_state() for _ in _STAGES]
        self._point, self._drift = field.new_state(), field.new_state()

    def restart(self) -> None:
        self._size.restart()

    def largest_stable_step(self) -> Real:
        return Real.of(0)

    def propose(self, ceiling: Real) -> Real:
        return maths.minimum(ceiling, self._size.suggested)

    def attempt(self, h: Real, margin: Real) -> Attempt:
        return Attempt(h, self._path, self._step(h))

    def finish(self, attempt: Attempt, share: Real) -> ToState:
        return ToState(attempt.path.end_state)

    @subroutine
    def _step(self, h: Real) -> Mask:
        equation, path, stages = self._equation, self._path, self._stages
        field, x = equation.field, equation.state.x
        self._time_derivative.evaluate()
        self._linear.factorise(h * _GAMMA, field.flowing, equation.jacobian.values)
        for stage, (share, time_weight, in_state, in_sum) in zip(stages, _STAGES, strict=True):
            drift = self._drift if in_state else equation.jacobian.drift
            if in_state:
                field.combine(self._point, [*zip(in_state, stages, strict=False), (1.0, x)])
                field.velocity(self._point, field.time_after(h * share), path.end_velocity)
                field.spread(path.end_velocity, drift)
            field.combine(
                stage,
                [
                    (h * _GAMMA, drift),
                    (h * h * (_GAMMA * time_weight), self._time_derivative.values),
                    *((_GAMMA * w, earlier) for w, earlier in zip(in_sum, stages, strict=False)),
                ],
            )
            self._linear.solve(stage)
        field.combine(path.end_state, [(1.0, self._point), (1.0, stages[-1])])
        error = equation.tolerance.norm(stages[-1], path.end_state, h, Real.of(0), Real.of(0))
        return self._size.judge(h, error)
