"""The scheme of a run that averages over its short-lived species."""

import math

from hybridcli.jit import Array, Mask, Real, Table, Var, maths, span, subroutine, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.barrier_limits import MOST_GROWTH, ImplicitBarrierLimit
from hybridcli.solvers.langevin.curvature import Curvature
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.schemes.scheme import Equation, Scheme, WithMeans
from hybridcli.solvers.langevin.sparse_lu import Factors, SparseLU, TimeDerivative
from hybridcli.solvers.langevin.step_control import StepSize
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.regimes import Regime, Regimes

_MOST_EXPECTED_FIRINGS = 4  # critical firings end a step anyway


class AveragingScheme:
    """RODAS3 (Sandu et al. 1997) on the means, and the noise through the linearised equation.

    RODAS3 is L-stable and of order 3(2), so one step takes a stiff species to its steady state,
    wherever a firing has left it. The noise of every channel is carried through the same factors
    of W = I − hJ/2, which passes on to the slow species just what the fast ones do not undo.
    """

    def __init__(
        self, equation: Equation, path: MeanPath, regimes: Regimes, averages: Averages, lu: SparseLU
    ) -> None:
        state, field, jacobian = equation.state, equation.field, equation.jacobian
        self._state, self._field, self._jacobian = state, field, jacobian
        self._equation, self._path, self._averages, self._lu = equation, path, averages, Factors(lu)
        self._regimes = regimes
        self._time_derivative = TimeDerivative(field, jacobian)
        self._size, self._curvature = StepSize(state), Curvature(field, jacobian)
        self._barriers = ImplicitBarrierLimit(state, field, equation.excursions, lu, averages.holds)
        self._longest_near_barrier = state.program.cell(Real, math.inf)
        self._slopes = state.program.scratch(Real, jacobian.values.size)
        self._counts = Table((i,) for i in state.system.counts)
        self._stages = [field.new_state() for _ in range(4)]
        self._end, self._point, self._floored, self._sum, self._means = (
            field.new_state() for _ in range(5)
        )
        self._velocities = [field.new_extents() for _ in range(2)]
        self._extent, self._noise = field.new_extents(), field.new_extents()

    def largest_stable_step(self) -> Real:
        averages = self._averages
        left = averages.plan.exit_time.value - self._state.time.value
        before_exit = maths.maximum(left * limits.APPROACH_SHARE, averages.plan.shortest_step.value)
        return maths.minimum(
            self._size.suggested,
            averages.plan.longest_step.value,
            before_exit,
            self._longest_near_barrier.value,
        )

    def propose(self, ceiling: Real) -> Real:
        self._jacobian.summarise()
        noise_limit, _ = self._equation.depletion.of_noise_and_drift()
        fastest = Var(Real.of(0))
        for i in span(self._state.system.size):
            rate = where(self._averages.holds(i), 0.0, self._jacobian.relaxation_rate[i])
            fastest.value = maths.maximum(fastest.value, rate)
        is_near_barrier = self._averages.plan.is_near_barrier.value
        resolved = (
            where(is_near_barrier, limits.ITO_STIFFNESS, limits.LONGEST_AVERAGED_STEP)
            / fastest.value
        )
        useful = _MOST_EXPECTED_FIRINGS / self._field.start[self._field.hazard]
        h = maths.minimum(self.largest_stable_step(), noise_limit, resolved)
        self._longest_near_barrier.value = where(
            is_near_barrier, self._longest_near_barrier.value, math.inf
        )
        if self._equation.excursions:
            with when(is_near_barrier):
                self._look_for_barriers(maths.minimum(h * MOST_GROWTH, self._delta), fastest.value)
        return maths.minimum(ceiling, h, self._longest_near_barrier.value, useful)

    def _look_for_barriers(self, h: Real, fastest: Real) -> None:
        field, x, time = self._field, self._state.x.unmasked(), self._state.time.value
        field.rates(x, time, self._extent)
        self._jacobian.evaluate_at(x, time, self._slopes)
        allowed = self._barriers.longest_step(h, fastest, self._extent, self._slopes)
        self._longest_near_barrier.value = maths.minimum(h, allowed)

    @property
    def _delta(self) -> Real:
        return self._state.inputs.scalar(self._state.system.options.longest_step)

    def attempt(self, h: Real) -> Mask:
        field, x, path = self._field, self._state.x, self._path
        self._mean_step(h)
        overdraws = Var(Mask.of(False))
        for (i,) in self._counts:
            falls_far = self._end[i] < x[i] * limits.FAR_FALL - 1
            overdraws.value |= falls_far & ~self._averages.is_scarce(i)
        for i in span(x.size):
            path.end_state.masking()[i] = field.at_least_floor(i, self._end[i])
        for k in span(field.flows + 1):
            path.end_velocity.masking()[k] = self._velocities[1][k]
        path.extent.masking()[field.hazard] = self._velocities[1][field.hazard] * h
        error = self._error(h)
        return self._size.judge(h, error + where(overdraws.value, 16.0, 0.0))

    def _error(self, h: Real) -> Real:
        """Noise looks like a transient of the stiff modes, whose error the next step damps."""
        norm = self._equation.tolerance.norm
        error = self._sum
        finest = Real.of(limits.FINEST_IMPLICIT)
        self._field.combine(error, [(1.0, self._stages[3])])
        all_noise = Real.of(1e200)  # in place of a step
        stiff = norm(error, self._end, all_noise, Real.of(limits.AVERAGED_STIFF_SHARE), finest)
        for _ in range(2):
            self._lu.solve(error)
        return stiff + norm(error, self._end, h, Real.of(limits.EXPLICIT_SHARE_OF_NOISE), finest)

    @subroutine
    def finish(self, h: Real, share: Real) -> None:
        """Leaves the extents in the path, and the means in `means`."""
        field, averages, h = self._field, self._averages, h * share
        with when((share < 1).any()):
            self._mean_step(h)
        self._find_mean_extents(h)
        self._note_drift(h)
        noise, slow = self._carry_noise(h), self._stages[0]

        # The slow part of the noise joins the means, with a lag.
        weight = maths.minimum(h / (averages.plan.time_scale.value * limits.LAG), 1.0)
        for i in span(noise.size):
            slow[i] = noise[i] * where(averages.holds(i), weight, 1.0)
        self._lu.solve(slow)
        for i in span(noise.size):
            mean = maths.maximum(self._end[i], 0.0)
            self._means[i] = mean + maths.maximum(maths.minimum(slow[i], mean / 4), -mean / 4)
        if self._curvature:
            self._add_curvature(h, slow)
        for k in span(field.flows):
            self._path.extent.masking()[k] = self._extent[k]

    @property
    def means(self) -> Array[Real]:
        return self._means

    @subroutine
    def _mean_step(self, h: Real) -> None:
        field, x, lu, gamma = self._field, self._state.x, self._lu, h / 2
        first, second, third, fourth = self._stages
        drift, by_time = self._jacobian.drift, self._time_derivative.values
        self._time_derivative.evaluate()
        lu.factorise(gamma, field.flowing, self._jacobian.values)
        field.combine(first, [(gamma, drift), (gamma * h * 0.5, by_time)])
        lu.solve(first)
        field.combine(second, [(gamma, drift), (2.0, first), (gamma * h * 1.5, by_time)])
        lu.solve(second)
        field.combine(self._point, [(1.0, x), (2.0, first)])
        self._evaluate(h, self._velocities[0], third)
        field.combine(third, [(gamma, third), (0.5, first), (-0.5, second)])
        lu.solve(third)
        field.combine(self._point, [(1.0, self._point), (1.0, third)])
        self._evaluate(h, self._velocities[1], fourth)
        field.combine(fourth, [(gamma, fourth), (0.5, first), (-0.5, second), (-4 / 3, third)])
        lu.solve(fourth)
        field.combine(self._end, [(1.0, self._point), (1.0, fourth)])

    @subroutine
    def _evaluate(self, h: Real, velocity: Array[Real], drift: Array[Real]) -> None:
        """At a stage. One may overshoot zero, and laws are continued linearly beyond it."""
        field, overshoots = self._field, Var(Mask.of(False))
        for i in span(self._point.size):
            self._floored[i] = field.at_least_floor(i, self._point[i])
            self._sum[i] = self._point[i] - self._floored[i]
            overshoots.value |= self._sum[i] < 0
        field.velocity(self._floored, field.time_after(h), velocity)
        with when(overshoots.value.any()):
            self._add_response(Real.of(1), self._sum, velocity)
        field.spread(velocity, drift)

    def _find_mean_extents(self, h: Real) -> None:
        """The stages, written for the extents and summed."""
        field, (third, fourth) = self._field, self._velocities
        by_time = self._time_derivative.by_flow
        terms = [(h * (2 / 3), field.start), (h / -6, third), (h / 2, fourth), (h * h / 6, by_time)]
        field.combine(self._extent, terms)
        field.combine(self._sum, list(zip((5 / 3, -1 / 3, -1 / 3, 1.0), self._stages, strict=True)))
        self._add_response(h / 2, self._sum, self._extent)

    def _note_drift(self, h: Real) -> None:
        rates, inverse = self._velocities[0], 1 / h
        for k in span(self._field.flows):
            is_averaged = self._regimes.of(k).equals(Regime.AVERAGED)
            rates[k] = where(is_averaged, self._extent[k] * inverse, 0.0)
        self._field.spread(rates, self._sum)
        for i in span(self._sum.size):
            self._averages.note_drift(i, where(h > 0, self._sum[i], 0.0))

    def _carry_noise(self, h: Real) -> Array[Real]:
        """W⁻¹ on the new noise, and RODAS3's own 3W⁻² − W⁻¹ − W⁻³ on what is in transit."""
        field, lu, noise = self._field, self._lu, self._noise
        transit, first, second, third = self._stages
        for i in span(transit.size):
            transit[i] = where(self._averages.is_scarce(i), 0.0, self._averages.in_transit(i))
        self._equation.noise.draw(self._extent, h, noise, lu, transit)
        for k in span(field.channels):
            self._extent[k] += noise[k]
        for i in span(transit.size):
            transit[i] = first[i] = self._averages.in_transit(i)
        lu.solve(first)
        field.combine(second, [(3.0, transit), (-1.0, first)])
        lu.solve(second)
        field.spread(noise, third)
        field.combine(third, [(1.0, third), (-1.0, transit), (1.0, second)])
        lu.solve(third)
        field.combine(self._sum, [(1.0, third), (1.0, second), (-1.0, first)])
        self._add_response(h / 2, self._sum, self._extent)
        return third

    def _add_curvature(self, h: Real, slow_noise: Array[Real]) -> None:
        """The mean path does not see the noise within the step, which bends the rates."""
        field, deviation, excess = self._field, self._stages[1], self._velocities[0]
        self._curvature.find_unseen_noise(self._lu, slow_noise, deviation)
        field.combine(excess, [])
        self._curvature.add(self._end, deviation, field.time_after(h), excess)
        for k in span(field.flows):
            excess[k] = where(field.flowing[k], self._averages.corrected(k, excess[k]) * h, 0.0)
            self._extent[k] += excess[k]
        field.spread(excess, self._sum)
        self._lu.solve(self._sum)
        self._add_response(h / 2, self._sum, self._extent)

    def _add_response(self, factor: Real, change: Array[Real], out: Array[Real]) -> None:
        jacobian = self._jacobian
        jacobian.add_response(self._field.flowing, jacobian.values, factor, change, out)


class WithAveraging:
    """Gives the runs that average `AveragingScheme`, and the others the `ordinary` scheme.

    The ordinary scheme goes first, since its stores spoil the other lanes of their shared path.
    """

    def __init__(
        self, ordinary: Scheme, averaging: AveragingScheme, averages: Averages, path: MeanPath
    ) -> None:
        self._ordinary, self._averaging = ordinary, averaging
        self._averages, self._path = averages, path

    def restart(self) -> None:
        self._ordinary.restart()

    def largest_stable_step(self) -> Real:
        ordinary = self._ordinary.largest_stable_step()
        return where(self._averages.is_active, self._averaging.largest_stable_step(), ordinary)

    def propose(self, ceiling: Real) -> Real:
        h = Var(ceiling)
        for averages in self._averages.by_lane():
            h.value = (self._averaging if averages else self._ordinary).propose(ceiling)
        return h.value

    def attempt(self, h: Real, margin: Real) -> Attempt:
        is_accurate = Var(Mask.of(False))
        for averages in self._averages.by_lane():
            is_accurate.value = (
                self._averaging.attempt(h)
                if averages
                else self._ordinary.attempt(h, margin).is_accurate
            )
        return Attempt(h, self._path, is_accurate.value)

    def finish(self, attempt: Attempt, share: Real) -> WithMeans:
        for averages in self._averages.by_lane():
            if averages:
                self._averaging.finish(attempt.h, share)
            else:
                self._ordinary.finish(attempt, share)
        return WithMeans(self._path.extent, self._averaging.means)
