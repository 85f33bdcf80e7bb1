"""The part of the criterion that concerns the lag with which flowing noise joins the means."""

from hybridcli.jit import Array, Index, Int, Mask, Real, Var, maths, span, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.shifts import PROBES, NoiseProbes
from hybridcli.solvers.langevin.curvature import Curvature
from hybridcli.solvers.partition.averages import Averages, averaging_tolerance
from hybridcli.solvers.problem.run_state import RunState


class NoiseLag:
    """What that lag does to variances and to rates. It needs the factors of W for τ."""

    def __init__(
        self,
        state: RunState,
        averages: Averages,
        mean_field: MeanField,
        probes: NoiseProbes,
        curvature: Curvature,
    ) -> None:
        self._state, self._averages, self._mean_field = state, averages, mean_field
        self._probes, self._curvature = probes, curvature
        self._field, self._lu = mean_field.field, mean_field.lu
        self._noise, self.doubt = self._field.new_extents(), self._field.new_extents()
        self._vector = self._field.new_state()

    def examine_restoring(
        self, i: Index, tau: Real, response: Array[Real], must_jump: Array[Mask]
    ) -> Mask:
        """Slow channels restore a mean too late. `response` is its row of W⁻².

        That inflates the variance by their rate times the lag. For a scarce species, what makes
        that noise must jump instead. Returns whether τ is too long for an abundant one.
        """
        mean_field, restoring = self._mean_field, Var(Real.of(0))
        changes, flows, is_late = mean_field.changes, mean_field.flows, Var(Mask.of(False))
        for k, position, _ in mean_field.readers[i]:
            with when((~flows[k]).any()):  # which no rule does
                rate = mean_field.slopes[position] * changes.dot(k, response)
                restoring.value += where(flows[k], 0.0, rate)
        excess = abs(restoring.value) * tau * limits.LAG / averaging_tolerance(self._state)
        with when(excess > 1):
            noise, flowing, total = self._noise, Var(Real.of(0)), Var(Real.of(0))
            for k in changes.indices():
                change = changes.dot(k, response)
                noise[k] = mean_field.rates[k] * change * change
                flowing.value += where(flows[k], noise[k], 0.0)
                total.value += noise[k]
            is_late.value = flowing.value * excess > total.value
            with when(is_late.value & mean_field.is_scarce(i)):
                for k in changes.indices():
                    is_main = noise[k] * self._field.channels >= flowing.value
                    must_jump.masking()[k] |= flows[k] & is_main
        return is_late.value & ~mean_field.is_scarce(i)

    def measure_doubt(self, tau: Real) -> None:
        """A rate that is not linear misses the variance that has yet to join the means."""
        mean_field, field, noise = self._mean_field, self._field, self._vector
        field.combine(self.doubt, [])
        if not self._curvature:
            return
        scale = maths.sqrt(tau * limits.DOUBT_OF_LAG)
        for _ in span(Int.of(PROBES)):
            self._probes.draw(mean_field.flows.unmasked(), noise)
            self._lu.solve(noise)
            for i in span(noise.size):
                noise[i] *= where(self._averages.holds(i), scale, 0.0)
            means, time = mean_field.means.unmasked(), field.time_after(0)
            self._curvature.add(means, noise, time, self.doubt)
        field.combine(self.doubt, [(1 / PROBES, self.doubt)])
