"""The scheme for stiff networks: the trapezoid rule, linearly implicit with one correction.

At any step it keeps the stationary variance of a linear system, which implicit Euler does not.
But a mode with hλ ≫ 1 only changes sign: it is neither damped nor renewed. So time is covered in
legs, each a ladder of steps that shrink fourfold down to 1/λ. Every mode meets a step with hλ
near 2, which forgets its past and draws it afresh. Order 2 on the drift, weak order 1.
"""

import math

from hybridcli.jit import (
    Array,
    Mask,
    Ragged,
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
from hybridcli.solvers.schemes.base import Parts
from hybridcli.solvers.schemes.linear import LinearSystem, TimeSlope
from hybridcli.solvers.step_control import StepSize

_RUNG = 0.75  # of what is left of the leg
_LAST_RUNG = 1.5  # hλ
_MOST_FIRINGS_PER_LEG = 8
# Errors in slow modes add up over many steps. Those in stiff modes die on the ladder.
_SLOW_SHARE_OF_NOISE, _STIFF_SHARE_OF_NOISE = 1e-3, 0.3
# Between rungs a stiff count keeps its deviation, which biases the slow channels that read it
# by about 1/2X. Below this count such a species is resolved in time.
_FEWEST_UNRESOLVED = 200
# Relative errors that are always allowed. In bulk, a second-order step cannot chase the noise.
_FINEST, _FINEST_IN_BULK = 1e-9, 1e-6
# Of the tracked noise, per leg, so that its slow part stays bounded. What is forgotten looks like a
# transient, so the larger share is kept for noise that has outgrown this many times √X.
_LEAST_FORGETTING, _MOST_FORGETTING, _LARGE_NOISE = 3e-4, 0.03, 10


class Trapezoid:
    def __init__(self, parts: Parts, most_entries: float = math.inf) -> None:
        self._parts, self._field = parts, parts.field
        self._state = state = parts.field.state
        self._linear = LinearSystem(parts.field, parts.slopes, most_entries)
        self._time_slope = TimeSlope(parts.field, parts.slopes)
        self._reads = Ragged(parts.slopes.reads)
        self._size = StepSize(state)
        self._leg = state.program.cell(Real)  # how much of it is left
        self._checked_at_jump = state.program.cell(Real)  # −1 until a leg's first rung is taken
        # The state less its recent noise. Errors are estimated on it, since a fluctuation looks
        # like a transient and would hold the step at 1/λ.
        self._smooth = state.program.state(Real, state.system.size)
        new_state, new_extents = parts.field.new_state, parts.field.new_extents
        self._change, self._correction, self._point = new_state(), new_state(), new_state()
        self._carried_noise, self._error = new_state(), new_state()
        self._mean, self._extent, self._velocity = new_extents(), new_extents(), new_extents()
        self._noise = parts.field.new_noise()

    def start(self) -> None:
        pass

    @subroutine
    def restart(self) -> None:
        self._size.restart()
        self._leg.value = 0
        for i in span(self._smooth.size):
            self._smooth[i] = self._state.x[i]

    def reach(self) -> Real:
        return Real.of(0)

    def propose(self, ceiling: Real) -> Real:
        self._parts.slopes.summarise()
        noise_limit, _ = self._parts.zero_guard.longest_steps()
        return self.next_rung(longest_leg(self._parts, maths.minimum(ceiling, noise_limit)))

    def next_rung(self, longest: Real) -> Real:
        new = self._leg.value <= 0
        self._checked_at_jump.value = where(new, -1.0, self._checked_at_jump.value)
        leg = where(new, self._size.suggested.value / _RUNG, self._leg.value)
        self._leg.value = leg = maths.minimum(longest, leg)
        h = where(leg * self._parts.slopes.stiffness.value > _LAST_RUNG, leg * _RUNG, leg)
        return maths.minimum(h, self._size.suggested.value)

    @subroutine
    def attempt(self, h: Real) -> Mask:
        field, x, tolerance = self._field, self._state.x, self._parts.tolerance
        self._time_slope.evaluate()
        self._mean_step(h)
        crosses_zero = Var(Mask.of(False))
        for i in span(x.size):
            reached = x[i] + self._change[i] + self._correction[i]
            field.end_state.masking()[i] = reached
            crosses_zero.value |= field.at_least_floor(i, reached + 1) > reached + 1
            self._point[i] = field.at_least_floor(i, fma(self._change[i], 0.5, x[i]))
        for k in span(field.flows + 1):
            field.end.masking()[k] = self._velocity[k]

        # Simpson's rule for the hazard, with its distance from the trapezoid as the error.
        field.velocity(self._point, field.time_after(h / 2), self._velocity)
        ends = (field.start[field.hazard] + field.end[field.hazard]) / 2
        bend = (self._velocity[field.hazard] - ends) * h * (2 / 3)
        field.mean_extent.masking()[field.hazard] = fma(ends, h, bend)

        stiff_error, slow_error = self._estimate_errors(h)
        # Lower rungs are more accurate than the first, unless a firing has changed the rates.
        strict = ~self._checked_at_jump.value.equals(self._state.jumps.value)
        error = stiff_error + where(strict, slow_error + tolerance.hazard_norm(bend, h), 0.0)
        error += where(crosses_zero.value, 16.0, 0.0)
        accepted = error <= 1
        with when(strict | ~accepted):
            self._size.judge(h, error)
        self._leg.value = where(accepted, self._leg.value, 0.0)
        return accepted

    @subroutine
    def _mean_step(self, h: Real) -> None:
        """Factorise for `h`, and carry the mean and the tracked noise through the step."""
        x, carried = self._state.x, self._carried_noise
        self._linear.factorise(h / 2)
        for k in span(self._field.flows):
            self._noise[k] = 0
        self._step(h, self._mean)
        for i in span(x.size):
            diffusing = self._parts.slopes.traffic[i] + self._parts.slopes.pull[i] > 0
            self._smooth[i] = where(diffusing, self._smooth[i], x[i])
            carried[i] = x[i] - self._smooth[i]
        self._linear.solve(carried)
        self._field.combine(carried, [(2.0, carried), (-1.0, x), (1.0, self._smooth)])

    @subroutine
    def _step(self, h: Real, extent: Array[Real]) -> None:
        """Two Newton iterations on the trapezoid rule, forced by the noise."""
        field, x, slopes = self._field, self._state.x, self._parts.slopes
        change, correction = self._change, self._correction
        field.spread(self._noise, change)
        field.combine(
            change, [(1.0, change), (h, slopes.drift), (h * h / 2, self._time_slope.values)]
        )
        self._linear.solve(change)
        for i in span(x.size):
            self._point[i] = field.at_least_floor(i, x[i] + change[i])
        field.velocity(self._point, field.time_after(h), self._velocity)
        field.combine(extent, [(h / 2, field.start), (h / 2, self._velocity), (1.0, self._noise)])
        field.spread(extent, correction)
        field.combine(correction, [(1.0, correction), (-1.0, change)])
        self._linear.solve(correction)
        for k in self._reads.indices():
            response = Var(Real.of(0))
            for i, position in self._reads[k]:
                response.value = fma(slopes.values[position], correction[i], response.value)
            extent[k] += where(field.flowing[k], response.value * h / 2, 0.0)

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
        unbounded = Real.of(1e200)  # against all of a count's noise, not one step's
        norm, finest = self._parts.tolerance.norm, self._finest_error()
        stiff = norm(error, unbounded, Real.of(_STIFF_SHARE_OF_NOISE), finest)
        self._linear.solve(error)
        return stiff, norm(error, unbounded, Real.of(_SLOW_SHARE_OF_NOISE), finest)

    def _finest_error(self) -> Real:
        largest = Var(Real.of(0))
        for (i,) in Table((i,) for i in self._state.system.counts):
            largest.value = maths.maximum(largest.value, self._state.x[i])
        return where(largest.value > LARGEST_EXACT_COUNT, _FINEST_IN_BULK, _FINEST)

    @subroutine
    def advance(self, h: Real, share: Real) -> None:
        field, state, h = self._field, self._state, h * share
        with when((share < 1).any()):
            self._mean_step(h)
        self._leg.value -= h
        self._checked_at_jump.value = state.jumps.value
        forgotten = where(self._leg.value > 0, 0.0, self._share_to_forget())
        for i in span(state.x.size):
            reached = state.x[i] + self._change[i] + self._correction[i]
            self._smooth[i] = fma(self._carried_noise[i], forgotten - 1, reached)

        state.stream.fill_normal(self._noise, field.channels)
        for k in span(field.channels):
            self._noise[k] *= maths.sqrt(maths.maximum(0.0, self._mean[k]))
        for k in span(field.flows, field.channels):
            self._noise[k] = 0
        self._step(h, self._extent)
        self._parts.extents.apply(self._extent)

    def _share_to_forget(self) -> Real:
        largest = Var(Real.of(0))
        for (i,) in Table((i,) for i in self._state.system.counts):
            noise = self._carried_noise[i]
            largest.value = maths.maximum(largest.value, noise * noise / (self._state.x[i] + 1))
        return where(largest.value > _LARGE_NOISE**2, _MOST_FORGETTING, _LEAST_FORGETTING)


@subroutine
def longest_leg(parts: Parts, ceiling: Real) -> Real:
    field, slopes = parts.field, parts.slopes
    fastest = Var(Real.of(0))
    for (i,) in Table((i,) for i in field.state.system.counts):
        resolved = (slopes.sensitivity[i] > 0) & (field.state.x[i] < _FEWEST_UNRESOLVED)
        fastest.value = maths.maximum(fastest.value, where(resolved, slopes.pull[i], 0.0))
    return maths.minimum(
        ceiling, 1 / fastest.value, _MOST_FIRINGS_PER_LEG / field.start[field.hazard]
    )
