"""Approaching a condition on the state, so that it changes at its crossing and not a step later.

Steps shorten as a threshold nears, before any noise is drawn, so no step is ever redrawn and no
excursion across it goes unseen. Within a few molecules of it, the partition makes channels jump.
"""

import math

from hybridcli.jit import Index, Mask, Real, Table, Var, maths, subroutine, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.events.event_functions import EventFunctions, may_reach
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.step_control import clear_of_skew
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.run_state import RunState

_MOST_RETRIES = 60


class EventLocator:
    """Rejects a step that would come too near a threshold, and limits the next."""

    def __init__(
        self, state: RunState, regimes: Regimes, field: VectorField, functions: EventFunctions
    ) -> None:
        self._state, self._regimes, self._field, self._functions = state, regimes, field, functions
        self._here, self._there = functions.new_measurement(), functions.new_measurement()
        self._inexact = Table((float(not t.exact),) for t in functions.thresholds)
        self._ceiling = state.program.cell(Real, math.inf)
        self._retries, self._jumps_when_counted = (state.program.cell(Real) for _ in range(2))

    def restart(self) -> None:
        self._ceiling.value, self._retries.value = math.inf, 0

    def limit(self, h: Real) -> Real:
        return maths.minimum(h, self._ceiling.value) if self._functions.thresholds else h

    def is_near(self, h: Real, unhindered: Real) -> Mask:
        """Whether a step of `h`, or a firing at its end, may change a condition."""
        if not self._functions.thresholds:
            return Mask.of(False)
        is_near = Var(h < unhindered)
        for k, distance, stride in self._functions.distances():
            is_near.value |= self._field.waiting[k] & may_reach(distance, stride)
        return is_near.value

    def permits(self, attempt: Attempt, unhindered: Real) -> Mask:
        """Judge the attempted step. `unhindered` is how long it would be far from thresholds."""
        if not self._functions.thresholds:
            return attempt.is_accurate
        return self._permits(attempt.path, attempt.h, unhindered, attempt.is_accurate)

    @subroutine
    def _permits(self, path: MeanPath, h: Real, unhindered: Real, accurate: Mask) -> Mask:
        """No step is accurate across a jump in a rate, so the shortest possible one need not be."""
        state, functions, here, there = self._state, self._functions, self._here, self._there
        functions.measure(state.x, state.time.value, here)
        functions.measure(path.end_state, self._field.time_after(h), there)
        share, crossed, barely = Var(Real.of(1)), Var(Mask.of(False)), Var(Mask.of(True))
        for s in functions.movers.indices():
            safe_share, crosses = self._examine(s, path, h, unhindered)
            share.value = maths.minimum(share.value, safe_share)
            crossed.value |= crosses
            moved = abs(there.values[s] - here.values[s])
            barely.value &= ~crosses | (moved <= abs(here.levels[s]) * limits.CROSSING_RESOLUTION)

        resolution = (state.time.value + unhindered) * limits.CROSSING_RESOLUTION
        shortest = (h <= resolution) | (crossed.value & barely.value)
        # A firing changes the path, so the search for its crossing begins anew.
        has_fired = state.jumps.value > self._jumps_when_counted.value
        self._retries.value = where(has_fired, 0.0, self._retries.value)
        self._jumps_when_counted.value = state.jumps.value
        exhausted = self._retries.value >= _MOST_RETRIES
        permitted = (share.value >= 1) | shortest | exhausted
        with when(accurate | (shortest & crossed.value)):
            relaxed = self._ceiling.value * where(h < self._ceiling.value, 1.0, 2.0)
            ceiling = where(permitted, relaxed, maths.maximum(h * share.value, resolution * 0.99))
            done = permitted & (crossed.value | (ceiling > unhindered * 2))
            self._ceiling.value = where(done, math.inf, ceiling)
            retries = self._retries.value + where(crossed.value & ~permitted, 1.0, 0.0)
            self._retries.value = where(done, 0.0, retries)
        return where(accurate, permitted, shortest & crossed.value)

    def _examine(self, s: Index, path: MeanPath, h: Real, unhindered: Real) -> tuple[Real, Mask]:
        """The share of the step that threshold `s` allows, and whether the mean path crosses it."""
        velocity, here, there = self._field.start, self._here, self._there
        speed, end_speed = Var(here.time_derivatives[s]), Var(there.time_derivatives[s])
        variance_rate, stride = Var(Real.of(0)), Var(Real.of(0))
        for k, position in self._functions.movers[s]:
            speed.value += here.strides[position] * velocity[k]
            end_speed.value += there.strides[position] * path.end_velocity[k]
            noisy = where(self._regimes.is_fast(k), abs(here.strides[position]), 0.0)
            variance_rate.value += noisy * noisy * velocity[k]
            stride.value = maths.maximum(stride.value, noisy)

        value, end_value = here.values[s], there.values[s]
        noise = maths.sqrt(variance_rate.value * h)
        blur = maths.sqrt(variance_rate.value * unhindered) * limits.CROSSING_SHARE_OF_NOISE
        blur = maths.maximum(blur * self._inexact[s][0], stride.value / 2)
        resolved = (blur > 0) & (noise <= blur) & (abs(end_value - value) <= blur)

        crosses = abs(here.sides[s] - there.sides[s]) > 0
        secant = maths.maximum(1e-3, abs(value) / (abs(value) + abs(end_value)) * 0.99)
        turns_back = (value * speed.value < 0) & (value * end_speed.value > 0) & ~(noise > 0)
        grazes = turns_back & (abs(value) < abs(speed.value) * h)
        distance = maths.minimum(abs(value), abs(end_value))
        clearance = clear_of_skew(distance, stride.value, self._state.system) / limits.CLEAR_SIGMAS
        too_noisy = noise > maths.maximum(clearance, blur)
        share = where(crosses, maths.minimum(secant, 0.9), where(grazes | too_noisy, 0.4, 1.0))
        return where(resolved, 1.0, share), crosses
