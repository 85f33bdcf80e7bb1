"""What noise adds to the mean of a rate that is not linear."""

from hybridcli.jit import Array, Int, Real, maths, span, subroutine, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.sparse_lu import Factors
from hybridcli.solvers.langevin.vector_field import VectorField


class Curvature:
    """Second differences of the rates. False if every rate is linear."""

    def __init__(self, field: VectorField, jacobian: Jacobian) -> None:
        self._field, self._bends = field, bool(jacobian.nonlinear_in)
        self._point, self._rates = field.new_state(), field.new_extents()

    def __bool__(self) -> bool:
        return self._bends

    def find_unseen_noise(self, factors: Factors, noise: Array[Real], out: Array[Real]) -> None:
        """The deviation from the mean path within a step, from W⁻² on the step's noise."""
        self._field.combine(out, [(1.0, noise)])
        factors.solve(out)
        self._field.combine(out, list(zip(limits.UNSEEN_NOISE, (noise, out), strict=True)))

    @subroutine
    def add(
        self, centre: Array[Real], deviation: Array[Real], time: Real, out: Array[Real]
    ) -> None:
        """½ (a(x + δ) + a(x − δ)) − a(x), where δ is cut so that no count is negative."""
        field = self._field
        for n in span(Int.of(3)):
            side = Real.of(Int.of(n).to_real()) - 1
            for i in span(centre.size):
                count = field.at_least_floor(i, centre[i])
                reach = count - field.at_least_floor(i, count - abs(deviation[i]))
                self._point[i] = count + where(deviation[i] < 0, -reach, reach) * side
            field.rates(self._point, time, self._rates)
            for k in span(field.flows):
                out[k] += self._rates[k] * where(side.equals(0), -1.0, 0.5)
        for k in span(field.flows):
            out[k] = maths.finite_or(out[k], 0.0)
