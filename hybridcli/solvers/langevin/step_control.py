"""How long a step may be."""

import math

from hybridcli.jit import Index, Mask, Number, Real, Table, Var, maths, subroutine, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.poles import Kinks, Poles
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.system import System

_MOST_SKIPS = 4
_FINEST_FADING = 1e-9  # of the time, which steps must still advance
_SAFETY_FACTOR, _MOST_GROWTH, _MOST_SHRINKAGE = 0.85, 5.0, 0.1


class StepSize:
    """The step that recent errors suggest, by the elementary controller for an error of order 4."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        self._suggested = state.program.cell(Real, math.inf)
        self._skips = state.program.cell(Real)  # since the last step of ordinary length

    @property
    def suggested(self) -> Real:
        return self._suggested.value

    def restart(self) -> None:
        self._suggested.value, self._skips.value = math.inf, 0

    @subroutine
    def judge(self, h: Real, error: Real) -> Mask:
        state = self._state
        factor = maths.maximum(_MOST_SHRINKAGE, _SAFETY_FACTOR / maths.sqrt(maths.sqrt(error)))
        size = h * maths.minimum(factor, _MOST_GROWTH)
        # A step that something else cut short says nothing against longer ones.
        self._suggested.value = where(factor > 1, maths.maximum(size, self._suggested.value), size)
        resolution = maths.maximum(state.time.value * 1e-15, 1e-290)
        with when(~maths.is_finite(error) & (h < resolution), rare=True):
            state.time.value += resolution * 10
            state.fail(Mask.of(True), Status.RATE_NOT_FINITE)
        # No step is accurate across a jump in a rate, so the last digits of time are skipped.
        stuck = (h < resolution) & (error > 1) & (self._skips.value < _MOST_SKIPS)
        with when(stuck, rare=True):
            state.time.value += resolution
            self._skips.value += 1
        self._skips.value = where((h > resolution * 1e3) & (error <= 1), 0.0, self._skips.value)
        return error <= 1


def clear_of_skew(distance: Real, stride: Number, system: System) -> Real:
    """The part of a distance that Gaussian noise may cover, so that the real noise stays short."""
    if not system.keeps_tails:
        return distance
    return maths.maximum(distance - stride * limits.SKEWED_FIRINGS, distance / 2)


def pace_of_noise(variance_rate: Real, restoring_rate: Real, closeness: Real) -> Real:
    """The inverse of the time in which noise may change a count by 1/`closeness`, or 0."""
    pace = variance_rate * closeness * closeness * limits.CLEAR_SIGMAS**2
    settles_in_time = pace <= restoring_rate * 2
    return where(settles_in_time, 0.0, pace)


class DepletionLimits:
    """Limits that keep a step from carrying a count across zero or a pole."""

    def __init__(
        self, state: RunState, field: VectorField, jacobian: Jacobian, poles: Poles
    ) -> None:
        self._x, self._jacobian, self._poles = state.x, jacobian, poles
        self._kinks, self._waiting = Kinks(state), field.waiting
        self._system = system = state.system
        self._strides = Table(
            (max((abs(c) for _, c in row), default=0.0),) for row in system.channels_touching
        )
        self._counts = Table((i,) for i in system.counts if any(system.may_diffuse))

    @subroutine
    def of_noise_and_drift(self) -> tuple[Real, Real]:
        """The longest steps that the noise allows, and that the drift does."""
        jacobian = self._jacobian
        noise, drift = Var(Real.of(0)), Var(Real.of(0))

        def pace(i: Index, closeness: Real) -> Real:
            return pace_of_noise(jacobian.variance_rate[i], jacobian.restoring_rate[i], closeness)

        def keep_clear(i: Index, closeness: Real) -> None:
            """`closeness` is the inverse of the change in the count that would get there."""
            noise.value = maths.maximum(noise.value, pace(i, closeness))
            drift.value = maths.maximum(drift.value, jacobian.drift[i] * closeness * 2)

        # Two molecules of slack let a static partition reach zero in finitely many steps.
        for (i,) in self._counts:
            keep_clear(i, -1 / (self._x[i] + 2))
        for i, distance in self._poles.distances():
            keep_clear(i, 1 / (distance + where(distance < 0, -2.0, 2.0)))
        for i, distance, bend in self._kinks.distances(self._waiting):
            # No step resolves a smaller change of a huge count, so none can keep clear of it.
            slack = abs(self._x[i]) * limits.FINEST_EXPLICIT + 2
            closeness = 1 / (
                clear_of_skew(abs(distance), self._strides[i][0], self._system) + slack
            )
            approach = maths.maximum(jacobian.drift[i] * where(distance < 0, -2.0, 2.0), 0.0)
            clear = pace(i, closeness)
            clear += where(clear > 0, approach * closeness, 0.0)  # drift and noise add up
            # A kink such as that of X(X − 1) is no more than the zero of its count.
            with when((clear > noise.value) & (abs(self._x[i] + distance) > slack)):
                # Nor need it, if what lies beyond would hardly add a firing: bend·√(Dh)·h.
                cubed = jacobian.variance_rate[i] * (bend * bend) * limits.NEGLIGIBLE_FIRINGS**-2
                harmless = maths.finite_or(maths.power(cubed, 1 / 3), math.inf)
                noise.value = maths.maximum(noise.value, maths.minimum(clear, harmless))
        return 1 / noise.value, 1 / drift.value


class FadingLimit:
    """Keeps a step short beside a fast rate that fades with time.

    Two rates that fade in balance show no error in a count, but their integrals are its variance.
    """

    def __init__(self, state: RunState, field: VectorField, jacobian: Jacobian) -> None:
        self._state, self._field, self._jacobian = state, field, jacobian
        self._timed = Table(jacobian.timed_channels)

    def limit(self, h: Real) -> Real:
        longest = Var(h)
        for k, position in self._timed:
            rate = self._field.start[k]
            lasts = -rate / self._jacobian.values[position]
            matters = (rate * lasts > 1) & (lasts > self._state.time.value * _FINEST_FADING)
            longest.value = maths.minimum(longest.value, where(matters, lasts * limits.FAR_FALL, h))
        return longest.value
