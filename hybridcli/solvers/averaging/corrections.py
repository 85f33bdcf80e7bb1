"""From the rates at the means to the mean rates, and the doubt that is left in those."""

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
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.model.expression import variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.binding import ReversiblePairs
from hybridcli.solvers.averaging.lone_species import LoneSpecies
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.time_scale import MOST_NEEDED
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.problem.run_state import RunState

_FILTER_ORDER = 3


class Corrections:
    """Exact for an isolated pair and for a lone species, and otherwise of second order.

    `factors` multiply the rates. `bias` is what they add, but for the part that is `followed` as
    the means move. `blame` is each species' largest relative share in the `doubt`.
    """

    def __init__(
        self,
        state: RunState,
        averages: Averages,
        mean_field: MeanField,
        pairs: ReversiblePairs,
        lone_species: LoneSpecies,
    ) -> None:
        system, program, field = state.system, state.program, mean_field.field
        self._averages, self._mean_field = averages, mean_field
        self._pairs, self._lone_species = pairs, lone_species
        self._field, self._lu = field, mean_field.lu
        self._reads = Ragged(mean_field.jacobian.reads)
        bending = mean_field.jacobian.nonlinear_in
        self._bends_slopes = Table((float(i in bending),) for i in range(system.size))
        # By species: the channels whose guard on it can matter, and the count that blocks them.
        guards: list[list[tuple[int, float]]] = [[] for _ in range(system.size)]
        for k, needs in enumerate(system.needs):
            guarded = variables_in(system.has_reactants(k, system.whole))
            for i in guarded & needs.keys():
                guards[i].append((k, max(math.ceil(needs[i].value) - 1.0, 0.0)))
        self._guards = Ragged(guards)
        blocking = (count for row in guards for _, count in row if count < MOST_NEEDED)
        self._most_needed = int(max(blocking, default=0)) + 1
        self._has_guards = Table((float(bool(row)),) for row in guards)
        self.is_nonlinear, self.is_lone, self._is_isolated = (
            program.scratch(Mask, system.size) for _ in range(3)
        )
        self.factors, self._terms, self._own_terms = (field.new_extents() for _ in range(3))
        self.bias, self.followed, self.doubt = (field.new_extents().masking() for _ in range(3))
        self.blame = field.new_state().masking()
        self._vector, self._other, self._point = (field.new_state() for _ in range(3))
        self._slopes = [program.scratch(Real, mean_field.slopes.size) for _ in range(2)]

    def make(
        self, tau: Real, lifetime: Array[Real], variance: Array[Real], least_whole: Array[Real]
    ) -> None:
        """With the factors of W for τ. The variance is that with the other species held still."""
        for k in span(self._field.flows):
            self.factors[k] = 1
            self.bias[k] = self.followed[k] = self.doubt[k] = 0
        for i in span(self.blame.size):
            self.is_nonlinear[i] = self.is_lone[i] = False
            self.blame[i] = 0
        self._pairs.mark_isolated(self._is_isolated)
        for i in span(Int.of(self.blame.size)):
            with when(self._averages.holds(i) & (Real.of(self._bends_slopes[i][0]) > 0)):
                self._examine_curvature(i, tau, lifetime[i], variance[i])
            has_guards = Real.of(self._has_guards[i][0]) > 0
            with when(self._mean_field.is_scarce(i) & has_guards & ~self.is_lone[i]):
                self._examine_guards(i)
        self._examine_slow_fluxes(tau, least_whole)
        self._correct(variance)

    def _examine_curvature(self, i: Index, tau: Real, lifetime: Real, variance: Real) -> None:
        """The mean of a rate exceeds the rate at the means by ½ Σ C_ij ∂²a/∂X_i∂X_j.

        Row i of the fast covariance C is the variance of X_i times what relaxation does to an
        added molecule of it, as it is exactly where the law has product form.
        """
        mean_field, averages, covariance = self._mean_field, self._averages, self._vector
        mean = mean_field.means[i]
        self._relax_fast_modes(Int.of(i), tau, covariance)
        reach = maths.maximum(maths.sqrt(variance * 3), 1.0)
        ends = maths.maximum(mean - reach, 0.0), mean + reach
        for end, slopes in zip(ends, self._slopes, strict=True):
            mean_field.jacobian.evaluate_at(
                self._means_with(i, end), self._field.time_after(0), slopes
            )

        meets_scarce, factor = Var(Mask.of(False)), variance * -0.5 / (ends[1] - ends[0])
        for k in self._reads.indices():
            term, own = Var(Real.of(0)), Var(Real.of(0))
            for j, position in self._reads[k]:
                bend = self._slopes[1][position] - self._slopes[0][position]
                # A species that is not averaged has no row of its own.
                term.value += bend * covariance[j] * where(averages.holds(j), 1.0, 2.0)
                own.value += where(Int.of(j).equals(i), bend * covariance[j], 0.0)
                meets_scarce.value |= mean_field.is_scarce(j) & ~bend.equals(0)
            self._terms[k], self._own_terms[k] = term.value * factor, own.value * factor
        self.is_nonlinear.masking()[i] = is_nonlinear = meets_scarce.value & mean_field.is_scarce(i)

        is_paired = is_nonlinear & self._is_isolated[i]
        if self._lone_species:
            # Its chain leaves out that other species answer its fluctuations, or drive them.
            left_out = abs(covariance[i] + 1) + self._lone_species.coupling(i)
            with when(is_nonlinear & ~is_paired & (left_out < limits.DOUBT_OF_CORRECTIONS)):
                self.is_lone.masking()[i], self.blame[i] = True, left_out / (mean + 1)
                for k in span(self._field.flows):
                    self._terms.masking()[k] -= self._own_terms[k]
                    self.doubt[k] += self._own_terms[k] * left_out

        with when(~is_paired):
            doubt = lifetime / tau * _FILTER_ORDER + limits.DOUBT_OF_CORRECTIONS
            for k in span(self._field.flows):
                self._add_bias(i, k, self._terms[k], doubt)

    def _relax_fast_modes(self, i: Int, tau: Real, out: Array[Real]) -> None:
        """What they do to an added molecule.

        A scarce one first spreads over its group while the other species stand still, and those
        then answer what they have gained. In one go, part of what the molecule brings about slowly
        would count too, such as the protein that an added gene makes. The steps carry that.
        """
        mean_field, rest = self._mean_field, self._point
        is_scarce = mean_field.is_scarce(i)
        mean_field.unit_vector(i, out)
        with when(is_scarce.any()):
            mean_field.factorise_scarce(tau)
            self._keep_fast_part(out)
            mean_field.factorise(tau)
        for j in span(out.size):
            answers = where(mean_field.is_scarce(j), 0.0, out[j])
            rest[j] = where(is_scarce, -answers, where(i.equals(j), 1.0, 0.0))
        self._keep_fast_part(rest)
        for j in span(out.size):
            out[j] = -(where(is_scarce, out[j], 0.0) + rest[j])

    @subroutine
    def _keep_fast_part(self, vector: Array[Real]) -> None:
        """(I − W⁻¹)³, with the present factors."""
        field, relaxed = self._field, self._other
        for _ in span(Int.of(_FILTER_ORDER)):
            field.combine(relaxed, [(1.0, vector)])
            self._lu.solve(relaxed)
            field.combine(vector, [(1.0, vector), (-1.0, relaxed)])

    def _examine_guards(self, i: Index) -> None:
        """A law that goes on without its reactant is cut off in truth, which a mean cannot show."""
        mean_field, mean = self._mean_field, self._mean_field.means[i]
        chance = Var(maths.by_name("exp", -mean))  # of each count, by Poisson's law
        for n in span(Int.of(self._most_needed)):
            count = Real.of(Int.of(n).to_real())
            self._field.rates(self._means_with(i, count), self._field.time_after(0), self._terms)
            for k, blocking in self._guards[i]:
                lost = where(Real.of(blocking) >= count, self._terms[k] * chance.value, 0.0)
                self.doubt[k] += lost
                self.blame[i] = maths.maximum(self.blame[i], lost / mean_field.rates[k])
            chance.value *= mean / (count + 1)

    def _examine_slow_fluxes(self, tau: Real, least_whole: Array[Real]) -> None:
        """Slow channels feed and drain the scarce species too, which slow readers must see.

        The means lack only what `ScarceRelaxation` spreads at once. An empty group gets no factor:
        one made for its trace of a rate would be far off for the next molecule that arrives.
        """
        mean_field, flux, dwell = self._mean_field, self._vector, self._other
        for k in span(self._field.flows):
            self._terms[k] = where(mean_field.flows[k], 0.0, mean_field.rates[k])
        self._field.spread(self._terms, flux)
        for i in span(flux.size):
            flux[i] = where(mean_field.is_scarce(i), flux[i], 0.0)
        h = tau / limits.SCARCE_SEPARATION
        mean_field.factorise_scarce(h)
        mean_field.integrate_fast_part(flux, dwell)
        mean_field.factorise(tau)
        for i in mean_field.readers.indices():
            shift = where(mean_field.is_scarce(i), dwell[i] * h, 0.0)
            is_empty = mean_field.means[i] < least_whole[i]
            for k, position, _ in mean_field.readers[i]:
                term = where(mean_field.flows[k], 0.0, mean_field.slopes[position] * shift)
                self._add_bias(i, k, term, Real.of(limits.DOUBT_OF_CORRECTIONS))
                self.bias[k] -= where(is_empty, term, 0.0)

    def _add_bias(self, i: Index, k: Index, term: Real, doubt: Real) -> None:
        """A correction of relative size b is itself uncertain by about b."""
        size = maths.minimum(1.0, abs(term / self._mean_field.rates[k]))
        self.bias[k] += term
        self.doubt[k] += term * (doubt + size)
        self.blame[i] = maths.maximum(
            self.blame[i], where(term.equals(0), 0.0, size * (doubt + size))
        )

    def _means_with(self, i: Index, value: Real) -> Array[Real]:
        self._field.combine(self._point, [(1.0, self._mean_field.means)])
        self._point[i] = value
        return self._point

    def _correct(self, variance: Array[Real]) -> None:
        """The rate of a rule may be negative, or pass through zero, where no factor would do."""
        rates = self._mean_field.rates
        for k in span(self._field.channels):
            # Near a cut at zero the factor would be huge, and wrong as soon as the rate rose.
            factor = maths.minimum(maths.maximum(self.bias[k] / rates[k] + 1, 0.0), 2.0)
            self.factors[k] = where(rates[k] > 0, factor, 1.0)
        self._pairs.average(self.is_nonlinear, self.factors, self.doubt)
        self._lone_species.average(self.is_lone, variance, self.factors, self.doubt, self.followed)
        for k in span(self._field.flows, self._field.channels):
            self.doubt[k] += self.bias[k]
        for k in span(self._field.flows):
            self.bias[k] = (self.factors[k] - 1) * rates[k] - self.followed[k]
