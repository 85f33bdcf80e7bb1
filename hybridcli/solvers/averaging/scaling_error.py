"""The error of slowing a reaction in quasi-equilibrium, by the criterion for averaging.

Slowing both directions by a factor α keeps the equilibrium, and only delays the way to it. To first
order every error is α − 1 times one that follows from the linear response W⁻¹ = (I − τJ)⁻¹.
"""

import math

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Number,
    Ragged,
    Real,
    Var,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.model.expression import variables_in
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.averaging.drifting_rates import DriftingRates
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.langevin.sparse_lu import Factors
from hybridcli.solvers.partition.averages import averaging_tolerance
from hybridcli.solvers.ssa.scaled_rates import ScaledRates

_TIME_SCALE_RATIO = 8  # of one τ to the next
_TRACE = 1e-12  # molecules


class ScalingError:
    """Gives each pair's errors for α = 2, as shares of the tolerance.

    That in `bursts` concerns the readers of the pair's own group of species. That in `means`
    reaches the whole network.
    """

    def __init__(
        self,
        mean_field: MeanField,
        criterion: Criterion,
        scaled: ScaledRates,
        drifting: DriftingRates,
    ) -> None:
        state, field = mean_field.structure.state, mean_field.structure.field
        system, program = state.system, state.program
        self._state, self._mean_field, self._drifting = state, mean_field, drifting
        self._shifts, self._fluctuations = criterion.shifts, criterion.fluctuations
        self._field, self._jacobian, self._lu = (
            field,
            mean_field.structure.jacobian,
            Factors(mean_field.structure.lu),
        )
        self._pairs = pairs = scaled.pairs
        self._reads = Ragged(self._jacobian.reads)
        self._abrupt_readers = Ragged(self._find_abrupt_readers(scaled.channels))
        self.bursts, self.means = (program.scratch(Real, len(pairs)).masking() for _ in range(2))
        self._net_flux = program.scratch(Real, len(pairs))
        self._rates, self._control = field.new_extents(), field.new_extents()
        self._slopes = program.scratch(Real, mean_field.slopes.size)
        self._sensitivity, self._response, self._vector = (field.new_state() for _ in range(3))
        self._size = system.size

    def _find_abrupt_readers(self, paired: list[int]) -> list[list[tuple[int]]]:
        """By species: the channels that one molecule of it may switch on or off, at any slope."""
        system, jacobian = self._state.system, self._jacobian
        readers: list[list[tuple[int]]] = [[] for _ in range(system.size)]
        for k in sorted(set(range(self._field.channels)) - set(paired)):
            abrupt = variables_in(system.has_reactants(k, system.whole))
            abrupt |= {
                i for i, at in jacobian.reads[k] if i in variables_in(jacobian.derivatives[at])
            }
            for i in abrupt:
                readers[i].append((k,))
        return readers

    def examine(
        self, is_busy: Array[Mask], low: Array[Real], high: Array[Real], length: Real, horizon: Real
    ) -> None:
        """At the mean field of all channels, for any counts between `low` and `high`.

        That mean field is spoilt.
        """
        mean_field = self._mean_field
        self._factorise(length)
        self._measure_control(length)
        self._measure_net_fluxes(length)
        growth: Number = 1.0
        if self._drifting:
            self._add_fluxes_of_drift(horizon)
            # A reader may speed up by this much, while the pair slows down by as much.
            ratio = maths.maximum(*(self._drifting.largest_ratio(x, horizon) for x in (low, high)))
            growth = ratio * ratio
        for i in span(self._size):
            self._sensitivity[i] = 0
        for counts in (mean_field.plan.means.unmasked(), high, low):
            self._measure_readers(counts, low)
        self._examine_shifts(is_busy, horizon)
        self._weigh(self.means, growth)
        # An absent species may arrive, and pass fluctuations on to its own readers.
        for i in span(self._size):
            mean_field.plan.means[i] = maths.minimum(
                maths.maximum(mean_field.plan.means[i], 1.0), high[i]
            )
        mean_field.evaluate()
        self._examine_bursts(is_busy, length)
        self._weigh(self.bursts, growth)

    def _factorise(self, tau: Real) -> None:
        self._lu.factorise(tau, self._mean_field.plan.flows, self._mean_field.slopes)

    def _weigh(self, errors: Array[Real], growth: Number) -> None:
        """A pair relaxes more slowly once a partner has fallen. `_slopes` are those at `low`."""
        for p in span(len(self._pairs)):
            at_means = self._relaxation_rate(p, self._mean_field.slopes)
            fall = maths.maximum(at_means / self._relaxation_rate(p, self._slopes), 1.0)
            share = errors[p] * fall * growth / averaging_tolerance(self._state)
            errors[p] = maths.finite_or(share, math.inf)

    def _measure_control(self, length: Real) -> None:
        """Each pair's flux control coefficient: the share of an imbalance that it leaves to others.

        Its net flux, whatever drives that, changes by this share. Any other channel has 1.
        """
        for k in span(self._field.flows):
            self._control[k] = 1
        for p in span(Int.of(len(self._pairs))):
            forward, reverse = self._pairs[p]
            control = self._imbalance_left(p, length)
            self._control[forward] = self._control[reverse] = control
            self.means[p], self.bursts[p] = control * 2, 0

    def _measure_net_fluxes(self, length: Real) -> None:
        """Over an implicit Euler step from the present counts, so that a transient counts too."""
        mean_field, change = self._mean_field, self._vector
        self._field.spread(mean_field.rates, change)
        self._field.combine(
            change, [(length, change), (1.0, self._state.x), (-1.0, mean_field.plan.means)]
        )
        self._lu.solve(change)
        for p in span(Int.of(len(self._pairs))):
            forward, reverse = self._pairs[p]
            at_means = mean_field.rates[forward] - mean_field.rates[reverse]
            self._net_flux[p] = at_means + self._net_response(p, change)

    def _add_fluxes_of_drift(self, horizon: Real) -> None:
        """A signal moves the equilibrium, which a net flux must follow."""
        mean_field, speeds = self._mean_field, self._rates
        self._drifting.measure_speeds(mean_field.plan.means.unmasked(), horizon, speeds)
        for p in span(len(self._pairs)):
            forward, reverse = self._pairs[p]
            speed = speeds[forward] + speeds[reverse]
            flux = where(speed > 0, speed / self._relaxation_rate(p, mean_field.slopes), 0.0)
            self._net_flux[p] = abs(self._net_flux[p]) + flux

    @subroutine
    def _measure_readers(self, counts: Array[Real], low: Array[Real]) -> None:
        """The firings that one more molecule of each species causes in a unit of time, at most."""
        time = self._field.time_after(0)
        self._field.rates(counts, time, self._rates)
        self._jacobian.evaluate_at(counts, time, self._slopes)
        for i in self._mean_field.structure.readers.indices():
            total = Var(Real.of(0))
            for k, position, _ in self._mean_field.structure.readers[i]:
                slope = abs(self._slopes[position])
                elasticity = maths.finite_or(slope * counts[i] / self._rates[k], 1.0)
                total.value += slope * maths.maximum(elasticity, 1.0) * self._control[k]
            for (k,) in self._abrupt_readers[i]:
                is_steep = self._rates[k] > self._mean_field.rates[k] * limits.STEEPEST_SCALED
                total.value += where((low[i] < limits.SCARCE) | is_steep, self._rates[k], 0.0)
            self._sensitivity[i] = maths.maximum(total.value, self._sensitivity[i])

    def _examine_bursts(self, is_busy: Array[Mask], length: Real) -> None:
        """Fluctuations last longer, so readers fire in larger bursts, or drain them further.

        That is seen best at the τ in which the pair has just relaxed, which other pairs can delay.
        """
        tau, fastest = Var(length), Var(Real.of(0))
        for p in span(len(self._pairs)):
            rate = where(is_busy[p], self._relaxation_rate(p, self._mean_field.slopes), 0.0)
            fastest.value = maths.maximum(fastest.value, maths.finite_or(rate, 0.0))
        with while_(lambda: tau.value * fastest.value > 1):
            self._factorise(tau.value)
            for p in span(Int.of(len(self._pairs))):
                with (
                    when(is_busy[p]),
                    when(self._imbalance_left(p, tau.value) > limits.RELAXED_IMBALANCE),
                ):
                    _raise(self.bursts, p, self._added_burst(p, tau.value) * 2)
            tau.value *= 1 / _TIME_SCALE_RATIO

    def _added_burst(self, p: Index, tau: Real) -> Real:
        """After `_imbalance_left`. The lifetimes follow from the Sherman-Morrison formula."""
        gradient, burst = self._vector, Var(Real.of(0))
        self._field.combine(gradient, [])
        for channel, sign in zip(self._pairs[p], (1.0, -1.0), strict=True):
            for i, position in self._reads[channel]:
                gradient[i] += self._mean_field.slopes[position] * sign
        self._lu.solve_transposed(gradient)
        for i in span(self._size):
            added_lifetime = abs(self._response[i] * gradient[i]) * tau * tau
            burst.value = fma(self._sensitivity[i], added_lifetime, burst.value)
        return burst.value

    def _imbalance_left(self, p: Index, tau: Real) -> Real:
        """The share of one that the pair has not undone within τ, whose factors are in hand."""
        self._respond(self._pairs[p][0])
        return abs(fma(self._net_response(p, self._response), tau, 1.0))

    def _examine_shifts(self, is_busy: Array[Mask], horizon: Real) -> None:
        """A net flux needs α times the imbalance, which shifts every mean that depends on it."""
        means, shifts = self._mean_field.plan.means, self._shifts
        self._fluctuations.measure_all(horizon)
        shifts.prepare(horizon, self._fluctuations.variance)
        self._factorise(horizon)
        for p in span(Int.of(len(self._pairs))):
            with when(is_busy[p]):
                self._respond(self._pairs[p][0])
                for i in span(self._size):
                    shift = abs(self._response[i] * self._net_flux[p]) * horizon
                    # The sd of a rare species changes by half the share that its mean does.
                    scale = maths.minimum(maths.sqrt(shifts.variance[i]), means[i] * 2)
                    _raise(self.means, p, shift / (scale + _TRACE))

    @subroutine
    def _respond(self, channel: Int) -> None:
        """What the present factors leave of one firing."""
        self._field.combine(self._response, [])
        for i, change in self._mean_field.structure.changes[channel]:
            self._response[i] = change
        self._lu.solve(self._response)

    def _net_response(self, p: Index, change: Array[Real]) -> Real:
        """Of the pair's net rate to a change of the state."""
        total = Var(Real.of(0))
        for channel, sign in zip(self._pairs[p], (1.0, -1.0), strict=True):
            for i, position in self._reads[channel]:
                total.value = fma(self._mean_field.slopes[position] * sign, change[i], total.value)
        return total.value

    def _relaxation_rate(self, p: Index, slopes: Array[Real]) -> Real:
        forward, reverse = (self._jacobian.own_relaxation_rate(k, slopes) for k in self._pairs[p])
        return forward + reverse


def _raise(errors: Array[Real], p: Index, error: Real) -> None:
    errors[p] = maths.maximum(errors[p], maths.finite_or(error, math.inf))
