"""What a law that is no quadratic adds to its mean, beyond the second order."""

import math

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    fma,
    maths,
    span,
    subroutine,
    where,
)
from hybridcli.model.expression import variables_in
from hybridcli.solvers.averaging.fluctuations import Fluctuations
from hybridcli.solvers.averaging.hessian import Hessian
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.langevin.rate_probe import ProbedLaw, RateProbe
from hybridcli.solvers.problem.system import factors_of

# In sd, with the weight of each side: Gauss and Hermite's rule, and the mass of the farther tails.
NODES = [(math.sqrt(3), 1 / 6), (3.0, 8e-3), (4.5, 1e-4), (6.0, 1e-7)]
_CURVATURE_PER_REMAINDER = 3  # a cubic changes its curvature by three times its remainder


class HigherOrders:
    """Probes such laws, guards included, at the values that the fast fluctuations take."""

    def __init__(self, mean_field: MeanField, hessian: Hessian, fluctuations: Fluctuations) -> None:
        structure, system = mean_field.structure, mean_field.structure.state.system
        self._mean_field, self._plan, self._field = mean_field, mean_field.plan, structure.field
        self._hessian, self._fluctuations = hessian, fluctuations
        laws = {}
        for k, law in enumerate([*system.jump_propensities, *system.rates[len(system.channels) :]]):
            factors = factors_of(law)[1]
            moved = {i for i in variables_in(law) if system.touching[i]}
            if moved and (len(factors) > 2 or any(each.op != "variable" for each in factors)):
                laws[k] = ProbedLaw([(k, 1.0, law)], moved)
        self._probe = probe = RateProbe(structure.state, structure.jacobian, list(laws.values()))
        self._flows = Table((k,) for k in laws)
        self._moved = Ragged([(i,) for i in sorted(law.moved)] for law in laws.values())
        self._quadratic = Ragged(
            [
                (i, probe.places[n, i], j, probe.places[n, j], entry)
                for i, j, entry, _ in hessian.entries.lists[k]
            ]
            for n, k in enumerate(laws)
        )
        self._nodes = Table([(side * node, weight) for node, weight in NODES for side in (1, -1)])
        self._ends = self._field.new_state(), self._field.new_state()
        self._remainders, self._sums = (
            structure.state.program.scratch(Real, len(laws)) for _ in range(2)
        )

    def add(self, error: Array[Real]) -> None:
        """To the error of each mean rate."""
        if not len(self._probe):
            return
        plan, variance, is_solved = (
            self._plan,
            self._fluctuations.fast_variance,
            self._fluctuations.is_solved,
        )
        self._field.combine(self._sums, [])
        for node, weight in self._nodes:
            for i in span(variance.size):
                for ends, sds in zip(self._ends, (node, -node), strict=True):
                    ends[i] = where(
                        plan.holds[i] & ~is_solved[i], self._quantile(i, sds), plan.means[i]
                    )
            self._measure()
            self._field.combine(self._sums, [(1.0, self._sums), (weight, self._remainders)])
        for n in span(Int.of(len(self._probe))):
            (k,), fluctuates = self._flows[n], Var(Mask.of(False))
            for (i,) in self._moved[n]:
                fluctuates.value |= plan.holds[i]
                fluctuates.value &= ~is_solved[i]
            added = abs(maths.finite_or(self._sums[n], math.inf))
            error[k] += where(fluctuates.value, where(error[k] < 0, -added, added), 0.0)

    def raise_sensitivity(self, sensitivity: Array[Real]) -> None:
        """To how each correction changes as counts double, which it may do from zero."""
        if not len(self._probe):
            return
        plan, variance = self._plan, self._fluctuations.fast_variance
        for (factor,) in Table([(2.0,), (0.5,)]):
            for i in span(variance.size):
                for ends, scale in zip(self._ends, (factor, 1 / factor), strict=True):
                    ends[i] = plan.means[i] * where(plan.is_abundant(i), scale, 1.0)
            self._measure()
            for n in span(Int.of(len(self._probe))):
                (k,), spread = self._flows[n], Var(Real.of(0))
                for (i,) in self._moved[n]:
                    relative = variance[i] / (plan.means[i] * plan.means[i])
                    spread.value += where(plan.is_abundant(i), relative, 0.0)
                change = abs(maths.finite_or(self._remainders[n], 0.0)) * spread.value
                sensitivity[k] = maths.maximum(sensitivity[k], change * _CURVATURE_PER_REMAINDER)

    def _quantile(self, i: Index, sds: Real) -> Real:
        """By Cornish and Fisher's expansion, with the skewness of a count of that variance."""
        mean, variance = self._plan.means[i], self._fluctuations.fast_variance[i]
        value = (
            fma(maths.sqrt(variance), sds, mean) + variance / (mean + 1e-200) * (sds * sds - 1) / 6
        )
        return maths.maximum(where(self._plan.is_scarce(i), maths.nearest_whole(value), value), 0.0)

    @subroutine
    def _measure(self) -> None:
        """How far each law is from its quadratic at the `_ends`."""
        mean_field, probe, means = self._mean_field, self._probe, self._plan.means.unmasked()
        time = self._field.time_after(0)
        for n, beyond_tangent in probe.remainders(
            means, time, mean_field.rates, mean_field.slopes, self._ends
        ):
            remainder = Var(beyond_tangent)
            for i, first, j, second, entry in self._quadratic[n]:
                moves = (probe.points[first] - means[i]) * (probe.points[second] - means[j])
                remainder.value -= self._hessian.values[entry] * moves / 2
            self._remainders[n] = remainder.value
