"""Many exact firings in one step, while nothing is fast but rates move with time or a rate rule.

Interval arithmetic bounds each propensity over the step. A channel fires at its lower bound without
a test. Candidates also come at the summed gaps between the bounds, and only those are tested
against the true propensities: thinning (Lewis and Shedler 1979) with a squeeze, which is exact.
"""

import math
from typing import Protocol

from hybridcli.jit import (
    Int,
    Mask,
    Real,
    Table,
    Var,
    active,
    each_lane,
    maths,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.solvers.coupling.rule_path import RulePath
from hybridcli.solvers.coupling.step_bounds import StepBounds
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.events.constraints import Constraints
from hybridcli.solvers.events.sbml_events import Events
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.tolerance import Tolerance
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.critical import CriticalChannels
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.continuous import ContinuousPart
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.ssa.firing import Firing
from hybridcli.solvers.ssa.firing_draws import FiringDraws
from hybridcli.solvers.ssa.selection import make_dense_chooser

_SPARE_DRAWS = 48  # so that chance seldom ends a step early
_FEWEST_FIRINGS = 4  # in a step that a rate rule needs anyway: with fewer, the hazard is integrated
_FEWEST_FOR_PACE = 16  # firings, from which their pace says more than the last hazard does
_TESTS_PER_STEP, _MOST_TESTS = 6, 24  # the first cost about as much as the step itself
_STEPS_AFTER_REFUSAL = 16
_WAITS_AHEAD = 3  # mean waiting times, for which a rule that reads a count is followed at once


class Thinning(Protocol):
    """May fire the channels inside a step, in the lanes where none is fast."""

    @property
    def is_open(self) -> Mask:
        """Where it does so in this step. It then moves the variables of rate rules too."""

    def expected_firings(self) -> Real:
        """In the next step."""

    def open(self, stable_step: Real, stop: Real, firings: Real) -> Real:
        """Before a step, which should hold about so many `firings`. Returns when it must stop."""

    def fire(self, attempt: Attempt) -> Real:
        """Along an accepted step. Returns the share of it that the firings have covered."""

    def close(self) -> None:
        """After a step."""


class NoThinning:
    """Where nothing moves between firings, or something is always fast."""

    @property
    def is_open(self) -> Mask:
        return Mask.of(False)

    def expected_firings(self) -> Real:
        return Real.of(0)

    def open(self, stable_step: Real, stop: Real, firings: Real) -> Real:
        return stop

    def fire(self, attempt: Attempt) -> Real:
        return Real.of(1)

    def close(self) -> None:
        pass


class ThinnedJumps:
    """The step ends early where a trigger changes or may do so, or the rules need a step."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        critical: CriticalChannels,
        field: VectorField,
        tolerance: Tolerance,
        events: Events,
        constraints: Constraints,
    ) -> None:
        system, program = state.system, state.program
        self._state, self._regimes, self._critical, self._field = state, regimes, critical, field
        self._events, self._constraints = events, constraints
        continuous = ContinuousPart(system)
        self._bounds = bounds = StepBounds(state, continuous, regimes.scaled)
        self._rules = RulePath(state, field, tolerance, continuous, bounds)
        self._in_rules = continuous.counts_in_rules
        self._in_conditions = continuous.counts_in(*continuous.conditions_moved_by_firings)
        self._are_decided = state.formulas(bounds.are_decided, captured=bounds.drivers)
        self._chooser = make_dense_chooser(state, bounds.lower, system.whole, bounds.drivers)
        self._gaps = state.formulas(bounds.gaps, captured=bounds.drivers)
        self._excesses = state.formulas(bounds.excesses, captured=bounds.drivers)
        self._moving, self._firing = Table((k,) for k in bounds.moving), Firing(state)
        self._excess = program.scratch(Real, len(bounds.moving))
        self._draws = FiringDraws(state)
        self._is_open = program.cell(Mask)
        self._hazard, self._wait, self._most_draws = (program.cell(Real) for _ in range(3))
        self._longest = program.cell(Real, math.inf)  # of a step whose bounds are tight enough

    @property
    def is_open(self) -> Mask:
        return self._is_open.value

    def expected_firings(self) -> Real:
        delta = self._state.inputs.scalar(self._state.system.options.longest_step)
        length = where(self._wait.value > 0, 0.0, maths.minimum(self._longest.value, delta))
        return self._hazard.value * length

    def open(self, stable_step: Real, stop: Real, firings: Real) -> Real:
        time, hazard = self._state.time.value, self._hazard.value
        self._wait.value -= 1
        pays = ~self._regimes.any_fast & (self._wait.value < 0)
        if self._state.system.network.rate_rules:
            pays &= maths.minimum(stable_step, stop - time) * hazard >= _FEWEST_FIRINGS
        with when(pays):
            self._is_open.value, self._most_draws.value = True, firings * 1.25 + _SPARE_DRAWS
            for k in span(self._field.channels):
                self._critical.set_aside(k, Mask.of(True))
        length = maths.minimum(firings / hazard, self._longest.value)
        enough = maths.maximum(time + length, maths.neighbour(time, 4))
        return where(pays, maths.minimum(stop, enough), stop)

    def fire(self, attempt: Attempt) -> Real:
        share = Var(Real.of(1))
        with when(self._is_open.value):
            share.value = self._fire(attempt.path, attempt.h)
        return share.value

    def close(self) -> None:
        hazard = self._field.start[self._field.hazard]
        self._hazard.value = where(self._is_open.value, self._hazard.value, hazard)
        with when(self._is_open.value):
            self._is_open.value = False
            self._critical.restore()

    @subroutine
    def _fire(self, path: MeanPath, h: Real) -> Real:
        state, chooser, time = self._state, self._chooser, self._state.time.value
        scaled, jumps = self._regimes.scaled, state.jumps.value
        self._rules.follow(path, h)
        self._bounds.update()
        in_rules, in_conditions = (
            [(i, state.x[i]) for i in counts] for counts in (self._in_rules, self._in_conditions)
        )
        elapsed, alive, fired = Var(Real.of(0)), Var(active()), Var(Real.of(0))
        draws, hazard, tests = Var(Real.of(0), shared=True), Var(Real.of(0)), Var(Real.of(0))
        moved_rules, moved_conditions = Var(Mask.of(False)), Var(Mask.of(False))
        self._draws.start()
        with self._constraints.watching() as watch, while_(lambda: alive.value.in_any_lane()):
            alive.value &= draws.value < self._most_draws.value
            wait, share = self._draws.next()
            sure, gap = chooser.total(time), Var(Real.of(0))
            for _, value in self._gaps.at(state.x, time):
                gap.value += value
            total = sure + gap.value
            hazard.value = where(alive.value, total, hazard.value)
            alive.value &= total < math.inf

            # How far the rules are followed must not depend on the wait, or it would be biased.
            reach = Var(h)
            if in_rules:
                with when(alive.value & moved_rules.value):
                    reach.value = maths.minimum(elapsed.value + _WAITS_AHEAD / abs(total), h)
                    alive.value = self._rules.renew(elapsed.value, reach.value - elapsed.value)
            arrival = maths.minimum(elapsed.value + wait / abs(total), reach.value)
            ends = Mask.of(False)
            if under_way := state.part(UnderWay):
                due = maths.maximum(under_way.next_time - time, elapsed.value)
                ends, arrival = due < arrival, maths.minimum(arrival, due)
            elapsed.value = where(alive.value, arrival, elapsed.value)
            alive.value &= arrival < h

            arrives, target = alive.value & (arrival < reach.value), share * total
            if under_way:
                if state.after_firing:
                    self._rules.move_to(arrival)
                under_way.end(arrives & ends, under_way.next_time)
                arrives &= ~ends
            is_sure = arrives & (target < sure)
            if state.after_firing:  # which reads the time and the rate rules' variables
                self._rules.move_to(arrival)
                chooser.fire(target, is_sure, self._field.time_after(arrival))
            else:
                chooser.fire(target, is_sure, time + arrival if under_way else time)
            fired.value += where(is_sure, 1.0, 0.0)
            with when(arrives & ~is_sure, rare=True):
                self._test_candidate(arrival, target - sure)
                tests.value += 1
                alive.value &= tests.value < _MOST_TESTS
            draws.value += 1

            for moved, counts in ((moved_rules, in_rules), (moved_conditions, in_conditions)):
                for i, count in counts:
                    moved.value |= ~state.x[i].equals(count)
            # The step has located the conditions only on its own path.
            for _, is_decided in self._are_decided.at(state.x, time):
                alive.value &= (is_decided > 0) | ~(moved_rules.value | moved_conditions.value)
            evaluator = Evaluator(state.inputs, state.x, time)
            watch(evaluator, alive.value)
            alive.value &= ~self._events.trigger_changed(evaluator)
            if scaled:
                with when(scaled.is_active.any()):
                    alive.value &= scaled.holds() | ~scaled.is_active

        scaled.count_spared(elapsed.value)
        self._rules.move_to(elapsed.value)
        state.jumps.value += fired.value
        firings = state.jumps.value - jumps
        pace = where(firings >= _FEWEST_FOR_PACE, firings / elapsed.value, hazard.value)
        self._hazard.value = maths.finite_or(pace, 0.0)
        self._adapt_length(h, elapsed.value, tests.value)
        # The bounds were not finite, or so loose that no candidate fired.
        wasted = ~(hazard.value < math.inf) | ((tests.value >= _TESTS_PER_STEP) & (firings < 1))
        self._wait.value = where(wasted, _STEPS_AFTER_REFUSAL, 0.0)
        return elapsed.value / h

    def _adapt_length(self, h: Real, elapsed: Real, tests: Real) -> None:
        """The gaps grow in proportion to a step, so its tests grow with the square."""
        best = maths.sqrt(h * elapsed * _TESTS_PER_STEP / (tests + 0.25))
        self._longest.value = where(
            tests > _TESTS_PER_STEP, best, maths.maximum(self._longest.value, best)
        )

    @subroutine
    def _test_candidate(self, elapsed: Real, target: Real) -> None:
        """Each channel has the part of the gaps by which its propensity exceeds its lower bound."""
        if not len(self._moving):
            return
        state, time = self._state, self._field.time_after(elapsed)
        self._rules.move_to(elapsed)
        for position, excess in self._excesses.at(state.x, time):
            self._excess[position] = excess
        total, chosen = Var(Real.of(0)), Var(Int.of(-1))
        for position in span(len(self._moving)):
            total.value += self._excess[position]
            is_first = (chosen.value < 0) & (target < total.value)
            chosen.value = where(is_first, Int.of(self._moving[position][0]), chosen.value)
        state.fail(~maths.is_finite(total.value), Status.RATE_NOT_FINITE)
        with each_lane(chosen.value >= 0):
            self._firing.apply(chosen.value, state.x, time)
            state.jumps.value += 1
