"""From the rates at the means to the mean rates, with an estimate of the error that is left.

A rate that is linear in what fluctuates needs no correction. Over a one-dimensional subsystem the
average is exact. All else is corrected to second order, by the covariances of the linear noise.
"""

from hybridcli.jit import Array, Int, Mask, Real, Table, Var, fma, maths, span, subroutine, where
from hybridcli.model.expression import variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.fluctuations import Fluctuations
from hybridcli.solvers.averaging.hessian import Hessian
from hybridcli.solvers.averaging.higher_orders import HigherOrders
from hybridcli.solvers.averaging.mean_field import MeanField, PartialFactors
from hybridcli.solvers.averaging.subsystems import Subsystems
from hybridcli.solvers.averaging.time_scale import may_be_averaged
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regimes


class MeanRates:
    """Sets a plan's factors. The arrays are by flow, in firings per unit time.

    `error` is the next order, and `partial_error` is due to the modes that relax in about τ.
    `sensitivity` is how much the corrections may change when the counts double.
    """

    def __init__(
        self,
        mean_field: MeanField,
        regimes: Regimes,
        averages: Averages,
        hessian: Hessian,
        fluctuations: Fluctuations,
    ) -> None:
        structure = self._structure = mean_field.structure
        self._mean_field, self._plan, self._field = mean_field, mean_field.plan, structure.field
        self._hessian, self._fluctuations = hessian, fluctuations
        system, program, field = structure.state.system, structure.state.program, structure.field
        guarded = variables_in(
            *(system.has_reactants(k, system.whole) for k in range(field.channels))
        )
        self._guarded = Table((i,) for i in sorted(guarded))
        eligible = may_be_averaged(system)
        species = {i for i in guarded.union(*hessian.pairs) if eligible[i]}
        self.subsystems = Subsystems(mean_field, regimes, averages, fluctuations, species)
        self._higher_orders = HigherOrders(mean_field, hessian, fluctuations)
        self._pairs, self._covariance = (
            Table(hessian.pairs),
            program.scratch(Real, len(hessian.pairs)),
        )
        self._scarce_factors = PartialFactors(structure, self._plan.is_scarce)
        self.is_nonlinear = program.scratch(Mask, system.size)  # of a scarce species
        self.error, self.partial_error, self.sensitivity, self._bias, self._flux = (
            field.new_extents() for _ in range(5)
        )
        self._inflow, self._dwell = field.new_state(), field.new_state()

    def solve_subsystems(self, tau: Real) -> None:
        plan, hessian, is_linear = self._plan, self._hessian, self._fluctuations.is_linear
        hessian.evaluate()
        for i in span(self.is_nonlinear.size):
            self.is_nonlinear[i], is_linear[i] = False, True
        for (i,) in self._guarded:
            self.is_nonlinear[i] = plan.is_scarce(i)
        for k in hessian.entries.indices() if hessian else ():
            for i, j, entry, _ in hessian.entries[k]:
                bends = ~hessian.values[entry].equals(0)
                self.is_nonlinear[i] |= plan.is_scarce(i) & plan.is_scarce(j) & bends
                is_linear[i] &= ~(
                    bends & where(plan.is_scarce(i), plan.is_scarce(j), plan.holds[j])
                )
        self.subsystems.solve(self.is_nonlinear, tau)

    @subroutine
    def correct(self, tau: Real, least_whole: Array[Real]) -> None:
        """After the fluctuations have been measured."""
        field, plan, subsystems = self._field, self._plan, self.subsystems
        rates, bias = self._mean_field.rates, self._bias
        self._excess(self._fluctuations.fast, bias)
        parameter = self._expansion_parameter(bias)
        for p in span(len(self._pairs)):
            i, j = self._pairs[p]
            solved = subsystems.deviation[i] * subsystems.deviation[j]
            self._covariance[p] -= where(subsystems.line[i].equals(subsystems.line[j]), solved, 0.0)
        self._hessian.excess(self._covariance, bias)
        self._excess(self._fluctuations.partial, self.partial_error)
        relative = maths.minimum(parameter * limits.NEXT_ORDER, 1.0) + limits.COVARIANCE_ERROR
        for k in span(field.flows):
            self.error[k] = fma(bias[k], relative, subsystems.unmet[k])
            self.sensitivity[k] = 0
        self._higher_orders.add(self.error)
        self._higher_orders.raise_sensitivity(self.sensitivity)
        self._add_slow_fluxes(tau, least_whole)
        for k in span(field.flows):
            # Near a cut at zero the factor would be huge, and wrong as soon as the rate rose.
            wanted = bias[k] / rates[k] + 1
            factor = maths.minimum(maths.maximum(wanted, 0.0), 2.0)
            factor = where((rates[k] > 0) & Mask.of(Int.of(k) < field.channels), factor, 1.0)
            self.error[k] += where(factor.equals(wanted), 0.0, bias[k] - (factor - 1) * rates[k])
            plan.factors[k] = factor * subsystems.factors[k]
            correction = (plan.factors[k] - 1) * rates[k]
            self.sensitivity[k] = correction + self.sensitivity[k] * where(
                correction < 0, -1.0, 1.0
            )

    def _excess(self, covariance: Array[Real], out: Array[Real]) -> None:
        """Two species that are not averaged have their covariance in the state."""
        for p in span(len(self._pairs)):
            i, j = self._pairs[p]
            self._covariance[p] = where(
                self._plan.holds[i] | self._plan.holds[j], covariance[p], 0.0
            )
        self._hessian.excess(self._covariance, out)

    def _expansion_parameter(self, excess: Array[Real]) -> Real:
        """The largest share of an averaged species' turnover that is of second order."""
        plan, touching, largest = self._plan, self._structure.touching, Var(Real.of(0))
        for i in touching.indices() if self._hessian else ():
            second, first = Var(Real.of(0)), Var(Real.of(1e-200))
            for k, change in touching[i]:
                weight = where(plan.flows[k] & plan.holds[i], abs(change), 0.0)
                second.value = fma(weight, abs(excess[k]), second.value)
                first.value = fma(weight / 2, self._mean_field.rates[k], first.value)
            largest.value = maths.maximum(largest.value, second.value / first.value)
        return largest.value

    def _add_slow_fluxes(self, tau: Real, least_whole: Array[Real]) -> None:
        """Slow channels feed and drain the scarce species too, which slow readers must see.

        The means lack only what `ScarceRelaxation` spreads at once. An empty group gets no factor:
        one made for its trace of a rate would be far off for the next molecule that arrives.
        """
        mean_field, plan, readers, h = (
            self._mean_field,
            self._plan,
            self._structure.readers,
            tau / limits.SCARCE_SEPARATION,
        )
        for k in span(self._field.flows):
            self._flux[k] = where(plan.flows[k], 0.0, mean_field.rates[k])
        self._field.spread(self._flux, self._inflow)
        for i in span(self._inflow.size):
            self._inflow[i] = where(plan.is_scarce(i), self._inflow[i], 0.0)
        self._scarce_factors.factorise(h, plan.flows.unmasked(), mean_field.slopes)
        self._scarce_factors.integrate_fast_part(self._inflow, self._dwell)
        for i in readers.indices():
            shift = where(plan.is_scarce(i), self._dwell[i] * h, 0.0)
            for k, position, _ in readers[i]:
                term = where(plan.flows[k], 0.0, mean_field.slopes[position] * shift)
                size = maths.minimum(1.0, abs(term) / (abs(mean_field.rates[k]) + 1e-200))
                self._bias[k] += where(plan.means[i] < least_whole[i], 0.0, term)
                self.error[k] += term * (size + limits.SPREADING_ERROR)
