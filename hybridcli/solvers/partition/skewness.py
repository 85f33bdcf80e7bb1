"""Whether a channel fires often enough for its noise to be Gaussian when it is seen.

Υ is small for any large count, even one that changes three times in all. Diffusion keeps the mean
and the variance of a channel's firings and drops their skewness, which is 1/√n after n firings.
So a channel turns fast only if the skewness that it drops is small, both at the next output and
in the steady state of each of its counts.
"""

import math
from collections.abc import Callable

from hybridcli.jit import Array, Index, Mask, Ragged, Real, Var, fma, maths, span, where
from hybridcli.model.expression import variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.problem.run_state import RunState


class Skewness:
    """Counts each channel's firings so far, and forecasts those up to the next output."""

    def __init__(self, state: RunState) -> None:
        self._state, system, program = state, state.system, state.program
        channels = len(system.channels)
        self._touching = Ragged(system.channels_touching)
        self._cubes = Ragged(
            [(i, abs(c) ** 3) for i, c in row] for row in system.changes[:channels]
        )
        counts = set(system.counts)
        self._reads = Ragged(
            [(i,) for i in sorted(counts & (variables_in(rate) | set(needs)))]
            for rate, needs in zip(system.rates, system.needs, strict=False)
        )
        self._decay_rate, self._largest_cumulant = (
            program.scratch(Real, system.size) for _ in range(2)
        )
        self._forecast = program.scratch(Real, len(system.rates))
        self._fired, self._last_propensity = (program.state(Real, channels) for _ in range(2))
        self._last_time = program.cell(Real)

    def forget(self, k: Index, lanes: Mask) -> None:
        """The noise of the channel's earlier firings is gone: a reactant ran out, or was reset."""
        self._fired[k] = where(lanes, 0.0, self._fired[k])
        self._last_propensity[k] = where(lanes, 0.0, self._last_propensity[k])

    def record(self, propensities: Array[Real]) -> None:
        time = self._state.time.value
        elapsed, self._last_time.value = time - self._last_time.value, time
        for k in span(self._fired.size):
            self._fired[k] += maths.minimum(self._last_propensity[k], propensities[k]) * elapsed
            self._last_propensity[k] = propensities[k]

    def forecast(
        self, propensities: Array[Real], horizon: Real, holds: Callable[[Index], Mask]
    ) -> None:
        """Up to `horizon`, or until a count that the channel reads runs out."""
        self._measure_counts(propensities, holds)
        for k in span(self._fired.size):
            propensity, decay_rate = propensities[k], Var(1 / (horizon - self._state.time.value))
            for (i,) in self._reads[k]:
                decay_rate.value = maths.maximum(decay_rate.value, self._decay_rate[i])
            self._forecast[k] = propensity / decay_rate.value

    def limit_forecast(self, k: Index, firings: Real) -> None:
        self._forecast[k] = maths.minimum(self._forecast[k], firings)

    def fires_enough(self, k: Index) -> Mask:
        """n jumps and then m diffused firings drop the skewness m/(n + m)^1.5.

        That is at most √(4/27n) whatever m comes to, and at most 1/√(n + m) for a forecast m.
        """
        fired, enough = self._fired[k], limits.LARGEST_SKEWNESS**-2
        return (fired >= enough * 4 / 27) | (fired + self._forecast[k] >= enough)

    def is_small_at_steady_state(self, k: Index, propensity: Real) -> Mask:
        small = Var(Mask.of(True))
        for i, cube in self._cubes[k]:
            small.value &= ~(propensity * cube > self._largest_cumulant[i])
        return small.value

    def _measure_counts(self, propensities: Array[Real], holds: Callable[[Index], Mask]) -> None:
        """A count that turns over in τ holds the variance Dτ/2, and a third cumulant of ν³aτ/3."""
        x = self._state.x
        for i in self._touching.indices():
            variance_rate, gain, loss = (Var(Real.of(0)) for _ in range(3))
            for k, change in self._touching[i]:
                variance_rate.value = fma(change * change, propensities[k], variance_rate.value)
                gain.value = fma(maths.maximum(change, 0), propensities[k], gain.value)
                loss.value = fma(maths.maximum(-change, 0), propensities[k], loss.value)
            sd = maths.sqrt(variance_rate.value * x[i] / (loss.value * 2))
            largest = variance_rate.value * sd * (1.5 * limits.LARGEST_SKEWNESS)
            self._largest_cumulant[i] = where(holds(i), math.inf, largest)
            # A smaller imbalance may be noise.
            falling = (loss.value > gain.value * 2) & ~holds(i)
            self._decay_rate[i] = where(falling, (loss.value - gain.value) / x[i], 0.0)
