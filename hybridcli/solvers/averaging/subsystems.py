"""The exact average over a one-dimensional subsystem of scarce species.

Two partners that bind and part are one, and so is a species that reacts with itself. With all else
at its mean, their states lie on a line. The elimination of Grassmann, Taksar and Heyman (1985)
gives the stationary law of that Markov chain.
"""

import math

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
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
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.fluctuations import Fluctuations
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.averaging.time_scale import MOST_NEEDED
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regimes

_STATES = 160
_TAIL = 10, 12  # the states that are kept on either side of the mean: so many sd, and so many more
_LEAK = 1e-12  # of the rates of a state, to each neighbour, so that every state can be reached


class Subsystems:
    """Finds them among the given species, sets their means, and gives the mean rates over them."""

    def __init__(
        self,
        mean_field: MeanField,
        regimes: Regimes,
        averages: Averages,
        fluctuations: Fluctuations,
        species: set[int],
    ) -> None:
        structure = self._structure = mean_field.structure
        self._mean_field, self._plan, self._field = mean_field, mean_field.plan, structure.field
        self._regimes, self._averages, self._fluctuations = regimes, averages, fluctuations
        state, field, system = structure.state, structure.field, structure.state.system
        self._lines = Ragged(row for row in system.directions if any(i in species for i, _ in row))
        strides = (abs(change) for i in species for _, change in system.channels_touching[i])
        self._reach = int(min(max(strides, default=1), MOST_NEEDED))
        self._needs = Ragged(
            [(i, need.value) for i, need in needs.items() if need.op == "number"]
            for needs in system.needs
        )
        states = (_STATES + self._reach) * bool(species)
        self._transitions = state.program.scratch(Real, states * (2 * self._reach + 1))
        self._weights = state.program.scratch(Real, states)
        self._step, self._first, self._point = (field.new_state() for _ in range(3))
        self._strides, self._rates, self._sums, self._squares, self._products = (
            field.new_extents() for _ in range(5)
        )

        self._is_solved = fluctuations.is_solved.masking()
        self.line, self.deviation = field.new_state().masking(), field.new_state().masking()
        # By flow: its mean rate over the rate at the means, what no such factor can give, the
        # firings that one fluctuation causes, and how far off its slope at the means has those.
        self.factors, self.unmet, self.bursts, self.misjudged_bursts = (
            field.new_extents().masking() for _ in range(4)
        )

    @subroutine
    def solve(self, is_nonlinear: Array[Mask], tau: Real) -> None:
        """Species of one `line` have the covariance that their `deviation`s multiply to."""
        for i in span(self._step.size):
            self._is_solved[i], self.line[i], self.deviation[i] = False, -1, 0
        for k in span(self._field.flows):
            self.factors[k] = 1
            self.unmet[k] = self.bursts[k] = self.misjudged_bursts[k] = 0
        for n in span(Int.of(len(self._lines.lists))) if self._lines.lists else ():
            is_wanted = Var(Mask.of(False))
            for i, _ in self._lines[n]:
                is_wanted.value |= is_nonlinear[i] & ~self._is_solved[i]
            with when(is_wanted.value), when(self._find_strides(Int.of(n))):
                self._average(Int.of(n), tau)

    def _find_strides(self, n: Int) -> Mask:
        """The steps of each flowing channel along the line. False if one leaves it."""
        plan, changes, step, length = (
            self._plan,
            self._structure.changes,
            self._step,
            Var(Real.of(0)),
        )
        self._field.combine(step, [])
        for i, change in self._lines[n]:
            step[i] = where(plan.is_scarce(i), change, 0.0)
            length.value = fma(step[i], step[i], length.value)
        self._field.combine(self._strides, [])
        is_closed = Var(Mask.of(True))
        for k in changes.indices():
            overlap, own = Var(Real.of(0)), Var(Real.of(0))
            for i, change in changes[k]:
                overlap.value += abs(step[i] * change)
                own.value += where(plan.is_scarce(i), change * change, 0.0)
            stride = maths.nearest_whole(changes.dot(k, step) / length.value)
            is_along = (stride * stride * length.value).equals(own.value) & (
                abs(stride) <= self._reach
            )
            is_along &= (stride * length.value).equals(changes.dot(k, step))
            is_closed.value &= is_along | overlap.value.equals(0) | ~plan.flows[k]
            self._strides[k] = where(plan.flows[k], stride, 0.0)
        return is_closed.value

    def _average(self, n: Int, tau: Real) -> None:
        field, plan, step = self._field, self._plan, self._step
        rate, variance = self._linearise()
        top, is_cut = self._choose_states(n, maths.sqrt(variance))
        mean, exact_variance, lost_flux = self._measure(top, self._eliminate(top), is_cut)
        # A law far from the linear one has a second peak, which may be long in coming.
        is_sound = (lost_flux * self._structure.state.end < limits.MOST_EXITS) & (
            exact_variance < fma(variance, 2.0, 1.0)
        )
        deviation = maths.sqrt(variance * self._fluctuations.fast_share(rate, tau))
        parity = Var(Real.of(math.inf))
        with when(is_sound):
            for i, _ in self._lines[n]:
                with when(plan.is_scarce(i)):
                    plan.means[i] = fma(mean, step[i], self._first[i])
                    self._is_solved[i], self.line[i] = True, n.to_real()
                    self.deviation[i] = step[i] * deviation
                    # Steps of several molecules keep a parity, which a slow firing may change.
                    felt = maths.by_name("exp", plan.means[i] * -2)
                    parity.value = maths.minimum(parity.value, where(abs(step[i]) > 1, felt, 0.0))
            field.rates(plan.means, field.time_after(0), self._rates)
            for k in span(field.flows):
                exact, at_means = self._sums[k], self._rates[k]
                # The rate of a rule may pass through zero, so it gets no factor.
                has_factor = (at_means > 0) & Mask.of(Int.of(k) < field.channels)
                is_read = abs(exact - at_means) > abs(at_means) * 1e-12
                factor = where(has_factor & is_read, exact / at_means, 1.0)
                self.factors[k] *= factor
                self.unmet[k] += (exact - at_means) * where(has_factor, parity.value, 1.0)
                spread = maths.finite_or(self._squares[k] / exact - exact, 0.0)
                self.bursts[k] += maths.maximum(spread, 0.0) / rate
                # What of the spread follows the position lasts as long, and the rest is briefer.
                covariance, slope = self._products[k] - exact * mean, self._slope(k) * factor
                lasting = covariance * covariance / (exact_variance * exact)
                linear = slope * slope * exact_variance / exact
                error = maths.maximum(abs(linear - lasting), abs(linear - spread)) / rate
                self.misjudged_bursts[k] += where(is_read, maths.finite_or(error, 0.0), 0.0)

    def _slope(self, k: Index) -> Real:
        """Of its rate, along the line."""
        slope = Var(Real.of(0))
        for i, position in self._structure.reads[k]:
            slope.value = fma(self._mean_field.slopes[position], self._step[i], slope.value)
        return slope.value

    def _linearise(self) -> tuple[Real, Real]:
        """The rate at which the position on the line relaxes, and its variance."""
        rate, variance_rate = Var(Real.of(0)), Var(Real.of(0))
        for k in span(self._field.channels):
            stride = self._strides[k]
            variance_rate.value = fma(
                stride * stride, self._mean_field.rates[k], variance_rate.value
            )
            rate.value -= stride * self._slope(k)
        return rate.value, variance_rate.value / (rate.value * 2)

    def _choose_states(self, n: Int, sd: Real) -> tuple[Real, tuple[Mask, Mask]]:
        """Sets the first. Returns the number of the last, and whether more lie beyond each."""
        plan, step, first = self._plan, self._step, self._first
        self._field.combine(first, [(1.0, plan.means)])
        to_mean, below, above = Var(Real.of(0)), Var(Real.of(math.inf)), Var(Real.of(math.inf))
        for i, _ in self._lines[n]:
            whole = Var(self._structure.state.x[i] + self._averages.in_transit(i))
            for k, change in self._structure.touching[i]:
                whole.value -= self._regimes.partial_firing(k) * change
            steps = maths.nearest_whole((plan.means[i] - whole.value) / step[i])
            to_mean.value = where(plan.is_scarce(i), steps, to_mean.value)
            first[i] = where(plan.is_scarce(i), whole.value, first[i])
        for i, _ in self._lines[n]:
            count = maths.nearest_whole(fma(to_mean.value, step[i], first[i]))
            first[i] = where(plan.is_scarce(i), count, first[i])
            room = maths.floor(count / abs(step[i]))
            below.value = maths.minimum(below.value, where(step[i] > 0, room, math.inf))
            above.value = maths.minimum(above.value, where(step[i] < 0, room, math.inf))
        tail = maths.floor(fma(maths.finite_or(sd, 0.0), *_TAIL))
        down = maths.minimum(below.value, tail, _STATES // 2)
        up = maths.minimum(above.value, tail, _STATES - 1 - down)
        for i, _ in self._lines[n]:
            first[i] -= step[i] * down
        return down + up, (down < below.value, up < above.value)

    def _place(self, state: Int, stride: Index) -> Int:
        return (state + self._reach) * (2 * self._reach + 1) + (self._reach + stride)

    @subroutine
    def _evaluate(self, state: Real) -> None:
        """The propensities in that state."""
        field, point, rates = self._field, self._point, self._rates
        for i in span(point.size):
            point[i] = field.at_least_floor(i, fma(state, self._step[i], self._first[i]))
        field.rates(point, field.time_after(0), rates)
        for k in self._needs.indices():
            for i, need in self._needs[k]:
                rates[k] = where((point[i] < need) & ~self._step[i].equals(0), 0.0, rates[k])

    def _eliminate(self, top: Real) -> Int:
        """Leaves the law, up to a factor, in `_weights`. Returns the most states of any lane."""
        q, weights, reach = self._transitions, self._weights, self._reach
        for position in span(reach * (2 * reach + 1)):
            q[position] = 0
        states = Var(Int.of(0), shared=True)
        with while_(lambda: (top >= states.value.to_real()).any()):
            here = Real.of(states.value.to_real())
            self._evaluate(here)
            rates = {stride: Var(Real.of(0)) for stride in range(-reach, reach + 1) if stride}
            for k in span(self._field.channels):
                for stride, rate in rates.items():
                    rate.value += where(self._strides[k].equals(stride), self._rates[k], 0.0)
            leak = sum((rate.value for rate in rates.values()), Real.of(1e-200)) * _LEAK
            for stride, rate in rates.items():
                stays = (here + stride >= 0) & (here + stride <= top) & (here <= top)
                total = rate.value + (leak if abs(stride) == 1 else 0.0)
                q[self._place(states.value, stride)] = where(stays, total, 0.0)
            states.value += 1

        for earlier in span(states.value, 1):
            last = states.value - earlier
            down = [q[self._place(last, -stride)] for stride in range(1, reach + 1)]
            exits = sum(down[1:], down[0])
            q[self._place(last, 0)] = inverse = where(exits > 0, 1 / exits, 0.0)
            for rise in range(1, reach + 1):
                through = q[self._place(last - rise, rise)] * inverse
                for fall, rate_down in enumerate(down, 1):
                    if rise != fall:
                        q[self._place(last - rise, rise - fall)] += through * rate_down
        for position in range(reach + 1):
            weights[position] = float(position == reach)
        for index in span(states.value, 1):
            inflow, state = Real.of(0), Int.of(index)
            for rise in range(1, reach + 1):
                inflow += weights[state + (reach - rise)] * q[self._place(state - rise, rise)]
            weights[state + reach] = inflow * q[self._place(state, 0)]
        return states.value

    def _measure(
        self, top: Real, states: Int, is_cut: tuple[Mask, Mask]
    ) -> tuple[Real, Real, Real]:
        """The mean and variance of the position, and the flux out of the states that are kept.

        Leaves the mean of each rate in `_sums`, that of its square in `_squares`, and that of its
        product with the position in `_products`.
        """
        field, (total, first, second, lost) = self._field, (Var(Real.of(0)) for _ in range(4))
        means = self._sums, self._squares, self._products
        for each in means:
            field.combine(each, [])
        for state in span(states):
            here, weight = Real.of(Int.of(state).to_real()), self._weights[state + self._reach]
            total.value += weight
            first.value += weight * here
            second.value += weight * here * here
            self._evaluate(here)
            for k in span(field.flows):
                weighted = where(weight > 0, weight * self._rates[k], 0.0)
                self._sums[k] += weighted
                self._squares[k] += where(weight > 0, weighted * self._rates[k], 0.0)
                self._products[k] += weighted * here
                there = here + self._strides[k]
                lost.value += where(
                    (is_cut[0] & (there < 0)) | (is_cut[1] & (there > top)), weighted, 0.0
                )
        inverse = 1 / total.value
        for each in means:
            field.combine(each, [(inverse, each)])
        mean = first.value * inverse
        return mean, second.value * inverse - mean * mean, lost.value * inverse
