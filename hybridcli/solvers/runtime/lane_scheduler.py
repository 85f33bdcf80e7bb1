"""Sharing the processor between the runs that partition, jump, take steps and plan to average.

A kind of work goes on for as long as it can fill the lanes, with parked runs or new ones. When no
kind can, each gets time according to its runs, by weighted fair queueing (Demers, Keshav and
Shenker 1989). Then a run never waits long for a short task, and the larger group gains on the
smaller, which brings runs into step.
"""

import math

from hybridcli.jit import Int, Mask, Real, Var, maths, when, where
from hybridcli.solvers.algorithm import JumpDiffusion
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.runtime.parked_runs import Need, ParkedRuns

_PATIENCE = 2  # in rounds of all lanes
_LARGEST_LEAD = 0.1  # of the whole time, over a parked run, once no new runs are left
_CATCH_UP_ROUNDS = 8
# In ordinary steps.
_COSTS = {Need.STEPS: 1.0, Need.AVERAGED_STEPS: 2.0, Need.PLAN: 24.0}
_SWITCH_COST = 2.0


class LaneScheduler:
    """Chooses the work of each round. No choice of it changes a result."""

    def __init__(
        self, state: RunState, regimes: Regimes, algorithm: JumpDiffusion, averages: bool
    ) -> None:
        program = state.program
        self._state, self._regimes, self._algorithm = state, regimes, algorithm
        self._lanes = program.lanes
        self._needs = [Need.JUMPS, Need.STEPS] + [Need.AVERAGED_STEPS, Need.PLAN] * averages
        self.parks_runs = state.system.is_dynamic and program.lanes > 1
        slots = (3 if averages else 2) * program.lanes if self.parks_runs else 0
        self.parked = ParkedRuns(state, self._need, slots)
        self._turn, self._rounds_lost = program.shared_cell(Int), program.shared_cell(Int)
        self._reserved_rounds = program.shared_cell(Int)  # for stragglers; negative once over
        self._clock = program.shared_cell(Real)  # the virtual time of fair queueing
        self._waits_since = program.shared(Real, len(Need))

    def goes_to_partitions(self, due: Mask) -> Mask:
        """Lanes partition together, once they outnumber those that step or have waited enough."""
        if not self.parks_runs:
            return Mask.of(True)
        plans = self._algorithm.needs_plan()
        waiting, stepping = (due & ~plans).count(), (~due & self._regimes.any_fast).count()
        lost = self._rounds_lost.value + waiting
        decides = (waiting >= stepping) | (lost >= _PATIENCE * self._lanes)
        self._rounds_lost.value = where(decides, 0, lost)
        return where(plans, self._turn.value.equals(Need.PLAN), decides)

    def choose_work(self, new_runs: Int) -> Mask:
        """The lanes whose turn it is. Runs may change lanes first."""
        if not self.parks_runs:
            return Mask.of(True)
        parked, in_lane = self.parked, self._need()
        runs = {need: in_lane.equals(need).count() + parked.count(need) for need in self._needs}
        own = Int.of(0)
        for need, count in runs.items():
            own = where(self._turn.value.equals(need), count, own)
        can_grow = (new_runs > 0) & (parked.count(Need.NOTHING) > 0) & (own * 2 >= self._lanes)
        is_reserved = (self._reserved_rounds.value > 0) & (own > 0)
        self._reserved_rounds.value = where(own > 0, self._reserved_rounds.value - 1, 0)
        with when(~((own >= self._lanes) | can_grow | is_reserved)):
            self._pass_turn(runs)
        with when(new_runs.equals(0) & (self._reserved_rounds.value <= -_CATCH_UP_ROUNDS)):
            self._let_stragglers_catch_up()
        turn = self._turn.value
        others = self._state.running.value & ~in_lane.equals(turn)
        with when(others.count() + parked.occupied() > 0):
            parked.fill_lanes(turn, new_runs)
        return self._need().equals(turn)

    def _let_stragglers_catch_up(self) -> None:
        """Or they would be left to run alone at the end of the block, beside idle lanes."""
        state, (need, time) = self._state, self.parked.straggler()
        lead = state.end * _LARGEST_LEAD
        self._reserved_rounds.value = 0
        with when((state.running.value & (state.time.value > time + lead)).any()):
            self._turn.value, self._reserved_rounds.value = need, _CATCH_UP_ROUNDS
            self.parked.replace_leaders(need, lead / 2)

    def _need(self) -> Int:
        need = where(self._algorithm.takes_brief_steps, Int.of(Need.STEPS), Need.JUMPS)
        if Need.PLAN in self._needs:
            need = where(self._algorithm.is_averaging, Need.AVERAGED_STEPS, need)
            need = where(self._algorithm.needs_plan(), Need.PLAN, need)
        return where(self._state.running.value, need, Need.NOTHING)

    def _pass_turn(self, runs: dict[Need, Int]) -> None:
        """To work that fills the lanes, or else to that whose round would end first."""
        burst = self._algorithm.burst.to_real() / step_cost(self._state.system)
        clock, since, turn = self._clock.value, self._waits_since, self._turn.value
        best = Var(turn, shared=True)
        earliest, ending = (Var(Real.of(math.inf), shared=True) for _ in range(2))
        for need, count in runs.items():
            since[need] = where(count > 0, since[need], clock)
            weight = count.to_real()
            ends = since[need] + _COSTS.get(need, burst) / weight
            rank = ends + where(turn.equals(need), 0.0, _SWITCH_COST / weight)
            rank = where(count >= self._lanes, -weight, rank)
            is_best = rank < earliest.value
            best.value = where(is_best, Int.of(need), best.value)
            ending.value = where(is_best, ends, ending.value)
            earliest.value = maths.minimum(earliest.value, rank)
        with when(ending.value < math.inf):
            self._turn.value = best.value
            self._clock.value = since[best.value] = maths.maximum(clock, ending.value)
