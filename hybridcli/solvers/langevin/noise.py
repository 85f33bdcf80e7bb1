"""The noise of the fast channels over one step, which every scheme but the paper's draws here."""

from hybridcli.jit import (
    Array,
    Index,
    Number,
    Ragged,
    Real,
    Var,
    fma,
    maths,
    span,
    subroutine,
    where,
)
from hybridcli.jit.random import room_for_normals
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.sparse_lu import Factors
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.delayed_diffusion import DelayedDiffusion
from hybridcli.solvers.problem.run_state import RunState

_FEWEST_FOR_EXPANSION = 0.25  # firings; no quadratic in a normal number is as skewed below 1/8
_LOW_DIGITS = 2.0**20


def skewed(variance: Real, asymmetry: Number, normal: Real) -> Real:
    """A deviation of that variance, whose third cumulant is `asymmetry` times as much.

    It is the expansion of Cornish and Fisher, or a choice of two values where firings are few.
    """
    bend, square = asymmetry * (1 / 6), asymmetry * asymmetry
    are_few = variance < _FEWEST_FOR_EXPANSION
    # Each form needs one root, and no lane needs both.
    root = maths.sqrt(where(are_few, fma(variance, 4.0, square), fma(square, -1 / 18, variance)))
    uniform, low = normal * _LOW_DIGITS - maths.floor(normal * _LOW_DIGITS), (asymmetry - root) / 2
    two_valued = where(uniform * root < -low, low + root, low)
    return where(are_few, two_valued, fma(fma(normal, bend, root), normal, -bend))


class ChannelNoise:
    """Gaussian in the paper's method. Under `--partition auto` it has the third cumulant of jumps.

    That has two parts. Each channel's firings are skewed. And noise early in a step moves the
    rates, and so the variance of the rest of it, as in Anderson and Mattingly (2011).
    """

    def __init__(
        self, state: RunState, field: VectorField, jacobian: Jacobian, delayed: DelayedDiffusion
    ) -> None:
        self._state, self._field, self._jacobian, self._delayed = state, field, jacobian, delayed
        self._variance = state.program.scratch(Real, field.channels * bool(delayed))
        self._is_skewed = state.system.keeps_tails
        # Only the net firings of a direction move the state, so its channels share their draws.
        self._directions = Ragged(state.system.directions.values(), hot=True)
        self._count = len(self._directions.lists)
        self._draws = self._count * 2 if self._is_skewed else field.channels
        self._normals = state.program.scratch(Real, room_for_normals(self._draws))
        self._half, self._inverse, self._asymmetry, self._first = (
            state.program.scratch(Real, self._count) for _ in range(4)
        )
        self._changes = Ragged(state.system.directions, hot=True)
        self._reads, self._early = Ragged(jacobian.reads, hot=True), field.new_state()

    def draw(
        self,
        mean: Array[Real],
        h: Real,
        out: Array[Real],
        factors: Factors | None = None,
        earlier: Array[Real] | None = None,
    ) -> None:
        """About the `mean` extents. An implicit scheme gives the `factors` that relax its noise.

        `earlier` is a deviation of the counts that those extents do not know of.
        """
        if not self._delayed:
            self._draw(mean, h, out, factors, earlier)
            return
        self._field.combine(self._variance, [(1.0, mean)])
        self._delayed.pinned(mean, self._variance)
        self._draw(self._variance, h, out, factors, earlier)
        self._delayed.confine(mean, out)

    @subroutine
    def _draw(
        self,
        mean: Array[Real],
        h: Real,
        out: Array[Real],
        factors: Factors | None,
        earlier: Array[Real] | None,
    ) -> None:
        field, normals, directions = self._field, self._normals, self._directions
        self._state.stream.fill_normal(normals, self._draws)
        for k in span(field.flows, field.channels):
            out[k] = 0
        if not self._is_skewed:
            for k in span(field.channels):
                out[k] = maths.sqrt(maths.maximum(mean[k], 0.0)) * normals[k]
            return

        field.combine(self._early, [(1.0, earlier)] if earlier else [])
        for d in directions.indices():
            firings, net = Var(Real.of(0)), Var(Real.of(0))
            for k, sign in directions[d]:
                firings.value += maths.maximum(mean[k], 0.0)
                net.value = fma(maths.maximum(mean[k], 0.0), sign, net.value)
            self._inverse[d] = inverse = 1 / (firings.value + 1e-200)
            self._half[d], self._asymmetry[d] = firings.value / 2, net.value * inverse
            self._first[d] = first = skewed(self._half[d], self._asymmetry[d], normals[d])
            for i, change in self._changes[d]:
                self._early[i] = fma(first, change, self._early[i])
        if factors:
            factors.solve(self._early)
        for d in directions.indices():
            half = self._half[d]
            # Cut on both sides, so that the variance is right on average.
            shift = maths.maximum(maths.minimum(self._response(d) * h, half), -half)
            second = skewed(half + shift, self._asymmetry[d], normals[d + self._count])
            share = (self._first[d] + second) * self._inverse[d]
            for k, sign in directions[d]:
                out[k] = maths.maximum(mean[k], 0.0) * share * sign

    def _response(self, d: Index) -> Real:
        """Of the rate of a direction's firings to the early noise."""
        response = Var(Real.of(0))
        for k, _ in self._directions[d]:
            for i, position in self._reads[k]:
                slope = where(self._field.flowing[k], self._jacobian.values[position], 0.0)
                response.value = fma(slope, self._early[i], response.value)
        return response.value
