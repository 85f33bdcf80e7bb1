"""The counts that an implicit step must resolve in time, since their noise is large beside them."""

from hybridcli.jit import Index, Real, Table, Var, maths, subroutine, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.schemes.scheme import Equation

_MOST_FIRINGS_PER_MACRO_STEP = 8
_UNKNOWN = -1.0


class Resolution:
    """Judges each count by its squared coefficient of variation, averaged over recent lifetimes.

    Long steps cover nearly all of the time. If a count's present value decided on one, the values
    that allow it would get more than their share of that time.
    """

    def __init__(self, equation: Equation) -> None:
        self._x, self._field, self._jacobian = equation.state.x, equation.field, equation.jacobian
        self._counts = Table((i,) for i in equation.state.system.counts)
        self._recent = equation.state.program.state(Real, self._x.size, _UNKNOWN)

    def restart(self) -> None:
        for (i,) in self._counts:
            self._recent[i] = _UNKNOWN

    def note_step(self, h: Real) -> None:
        for (i,) in self._counts:
            lifetimes = maths.minimum(h * self._jacobian.relaxation_rate[i], 1.0)
            recent, weight = self._squared_cv(i), lifetimes * (1 / limits.REMEMBERED_LIFETIMES)
            self._recent[i] = recent + (self._present_squared_cv(i) - recent) * weight

    @subroutine
    def longest_macro_step(self, ceiling: Real) -> Real:
        jacobian, fastest = self._jacobian, Var(Real.of(0))
        for (i,) in self._counts:
            is_read = jacobian.hazard_sensitivity[i] > 0
            fewest = where(is_read, limits.FEWEST_UNRESOLVED_IF_READ, limits.FEWEST_UNRESOLVED)
            rate = where(self._squared_cv(i) * fewest > 1, jacobian.relaxation_rate[i], 0.0)
            fastest.value = maths.maximum(fastest.value, rate)
        by_firings = _MOST_FIRINGS_PER_MACRO_STEP / self._field.start[self._field.hazard]
        return maths.minimum(ceiling, 1 / fastest.value, by_firings)

    def _squared_cv(self, i: Index) -> Real:
        return where(self._recent[i] < 0, self._present_squared_cv(i), self._recent[i])

    def _present_squared_cv(self, i: Index) -> Real:
        """It is capped, so that a passage near zero is soon forgotten."""
        jacobian, count = self._jacobian, self._x[i]
        scale = jacobian.relaxation_rate[i] * count * count * 2
        return maths.minimum(
            jacobian.variance_rate[i] / (scale + 1e-200), 1 / limits.CLEAR_SIGMAS**2
        )
