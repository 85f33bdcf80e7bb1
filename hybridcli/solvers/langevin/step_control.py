"""How long a step may be."""

import math

from hybridcli.jit import Index, Mask, Real, Table, Var, maths, subroutine, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.barriers import Barriers, Kinks
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status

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


def pace_of_noise(variance_rate: Real, relaxation_rate: Real, closeness: Real) -> Real:
    """The inverse of the time in which noise may change a count by 1/`closeness`, or 0."""
    pace = variance_rate * closeness * closeness * limits.CLEAR_SIGMAS**2
    settles_in_time = pace <= relaxation_rate * 2
    return where(settles_in_time, 0.0, pace)


class DepletionLimits:
    """Limits that keep a step from carrying a count across zero or a barrier."""

    def __init__(
        self, state: RunState, field: VectorField, jacobian: Jacobian, barriers: Barriers
    ) -> None:
        self._x, self._jacobian, self._barriers = state.x, jacobian, barriers
        self._kinks, self._waiting = Kinks(state), field.waiting
        system = state.system
        self._counts = Table((i,) for i in system.counts if any(system.may_diffuse))

    @subroutine
    def of_noise_and_drift(self) -> tuple[Real, Real]:
        """The longest steps that the noise allows, and that the drift does."""
        jacobian = self._jacobian
        noise, drift = Var(Real.of(0)), Var(Real.of(0))

        def keep_noise_clear(i: Index, closeness: Real) -> None:
            pace = pace_of_noise(jacobian.variance_rate[i], jacobian.relaxation_rate[i], closeness)
            noise.value = maths.maximum(noise.value, pace)

        def keep_clear(i: Index, closeness: Real) -> None:
            """`closeness` is the inverse of the change in the count that would get there."""
            keep_noise_clear(i, closeness)
            drift.value = maths.maximum(drift.value, jacobian.drift[i] * closeness * 2)

        # Two molecules of slack let a static partition reach zero in finitely many steps.
        for (i,) in self._counts:
            keep_clear(i, -1 / (self._x[i] + 2))
        for i, distance in self._barriers.distances():
            keep_clear(i, 1 / (distance + where(distance < 0, -2.0, 2.0)))
        for i, distance in self._kinks.distances(self._waiting):
            # No step resolves a smaller change of a huge count, so none can keep clear of it.
            slack = abs(self._x[i]) * limits.FINEST_EXPLICIT + 2
            keep_noise_clear(i, 1 / (abs(distance) + slack))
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
