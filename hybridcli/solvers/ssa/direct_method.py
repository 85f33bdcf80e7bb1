"""The direct method of Gillespie (1977), with one run in each lane."""

import math

from hybridcli.jit import Int, Mask, Real, Var, active, maths, subroutine, when, where, while_
from hybridcli.jit.values import intrinsic
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.events.constraints import Constraints
from hybridcli.solvers.events.sbml_events import Events
from hybridcli.solvers.output.firing_log import longest_logged_burst
from hybridcli.solvers.output.saving import OutputSaver
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.ssa.firing_draws import FiringDraws
from hybridcli.solvers.ssa.scaled_rates import ScaledRates
from hybridcli.solvers.ssa.selection import firing_cost, make_chooser

_SHORTEST_BURST, _BURST_PER_CHANNEL = 256, 16
_MOST_WORK = 2e7  # channels evaluated in a burst, which cannot be interrupted


class DirectMethod:
    """Exact while propensities change only at firings."""

    def __init__(
        self,
        state: RunState,
        saver: OutputSaver,
        events: Events,
        constraints: Constraints,
        scaled: ScaledRates,
    ) -> None:
        self._state, self._saver = state, saver
        self._events, self._constraints = events, constraints
        self._scaled, self._chooser = scaled, make_chooser(state, scaled)
        self._draws = FiringDraws(state)
        # Enough firings that the work between two bursts is lost beside them.
        enough = _SHORTEST_BURST + _BURST_PER_CHANNEL * len(state.system.channels)
        length = min(enough, _MOST_WORK / (firing_cost(state.system) + 1))
        if state.after_firing:
            length = min(length, longest_logged_burst(saver.width))
        self.burst_length = math.ceil(length)

    @subroutine
    def advance(self, stop: Real, most_firings: Int) -> None:
        """Fire until `stop`, until a trigger changes or scaling lapses, or `most_firings` times."""
        state, chooser = self._state, self._chooser
        start, scaled = state.time.value, self._scaled
        time, alive = Var(start), Var(active())
        check = Var(scaled.next_check(start))
        fired, limit = Var(Int.of(0), shared=True), Var(most_firings, shared=True)

        def next_halt() -> Real:
            halt = maths.minimum(stop, self._saver.next_time.value)
            return maths.minimum(halt, check.value) if scaled else halt

        def leave(at: Real) -> None:
            state.time.value = at
            state.jumps.value += fired.value.to_real()
            alive.value = False

        def end_if_all_have_left() -> None:
            limit.value = where(alive.value.in_any_lane(), limit.value, 0)

        halt = Var(next_halt())
        self._draws.start()
        scaled.prepare()
        chooser.prepare(start)
        with self._constraints.watching() as watch, while_(lambda: fired.value < limit.value):
            wait, share = self._draws.next()
            total = chooser.total(time.value)
            watch(chooser.evaluator, alive.value)  # most checks read the laws just evaluated
            arrival = time.value + wait / abs(total)

            # The test does not wait for the division. An infinite total makes it NaN, and fail.
            in_time = intrinsic("fma", total, 0.0, wait) < (halt.value - time.value) * total
            ends, under_way = Mask.of(False), state.part(UnderWay)
            if under_way:  # a wait has no memory, so one that is cut short is dropped
                due = under_way.next_time
                ends = (due - time.value) * total <= wait
                arrival = where(ends, due, maths.minimum(arrival, due))
                in_time = where(ends, due < halt.value, in_time)
            with when(alive.value & ~in_time, rare=True):
                end = stop
                if scaled:
                    end = where(
                        scaled.is_active & ~scaled.holds(), maths.minimum(stop, halt.value), stop
                    )
                    check.value = scaled.next_check(arrival)
                self._pass_halt(total, time.value, maths.minimum(arrival, end))
                halt.value = next_halt()
                with when(~(arrival < end), rare=True):
                    leave(end)
                    end_if_all_have_left()

            fires = alive.value
            if under_way:
                under_way.end(fires & ends, arrival)
                state.jumps.array.unmasked()[0] -= where(fires & ends, 1.0, 0.0)
                fires &= ~ends
            chooser.fire(share * total, fires, arrival)
            time.value = arrival
            fired.value += 1

            if self._events:
                evaluator = Evaluator(state.inputs, state.x, arrival)
                with when(alive.value & self._events.trigger_changed(evaluator), rare=True):
                    watch(evaluator, alive.value)
                    leave(arrival)
                    end_if_all_have_left()
        with when(alive.value):
            leave(time.value)
        scaled.count_spared(state.time.value - start)

    def _pass_halt(self, total: Real, now: Real, until: Real) -> None:
        with when(~(total < math.inf), rare=True):
            self._state.time.value = now
            self._state.fail(Mask.of(True), Status.RATE_NOT_FINITE)
        self._saver.save_before(until)
