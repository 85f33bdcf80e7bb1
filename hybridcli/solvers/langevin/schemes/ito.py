"""The default scheme: Runge-Kutta on the drift, and the noise of the fast channels."""

from collections.abc import Iterator

from hybridcli.jit import Array, Index, Mask, Real, fma, maths, span, subroutine, when
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.schemes.explicit import ExplicitScheme, Tableau
from hybridcli.solvers.langevin.schemes.scheme import ByExtents, Equation
from hybridcli.solvers.problem.hermite import HermiteCubic

_THREE_EIGHTHS = Tableau([[1 / 3], [-1 / 3, 1], [1, -1, 1]], [1 / 8, 3 / 8, 3 / 8, 1 / 8])
_ERROR_WEIGHTS = [1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6]
# The rates are evaluated at the noise n, and at n relaxed for the time ch, with weights ½ − β and
# β. With a = hλ up to 1, as the step limit allows, that scales n by 1 − a/2 + βc·a², within 0.7% of
# the exact √((1 − e^−2a)/2a). A curved rate sees ½ − 2βc·a + βc²·a² of the variance of n, and
# should see its mean over the step, (1 − (1 − e^−2a)/2a)/2a. These values fit both.
_RELAXATION, _RELAXED_WEIGHT = 0.708, 0.2295


class Ito(ExplicitScheme):
    """The drift takes the 3/8 rule of Kutta (1901), of order 4, with an estimate of order 3.

    A channel's noise has the variance of its mean extent. The noise also moves the rates for the
    rest of the step, which two more evaluations account for. The weak order is 2 for additive
    noise, and 1 in general.
    """

    stiffness_limit = limits.ITO_STIFFNESS

    def __init__(self, equation: Equation, path: MeanPath) -> None:
        super().__init__(equation, path)
        self._noise = self._field.new_extents()

    def attempt(self, h: Real, margin: Real) -> Attempt:
        return Attempt(h, self._path, self._mean_step(h, margin))

    def finish(self, attempt: Attempt, share: Real) -> ByExtents:
        with when(share < 1):
            self._shorten(attempt.h, share)
        if any(self._state.system.may_diffuse):
            self._add_noise(attempt.h * share)
        return ByExtents(self._path.extent)

    @subroutine
    def _mean_step(self, h: Real, margin: Real) -> Mask:
        field, path = self._field, self._path
        self._runge_kutta(_THREE_EIGHTHS, self._state.x, field.start, 0.0, h, path.extent)
        self._evaluate_at_end(h)
        stages = zip(_ERROR_WEIGHTS, [field.start, *self._stages, path.end_velocity], strict=True)
        field.combine(self._extent, [(h * weight, stage) for weight, stage in stages])
        return self._judge(h, self._extent, margin)

    def _shorten(self, h: Real, share: Real) -> None:
        extent, end = self._path.extent.masking(), self._path.end_velocity.masking()
        for k in span(self._field.flows):
            cubic = HermiteCubic(self._field.start[k] * h, end[k] * h, extent[k])
            extent[k], end[k] = cubic.at(share), cubic.slope(share) * (1 / h)

    @subroutine
    def _add_noise(self, h: Real) -> None:
        field, noisy, moved = self._field, self._noise, self._stages[0]
        mean, end, time = self._path.extent, self._path.end_velocity, field.time_after(h)
        self._equation.noise.draw(mean, h, noisy)
        for k in span(field.flows):
            noisy[k] += mean[k]

        def responses(source: Array[Real]) -> Iterator[tuple[Index, Real]]:
            field.displace(self._state.x, source, self._point)
            field.velocity(self._point, time, moved)
            for k in span(field.flows):
                yield k, maths.finite_or(moved[k] - end[k], 0.0)

        for k, response in responses(noisy):
            self._extent[k] = fma(h * _RELAXATION, response, noisy[k])
            noisy[k] = fma(h * (0.5 - _RELAXED_WEIGHT), response, noisy[k])
        for k, response in responses(self._extent):
            mean.masking()[k] = fma(h * _RELAXED_WEIGHT, response, noisy[k])
