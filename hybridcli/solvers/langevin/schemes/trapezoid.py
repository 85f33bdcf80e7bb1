"""The scheme for stiff networks."""

import math

from hybridcli.jit import (
    Array,
    Mask,
    Real,
    Table,
    Var,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.model.network import LARGEST_EXACT_COUNT
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.barrier_limits import MOST_GROWTH, ImplicitBarrierLimit
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.schemes.resolution import Resolution
from hybridcli.solvers.langevin.schemes.scheme import ByExtents, Equation
from hybridcli.solvers.langevin.sparse_lu import Factors, SparseLU, TimeDerivative
from hybridcli.solvers.langevin.step_control import StepSize

_HALVING_ERROR = 16.0  # after which the next step is about half as long
# Of the tracked noise, per macro-step, so that its slow part stays bounded. What is forgotten looks
# like a transient, so the larger share is kept for noise that has outgrown this many times √X.
_LEAST_FORGETTING, _MOST_FORGETTING, _LARGE_NOISE = 3e-4, 0.03, 10


class Trapezoid:
    """The trapezoid rule, linearly implicit with one correction: order 2, and weak order 1.

    At any step it keeps the stationary variance of a linear system, which implicit Euler does not
    (Cao, Petzold, Rathinam and Gillespie 2004). But a mode with hλ ≫ 1 only changes sign: it is
    neither damped nor renewed. So time is covered in macro-steps, each of geometric substeps that
    shrink fourfold down to 1/λ. Every mode meets a substep with hλ near 2, which forgets its past
    and draws it afresh.
    """

    def __init__(self, equation: Equation, path: MeanPath, most_entries: float = math.inf) -> None:
        self._equation, self._path = equation, path
        state, field, jacobian = equation.state, equation.field, equation.jacobian
        self._state, self._field, self._jacobian = state, field, jacobian
        lu = SparseLU(state, field, jacobian, most_entries)
        self._linear = Factors(lu)
        self._barriers = ImplicitBarrierLimit(state, field, equation.excursions, lu)
        self._longest = state.program.cell(Real)  # macro-step, as barriers allow
        self._time_derivative = TimeDerivative(field, jacobian)
        self._size, self._resolution = StepSize(state), Resolution(equation)
        self._left = state.program.cell(Real)  # of the macro-step
        self._checked_at_jump = state.program.cell(Real)  # −1 until its first substep is taken
        # The state less its recent noise. Errors are estimated on it, since a fluctuation looks
        # like a transient and would hold the step at 1/λ.
        self._smooth = state.program.state(Real, state.system.size)
        new_state, new_extents = field.new_state, field.new_extents
        self._change, self._correction, self._point = new_state(), new_state(), new_state()
        self._carried_noise, self._error = new_state(), new_state()
        self._mean, self._extent, self._velocity = new_extents(), new_extents(), new_extents()
        self._noise = field.new_extents()

    @subroutine
    def restart(self) -> None:
        self._size.restart()
        self._resolution.restart()
        self._left.value = 0
        for i in span(self._smooth.size):
            self._smooth[i] = self._state.x[i]

    def largest_stable_step(self) -> Real:
        return Real.of(0)

    def propose(self, ceiling: Real) -> Real:
        self._jacobian.summarise()
        noise_limit, _ = self._equation.depletion.of_noise_and_drift()
        return self.next_substep(maths.minimum(ceiling, noise_limit))

    def next_substep(self, ceiling: Real) -> Real:
        longest = self._resolution.longest_macro_step(ceiling)
        new = self._left.value <= 0
        self._checked_at_jump.value = where(new, -1.0, self._checked_at_jump.value)
        left = where(new, self._size.suggested / limits.SUBSTEP_SHARE, self._left.value)
        self._left.value = maths.minimum(longest, left)
        if self._state.system.keeps_tails:
            self._keep_from_barriers(new)
        return self._substep()

    def _keep_from_barriers(self, is_new: Mask) -> None:
        """Each substep looks at its own time scale. So macro-steps must grow by degrees."""
        first = maths.minimum(
            self._left.value, 1 / (self._jacobian.stiffness.value * limits.IMPLICIT_LOOKAHEAD)
        )
        longest = where(self._longest.value > 0, self._longest.value, first)
        is_binding = is_new & (longest < self._left.value)
        self._longest.value = longest * where(is_binding, MOST_GROWTH, 1.0)
        self._left.value = maths.minimum(self._left.value, self._longest.value)
        h = self._substep()
        fastest = where(
            h < self._left.value, 0.0, self._jacobian.stiffness.value
        )  # left to the last
        allowed = self._barriers.longest_step(h, fastest, self._field.start, self._jacobian.values)
        with when(allowed < h):
            self._longest.value = self._left.value = allowed

    def _substep(self) -> Real:
        left = self._left.value
        is_last = left * self._jacobian.stiffness.value <= limits.LAST_SUBSTEP
        return maths.minimum(
            where(is_last, left, left * limits.SUBSTEP_SHARE), self._size.suggested
        )

    def attempt(self, h: Real, margin: Real) -> Attempt:
        return Attempt(h, self._path, self._attempt(h, margin))

    def finish(self, attempt: Attempt, share: Real) -> ByExtents:
        self._finish(attempt.h, share)
        return ByExtents(self._path.extent)

    @subroutine
    def _attempt(self, h: Real, margin: Real) -> Mask:
        field, x, path = self._field, self._state.x, self._path
        self._time_derivative.evaluate()
        self._mean_step(h)
        crosses_zero = Var(Mask.of(False))
        for i in span(x.size):
            reached = x[i] + self._change[i] + self._correction[i]
            path.end_state.masking()[i] = reached
            crosses_zero.value |= field.at_least_floor(i, reached + 1) > reached + 1
            self._point[i] = field.at_least_floor(i, fma(self._change[i], 0.5, x[i]))
        for k in span(field.flows + 1):
            path.end_velocity.masking()[k] = self._velocity[k]

        # Simpson's rule for the hazard, with its distance from the trapezoid as the error.
        field.velocity(self._point, field.time_after(h / 2), self._velocity)
        ends = (field.start[field.hazard] + path.end_velocity[field.hazard]) / 2
        bend = (self._velocity[field.hazard] - ends) * h * (2 / 3)
        path.extent.masking()[field.hazard] = fma(ends, h, bend)
        hazard_error = self._equation.tolerance.hazard_norm(bend, path, margin, h)

        stiff_error, slow_error = self._estimate_errors(h)
        # Later substeps are more accurate than the first, unless a firing has changed the rates.
        strict = ~self._checked_at_jump.value.equals(self._state.jumps.value)
        other_errors = stiff_error + where(strict, hazard_error, 0.0)
        other_errors += where(crosses_zero.value, _HALVING_ERROR, 0.0)
        error = other_errors + where(strict, slow_error, 0.0)
        # A rejection for the noise in hand would give large fluctuations less than their share
        # of the time, and so bias the rates that are not linear. They shorten the next step.
        excused = Var(Mask.of(False))
        with when((error > 1) & (other_errors < 1)), when(self._is_noisy()):
            excused.value = other_errors + self._slow_error_without_noise(h) <= 1
        accepted = (error <= 1) | excused.value
        with when(strict | ~accepted):
            self._size.judge(h, where(excused.value, maths.minimum(error, _HALVING_ERROR), error))
        self._left.value = where(accepted, self._left.value, 0.0)
        return accepted

    @subroutine
    def _mean_step(self, h: Real) -> None:
        """Factorise for `h`, and carry the mean and the tracked noise through the step."""
        x, carried = self._state.x, self._carried_noise
        self._linear.factorise(h / 2, self._field.flowing, self._jacobian.values)
        for k in span(self._field.flows):
            self._noise[k] = 0
        self._step(h, self._mean)
        for i in span(x.size):
            diffusing = self._jacobian.variance_rate[i] + self._jacobian.relaxation_rate[i] > 0
            self._smooth[i] = where(diffusing, self._smooth[i], x[i])
            carried[i] = x[i] - self._smooth[i]
        self._linear.solve(carried)
        self._field.combine(carried, [(2.0, carried), (-1.0, x), (1.0, self._smooth)])

    @subroutine
    def _step(self, h: Real, extent: Array[Real]) -> None:
        """Two Newton iterations on the trapezoid rule, forced by the noise."""
        field, x, jacobian = self._field, self._state.x, self._jacobian
        change, correction = self._change, self._correction
        field.spread(self._noise, change)
        field.combine(
            change, [(1.0, change), (h, jacobian.drift), (h * h / 2, self._time_derivative.values)]
        )
        self._linear.solve(change)
        for i in span(x.size):
            self._point[i] = field.at_least_floor(i, x[i] + change[i])
        field.velocity(self._point, field.time_after(h), self._velocity)
        field.combine(extent, [(h / 2, field.start), (h / 2, self._velocity), (1.0, self._noise)])
        field.spread(extent, correction)
        field.combine(correction, [(1.0, correction), (-1.0, change)])
        self._linear.solve(correction)
        jacobian.add_response(field.flowing, jacobian.values, h / 2, correction, extent)

    def _estimate_errors(self, h: Real) -> tuple[Real, Real]:
        """h³x‴/12 of the smooth path, in all modes and in the slow ones alone."""
        field, error, solved = self._field, self._error, self._point
        noise_change = [(-1.0, self._carried_noise), (1.0, self._state.x), (-1.0, self._smooth)]
        field.combine(error, [*noise_change, (1.0, self._change)])
        for _ in range(2):  # (I − hJ/2)⁻¹ − I is hJ/2 on slow modes, and −1 on stiff ones
            field.combine(solved, [(1.0, error)])
            self._linear.solve(solved)
            field.combine(error, [(1.0, solved), (-1.0, error)])
        field.combine(error, [(1 / 3, error), (1 / 3, self._correction)])
        finest = self._finest_error()
        stiff = self._norm(error, limits.STIFF_SHARE_OF_NOISE, finest)
        self._linear.solve(error)
        return stiff, self._norm(error, limits.SLOW_SHARE_OF_NOISE, finest)

    def _is_noisy(self) -> Mask:
        noisy = Var(Mask.of(False))
        for i in span(self._state.x.size):
            noisy.value |= ~self._carried_noise[i].equals(0)
        return noisy.value

    @subroutine
    def _slow_error_without_noise(self, h: Real) -> Real:
        """With the rates' second difference along the smooth path in place of the correction."""
        field, point, bend = self._field, self._point, self._extent
        for k in span(field.flows):
            bend[k] = 0
        for share, weight in ((0.0, 1.0), (0.5, -2.0), (1.0, 1.0)):
            for i in span(point.size):
                change = self._path.end_state[i] - self._carried_noise[i] - self._smooth[i]
                point[i] = field.at_least_floor(i, fma(change, share, self._smooth[i]))
            field.velocity(point, field.time_after(h * share), self._velocity)
            field.combine(bend, [(1.0, bend), (h * weight, self._velocity)])
        field.spread(bend, point)
        self._linear.solve(point)
        field.combine(point, [(1 / 3, point), (-1 / 3, self._correction)])
        self._linear.solve(point)
        field.combine(point, [(1.0, point), (1.0, self._error)])
        return self._norm(point, limits.SLOW_SHARE_OF_NOISE, self._finest_error())

    def _norm(self, error: Array[Real], share_of_noise: float, finest: Real) -> Real:
        unbounded = Real.of(1e200)  # against all of a count's noise, not one step's
        return self._equation.tolerance.norm(
            error, self._path.end_state, unbounded, Real.of(share_of_noise), finest
        )

    def _finest_error(self) -> Real:
        largest = Var(Real.of(0))
        for (i,) in Table((i,) for i in self._state.system.counts):
            largest.value = maths.maximum(largest.value, self._state.x[i])
        return where(
            largest.value > LARGEST_EXACT_COUNT, limits.FINEST_IN_BULK, limits.FINEST_IMPLICIT
        )

    @subroutine
    def _finish(self, h: Real, share: Real) -> None:
        field, state, h = self._field, self._state, h * share
        with when((share < 1).any()):
            self._mean_step(h)
        self._left.value -= h
        self._resolution.note_step(h)
        self._checked_at_jump.value = state.jumps.value
        forgotten = Var(Real.of(0))
        with when(self._left.value <= 0):
            forgotten.value = self._share_to_forget()
        for i in span(state.x.size):
            reached = state.x[i] + self._change[i] + self._correction[i]
            self._smooth[i] = fma(self._carried_noise[i], forgotten.value - 1, reached)

        self._equation.noise.draw(self._mean, h, self._noise, self._linear)
        self._step(h, self._extent)
        for k in span(field.flows):
            self._path.extent.masking()[k] = self._extent[k]

    def _share_to_forget(self) -> Real:
        largest = Var(Real.of(0))
        for (i,) in Table((i,) for i in self._state.system.counts):
            noise = self._carried_noise[i]
            largest.value = maths.maximum(largest.value, noise * noise / (self._state.x[i] + 1))
        return where(largest.value > _LARGE_NOISE**2, _MOST_FORGETTING, _LEAST_FORGETTING)
