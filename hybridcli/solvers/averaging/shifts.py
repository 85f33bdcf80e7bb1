"""What an error in the rates does to the means, weighed against their noise."""

import math

from hybridcli.jit import Array, Int, Mask, Real, Table, Var, fma, maths, span, subroutine, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.problem.run_state import RunState

PROBES, MANY_PROBES = 4, 24
# In a variance, for the scatter of so many probes. Each is exceeded in under 2% of the cases.
PROBE_MARGIN, _MARGIN_OF_MANY = 4, 1.7


class NoiseProbes:
    """Random draws of the channels' noise, after the present factors have relaxed them."""

    def __init__(self, state: RunState, mean_field: MeanField) -> None:
        self._state, self._mean_field = state, mean_field
        self._noise, self._sample = mean_field.field.new_extents(), mean_field.field.new_state()

    @subroutine
    def draw(self, channels: Array[Mask], out: Array[Real]) -> None:
        """Over a unit of time. Only its variance matters, and uniform numbers are the cheapest."""
        field, noise = self._mean_field.field, self._noise
        with self._state.stream.in_registers() as stream:
            for k in span(field.channels):
                width = where(channels[k], maths.sqrt(self._mean_field.rates[k] * 12), 0.0)
                noise[k] = (stream.uniform() - 0.5) * width
        for k in span(field.flows, field.channels):
            noise[k] = 0
        field.spread(noise, out)
        self._mean_field.lu.solve(out)

    @subroutine
    def measure_variance_rate(self, channels: Array[Mask], probes: int, out: Array[Real]) -> None:
        for i in span(self._sample.size):
            out[i] = 0
        for _ in span(Int.of(probes)):
            self.draw(channels, self._sample)
            for i in span(self._sample.size):
                out[i] += self._sample[i] * self._sample[i] * (1 / probes)


class Shifts:
    """By the linear response of all channels over the time up to a horizon."""

    def __init__(self, state: RunState, mean_field: MeanField) -> None:
        field = mean_field.field
        self._mean_field, self.probes = mean_field, NoiseProbes(state, mean_field)
        # Each with its least variance, and the least relative to its square.
        counts, system = set(state.system.counts), state.system
        self._variables = Table(
            (i, limits.NEGLIGIBLE_FIRINGS, 0.0)
            if i in counts
            else (i, 1e-300, limits.LEAST_RELATIVE_SD**2)
            for i in range(system.size)
            if system.touching[i]
        )
        self._all_flows = state.program.scratch(Mask, field.flows)
        self._least_variance, self.variance, self._change = (field.new_state() for _ in range(3))

    def prepare(self, horizon: Real, variance_rate: Array[Real], tau: Real) -> None:
        """Replaces the factors. `variance_rate` is what probes have found with those for τ.

        Probes see a mode best if it relaxes in about their time, and then see half its variance.
        """
        mean_field, change = self._mean_field, self._change
        for k in span(self._all_flows.size):
            self._all_flows[k] = True
        mean_field.lu.factorise(horizon, self._all_flows, mean_field.slopes)
        mean_field.field.spread(mean_field.rates, change)
        mean_field.lu.solve(change)
        for i in mean_field.touching.indices():
            gained = Var(Real.of(0))
            for k, amount in mean_field.touching[i]:
                gained.value = fma(mean_field.rates[k], amount * amount, gained.value)
            count = mean_field.means[i] + maths.maximum(change[i] * horizon, 0.0)
            own = maths.minimum(count, gained.value * horizon)
            self._least_variance[i] = maths.maximum(
                own, variance_rate[i] * tau * (2 / PROBE_MARGIN)
            )
        self._probe(PROBES, horizon / PROBE_MARGIN)

    def refine(self, horizon: Real) -> None:
        """More probes, which need a smaller margin."""
        self._probe(MANY_PROBES, horizon / _MARGIN_OF_MANY)

    def _probe(self, probes: int, factor: Real) -> None:
        """Noise that comes from other species can be far larger than a count's own."""
        self.probes.measure_variance_rate(self._all_flows, probes, self._change)
        for i in span(self._change.size):
            self.variance.masking()[i] = maths.maximum(
                self._least_variance[i], self._change[i] * factor
            )

    @subroutine
    def largest(self, error: Array[Real], horizon: Real) -> Real:
        """Of any variable, in its sd."""
        self._mean_field.field.spread(error, self._change)
        self._mean_field.lu.solve(self._change)
        largest = Var(Real.of(0))
        for i, least, relative in self._variables:
            mean = self._mean_field.means[i]
            sd = maths.sqrt(self.variance[i] + least + mean * mean * relative)
            shift = abs(self._change[i]) * horizon / sd
            largest.value = where(
                shift <= largest.value, largest.value, maths.finite_or(shift, math.inf)
            )
        return largest.value
