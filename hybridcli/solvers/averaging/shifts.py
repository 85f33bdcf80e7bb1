"""What an error in the rates does to the means, weighed against their noise."""

import math

from hybridcli.jit import Array, Mask, Real, Table, Var, fma, maths, span, subroutine, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.langevin.sparse_lu import Factors


class Shifts:
    """By the linear response of all channels over the time up to a horizon."""

    def __init__(self, mean_field: MeanField) -> None:
        structure = mean_field.structure
        self._mean_field, self._field, system = mean_field, structure.field, structure.state.system
        # Each with its least variance, and the least relative to its square.
        counts = set(system.counts)
        self._variables = Table(
            (i, limits.NEGLIGIBLE_FIRINGS, 0.0)
            if i in counts
            else (i, 1e-300, limits.LEAST_RELATIVE_SD**2)
            for i in range(system.size)
            if system.touching[i]
        )
        self._all_flows = structure.state.program.scratch(Mask, self._field.flows)
        self.factors = Factors(structure.lu)
        self.variance, self._change = self._field.new_state(), self._field.new_state()

    @subroutine
    def prepare(self, horizon: Real, gained: Array[Real]) -> None:
        """`gained` is the variance that the linear noise adds by then.

        It misses what a count has from earlier, which is taken to be Poisson's.
        """
        mean_field, change, touching = (
            self._mean_field,
            self._change,
            self._mean_field.structure.touching,
        )
        for k in span(self._all_flows.size):
            self._all_flows[k] = True
        self.factors.factorise(horizon, self._all_flows, mean_field.slopes)
        self._field.spread(mean_field.rates, change)
        self.factors.solve(change)
        for i in touching.indices():
            variance_rate = Var(Real.of(0))
            for k, amount in touching[i]:
                variance_rate.value = fma(mean_field.rates[k], amount * amount, variance_rate.value)
            count = mean_field.plan.means[i] + maths.maximum(change[i] * horizon, 0.0)
            own = maths.minimum(count, variance_rate.value * horizon)
            self.variance[i] = maths.maximum(own, maths.finite_or(gained[i], 0.0))

    @subroutine
    def largest(self, error: Array[Real], horizon: Real, may_escape: Array[Mask]) -> Real:
        """Of any variable, in its sd. An escape magnifies it."""
        self._field.spread(error, self._change)
        self.factors.solve(self._change)
        largest = Var(Real.of(0))
        for i, least, relative in self._variables:
            mean = self._mean_field.plan.means[i]
            sd = maths.sqrt(self.variance[i] + least + mean * mean * relative)
            shift = abs(self._change[i]) * horizon / sd
            shift *= where(may_escape[i], limits.BARRIER_MAGNIFICATION, 1.0)
            largest.value = maths.maximum(largest.value, maths.finite_or(shift, math.inf))
        return largest.value
