"""How the state fluctuates about a plan's means: within τ, and over the rest of the run."""

from collections.abc import Callable

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Real,
    Var,
    fma,
    maths,
    span,
    subroutine,
    where,
    while_,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.linear_noise import SCALE_RATIO, LinearNoise
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.langevin.excursions import Excursions

_LAST_FAST_SCALE = 1 / 12  # of τ
_FIRST_SCALE = 1 / 8  # of the shortest lifetime
_MOST_SCALES, _SCALES_FOR_ALL = 40, 2
# The time that the terms up to a scale γ have covered, over γ.
_TIME_COVERED = 2 * SCALE_RATIO / (SCALE_RATIO - 1)
# Of the next term, which cancels what slow modes have added to the fast ones.
_SLOW_PART = 1 / (SCALE_RATIO - 1)


class Fluctuations:
    """Sums the terms of the `LinearNoise`. The covariances are those of the given pairs.

    `fast` is what the means leave out, and `partial` bounds what they then still lack, or have
    twice. `resolved` is all that noise adds in a time of about τ.
    """

    def __init__(
        self, mean_field: MeanField, pairs: list[tuple[int, int]], excursions: Excursions
    ) -> None:
        structure = mean_field.structure
        self._state, self._field, program = (
            structure.state,
            structure.field,
            structure.state.program,
        )
        self._mean_field, self._plan, self._excursions = mean_field, mean_field.plan, excursions
        self._noise, size = LinearNoise(structure, pairs), structure.state.system.size
        self.fast, self.partial, self.resolved = (
            program.scratch(Real, len(pairs)) for _ in range(3)
        )
        self.fast_variance, self.resolved_variance, self.variance = (
            structure.field.new_state() for _ in range(3)
        )
        self.variance_rate, self.averaged_variance_rate = (
            structure.field.new_state() for _ in range(2)
        )
        self._lasting, self._previous = structure.field.new_state(), structure.field.new_state()
        self._all_flows = program.scratch(Mask, structure.field.flows)
        # Whether noise can reach a barrier: in the fast modes, within a few plans, and in the run.
        self.hides_barrier, self.is_near_barrier, self.may_escape = (
            program.scratch(Mask, size) for _ in range(3)
        )
        # Whether a species is solved for exactly, and whether it is of first order while those that
        # are not averaged stand still. Neither kind can have a second stable state of its own.
        self.is_solved, self.is_linear = program.scratch(Mask, size), program.scratch(Mask, size)

    @subroutine
    def first_scale(self, tau: Real) -> Real:
        fastest, gamma = Var(Real.of(0)), Var(tau * _LAST_FAST_SCALE)
        for i in span(self.variance.size):
            rate = where(self._plan.holds[i], self._mean_field.relaxation_rates[i], 0.0)
            fastest.value = maths.maximum(fastest.value, rate)
        least = tau * float(SCALE_RATIO) ** -_MOST_SCALES
        with while_(lambda: (gamma.value * fastest.value > _FIRST_SCALE) & (gamma.value > least)):
            gamma.value *= 1 / SCALE_RATIO
        return gamma.value

    def fast_share(self, rate: Real, tau: Real) -> Real:
        """Of the variance of a mode that relaxes at this rate: how much `fast` holds."""
        gamma, left, share = Var(self.first_scale(tau)), Var(Real.of(1)), Var(Real.of(0))
        with while_(lambda: gamma.value < tau):
            x = gamma.value * rate
            response = left.value / (x + 1)
            weight = where(gamma.value > tau * _LAST_FAST_SCALE * 2, -_SLOW_PART, 1.0)
            share.value += response * response * x * weight * 4
            left.value = response * 2 - left.value
            gamma.value *= SCALE_RATIO
        return share.value

    @subroutine
    def measure_within(self, tau: Real) -> None:
        """Under the flowing channels."""
        noise, last = self._noise, tau * (_LAST_FAST_SCALE * SCALE_RATIO)
        self._start_flowing()
        sums = (self.fast, self.partial, self.resolved, self.fast_variance, self.resolved_variance)
        for array in (*sums, self._previous):
            for j in span(array.size):
                array[j] = 0
        for i in span(self.variance.size):
            self.hides_barrier[i] = self.is_near_barrier[i] = self.may_escape[i] = False
        first, scale = self.first_scale(tau), Var(last)
        with while_(lambda: (scale.value > first).any()):
            scale.value *= 1 / SCALE_RATIO
        with while_(lambda: (scale.value <= last).any()):
            gamma = where(scale.value >= first, scale.value, 0.0)
            is_fast = scale.value < last
            noise.advance(gamma, self._plan.flows.unmasked(), self._mean_field.slopes)
            fast = where(is_fast, 1.0, -_SLOW_PART)
            is_last_fast = scale.value * SCALE_RATIO >= last
            partial = where(is_fast, where(is_last_fast, 1.0, 0.0), limits.PARTIAL_RELAXATION)
            # Of a species that is not averaged, only what its slow modes leak into `fast` is lost.
            leaked = where(is_fast, where(is_last_fast, 1 + _SLOW_PART, 0.0), -_SLOW_PART)
            for p in span(self.fast.size):
                i, j = noise.pairs[p]
                weight = where(self._plan.holds[i] & self._plan.holds[j], partial, leaked)
                self.fast[p] = fma(noise.counted_covariance[p], fast, self.fast[p])
                self.partial[p] = fma(noise.covariance[p], weight, self.partial[p])
                self.resolved[p] += noise.covariance[p]
            for i in span(self.variance.size):
                self.fast_variance[i] = fma(noise.counted_variance[i], fast, self.fast_variance[i])
                self.resolved_variance[i] += noise.variance[i]
            self._look_for_barriers(gamma, self._plan.flows.unmasked(), is_fast, Mask.of(True))
            scale.value *= SCALE_RATIO
        for i in span(self.variance.size):
            self.fast_variance[i] = maths.maximum(self.fast_variance[i], 0.0)
            self.variance[i] = self.resolved_variance[i]
            self.variance_rate[i] = noise.variance[i] / (last * 2)
            self.averaged_variance_rate[i] = noise.counted_variance[i] / (last * 2)

    @subroutine
    def measure_beyond(self, tau: Real, length: Real, horizon: Real) -> None:
        """Goes on under all channels: to the horizon for the `variance`, and on for barriers."""
        noise, scale = self._noise, Var(tau * (_LAST_FAST_SCALE * SCALE_RATIO))
        self._start_the_rest(noise.rates.__getitem__)
        end = maths.maximum(self._state.end, horizon) if self._excursions else horizon
        with while_(lambda: (scale.value * _TIME_COVERED < end).any()):
            covered = scale.value * _TIME_COVERED
            scale.value *= SCALE_RATIO
            gamma = where(covered < end, scale.value, 0.0)
            noise.advance(gamma, self._all_flows, self._mean_field.slopes)
            share = maths.minimum(maths.maximum((horizon - covered) / (scale.value * 2), 0.0), 1.0)
            for i in span(self.variance.size):
                self.variance[i] += where(share > 0, noise.variance[i] * share, 0.0)
            self._look_for_barriers(
                gamma,
                self._all_flows,
                Mask.of(False),
                scale.value * _TIME_COVERED < length * limits.PLANS_AHEAD,
            )
        for marks in (self.is_near_barrier, self.may_escape):
            self._share_within_loops(marks)

    def measure_all(self, horizon: Real) -> None:
        """Only the `variance`, for a run in which every channel jumps."""
        noise, scale = (
            self._noise,
            Var(horizon * (float(SCALE_RATIO) ** -_SCALES_FOR_ALL / _TIME_COVERED)),
        )
        self._start_the_rest(lambda _: Real.of(0))
        self._field.combine(self.variance, [])
        for _ in span(Int.of(_SCALES_FOR_ALL)):
            scale.value *= SCALE_RATIO
            noise.advance(scale.value, self._all_flows, self._mean_field.slopes)
            self._field.combine(self.variance, [(1.0, self.variance), (1.0, noise.variance)])

    def _start_flowing(self) -> None:
        """A slow firing counts as far as it changes scarce species, whose means take it at once."""
        noise, plan = self._noise, self._plan
        for d in span(Int.of(noise.count)):
            flows, changes_held, changes_scarce = (Var(Mask.of(False)) for _ in range(3))
            for i, _ in noise.changes[d]:
                changes_held.value |= plan.holds[i]
                changes_scarce.value |= plan.is_scarce(i)
            rate = Var(Real.of(0))
            for (k,) in noise.channels[d]:
                flows.value |= plan.flows[k]
                counts = plan.flows[k] | changes_scarce.value
                rate.value += where(counts, self._mean_field.rates[k], 0.0)
            noise.rates[d] = rate.value
            noise.counted_rates[d] = where(changes_held.value, rate.value, 0.0)
            noise.start(d, Mask.of(True), lambda i, flows=flows: flows.value | plan.is_scarce(i))  # type: ignore[misc]

    def _start_the_rest(self, rate_so_far: Callable[[Index], Real]) -> None:
        noise = self._noise
        for k in span(self._all_flows.size):
            self._all_flows[k] = True
        for d in span(Int.of(noise.count)):
            rate, flows = Var(Real.of(0)), Var(Mask.of(False))
            for (k,) in noise.channels[d]:
                rate.value += self._mean_field.rates[k]
                flows.value |= self._plan.flows[k]
            noise.start(d, ~(flows.value & (rate_so_far(d) > 0)), lambda _: Mask.of(True))
            noise.rates[d], noise.counted_rates[d] = rate.value, 0

    @subroutine
    def _look_for_barriers(
        self, gamma: Real, flows: Array[Mask], is_fast: Mask, is_soon: Mask
    ) -> None:
        """With the variance of two time scales, which hold most of a mode that lasts so long."""
        excursions, mean_field, noise = self._excursions, self._mean_field, self._noise
        if not excursions:
            return
        for (i,) in excursions.species:
            lasting = noise.variance[i] + self._previous[i]
            self._lasting[i] = where(self.is_solved[i], 0.0, lasting)
            self._previous[i] = noise.variance[i]
        means = self._plan.means.unmasked()
        excursions.probe(means, self._lasting, flows, mean_field.rates, mean_field.slopes)
        for force in excursions.forces:
            noise.factors.solve(force)
        for (i,) in excursions.species:
            nonlinearity = excursions.nonlinearity(i, gamma) * limits.SHARE_IN_TWO_SCALES**-1
            is_near = nonlinearity > limits.LARGEST_NONLINEARITY
            is_near &= ~(self._plan.holds[i] & self.is_linear[i])
            self.hides_barrier[i] |= is_near & is_fast
            self.is_near_barrier[i] |= is_near & is_soon
            self.may_escape[i] |= is_near

    def _share_within_loops(self, marks: Array[Mask]) -> None:
        loops = self._excursions.loops
        for loop in loops.indices() if self._excursions else ():
            is_near = Var(Mask.of(False))
            for (i,) in loops[loop]:
                is_near.value |= marks[i]
            for (i,) in loops[loop]:
                marks[i] = is_near.value
