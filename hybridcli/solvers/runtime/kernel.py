"""The compiled program: a loop that hands runs to lanes, and the algorithm's work to those."""

import math
from collections.abc import Sequence

import numpy as np

from hybridcli.jit import Int, Mask, Program, Real, each_lane, either, subroutine, when, while_
from hybridcli.model.expression import Expr
from hybridcli.solvers.algorithm import JumpDiffusion
from hybridcli.solvers.averaging.scalable_pairs import scalable_pairs
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.events.conditions import Conditions
from hybridcli.solvers.output.division_log import DivisionLog
from hybridcli.solvers.output.firing_log import FiringLog
from hybridcli.solvers.output.regime_log import RegimeLog
from hybridcli.solvers.output.saving import OutputSaver
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.partition.obstacles import Obstacles
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.equipment import Equipment
from hybridcli.solvers.problem.mode import Mode
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime.carry_over import CarryOver, carries_over
from hybridcli.solvers.runtime.lane_scheduler import LaneScheduler
from hybridcli.solvers.runtime.pausing import Pausing
from hybridcli.solvers.runtime.watchdog import FIRINGS_PER_STEP, LAP
from hybridcli.solvers.ssa.scaled_rates import ScaledRates


class Kernel:
    """A call spends `budget`, counted in steps, and returns; the next call carries on."""

    def __init__(
        self, system: System, outputs: Sequence[Expr], lanes: int, equipment: Equipment
    ) -> None:
        self.system, self.equipment = system, equipment
        self.program = program = Program(lanes)
        self.state = state = RunState(program, system)
        self.under_way = state.part(UnderWay)
        self.saver = OutputSaver(state, outputs)
        self.regime_log = RegimeLog(state, self.saver, equipment.averaging)
        self.firing_log = FiringLog(state, outputs) if system.options.every_firing else None
        self.scaled = scaled = ScaledRates(
            state, self.regime_log, scalable_pairs(system) if equipment.averaging else []
        )
        self._regimes = Regimes(state, self.regime_log, scaled, equipment.averaging)
        self.regimes, self.obstacles = self._regimes.by_flow, state.part(Obstacles).flags
        divides = any(event.division for event in system.network.events)
        self.division_log = DivisionLog(state) if divides else None
        conditions = Conditions.of(state, equipment.queue_capacity, self.division_log)
        self.carry_over = CarryOver(state, conditions.events) if carries_over(system) else None
        self.pausing = Pausing(state, conditions) if system.options.saves_states else None
        self._algorithm = JumpDiffusion(state, self._regimes, conditions, self.saver, equipment)
        self.seed, self.next_run, self.end_run, self.finished_runs, self.budget = (
            program.shared_cell(Int) for _ in range(5)
        )
        self.lap_start = program.cell(Real)  # the run's work when the watchdog last saw it
        self._has_moved = program.cell(Mask, True)  # since the run was last settled
        self.scheduler = LaneScheduler(state, self._regimes, self._algorithm, equipment.averaging)
        with program.main():
            self._main()
        self.input_values = state.inputs.values()
        self.output_times = np.array([*system.options.times, math.inf])

    def _main(self) -> None:
        state = self.state

        def needs_no_host() -> Mask:
            return state.failure.in_any_lane.value.equals(0)

        def has_work() -> Mask:
            unfinished = self.finished_runs.value < self.end_run.value - self.saver.first_run.value
            may_go_on = needs_no_host() & self.regime_log.has_room() & (self.budget.value > 0)
            if self.firing_log:
                may_go_on &= self.firing_log.has_room()
            if self.division_log:
                may_go_on &= self.division_log.has_room()
            return unfinished & may_go_on

        with when(state.failure.status.value.equals(Status.ABANDONED), rare=True):
            self._abandon()
        with while_(has_work):
            self.budget.value -= 1
            with when(~state.running.value & (self._new_runs() > 0)):
                self._start_runs()
            with when(state.running.value & self._has_moved.value):
                self._settle()
            with when(needs_no_host()):
                self._advance()

    def _new_runs(self) -> Int:
        return self.end_run.value - self.next_run.value

    @subroutine
    def _start_runs(self) -> None:
        state = self.state
        self.program.reset_state()
        with each_lane(), when(self._new_runs() > 0):
            state.run.value, state.running.value = self.next_run.value, True
            self.next_run.value += 1
        with when(state.running.value):
            state.stream.start(self.seed.value, state.run.value)
            if self.pausing:
                for resumes in either(self.pausing.resumes):
                    (self.pausing.resume if resumes else state.set_starting_values)()
            else:
                state.set_starting_values()
            self._algorithm.start()
            if self.carry_over:
                self.carry_over.load()

    @subroutine
    def _settle(self) -> None:
        with when(self._algorithm.end_delays()):
            self._settle_the_rest()

    def _settle_the_rest(self) -> None:
        state, algorithm = self.state, self._algorithm
        self._has_moved.value = False
        algorithm.settle()
        if self.system.network.stop is not None:
            with when(state.is_healthy() & state.has_stopped() & ~algorithm.has_ended()):
                self._hold_to_the_end()
        with when(state.is_healthy() & algorithm.has_ended()):
            if self.carry_over:
                self.carry_over.keep()
            if self.pausing:
                self.pausing.save()
            self._finish()
        with when(state.is_healthy() & state.running.value):
            algorithm.look_ahead()
            self._count_laps()

    def _advance(self) -> None:
        """A run needs a partition, a burst of jumps or a step, and gets it in its turn."""
        algorithm, running, scheduler = self._algorithm, self.state.running, self.scheduler
        with when(running.value):
            due = algorithm.needs_partition()
            with when(due & scheduler.goes_to_partitions(due)):
                algorithm.partition()
        has_turn = scheduler.choose_work(self._new_runs())
        ready, mode = has_turn & running.value & ~algorithm.needs_partition(), self.state.mode
        if self.under_way:
            ready &= ~self._has_moved.value
        steps = self._regimes.any_fast if mode is Mode.MIXED else Mask.of(mode is Mode.STEPS)
        if mode is not Mode.STEPS:
            with when(ready & ~steps):
                algorithm.jump()
                self.budget.value -= (algorithm.burst.to_real() / step_cost(self.system)).to_int()
                self._has_moved.value = True
        if mode is not Mode.JUMPS:
            with when(ready & steps):
                algorithm.step()
                self._has_moved.value = True

    def _count_laps(self) -> None:
        """Laps are counted here and not by the host, so that they do not depend on the clock."""
        state = self.state
        work = state.work(FIRINGS_PER_STEP, 1)
        lap = self.pausing.most_work.value if self.pausing else LAP
        with when(work > self.lap_start.value + lap, rare=True):
            self.lap_start.value = work
            state.fail(Mask.of(True), Status.LAP_DONE)

    def _hold_to_the_end(self) -> None:
        if any(self.system.may_diffuse):
            self._regimes.abandon()
        self.saver.save_before(Real.of(math.inf))
        self.state.time.value = self.state.until

    def _abandon(self) -> None:
        state = self.state
        state.time.value, state.failure.status.value = state.failure.time.value, Status.OK
        if any(self.system.may_diffuse):
            self._regimes.abandon()
        self._finish()

    @subroutine
    def _finish(self) -> None:
        self.saver.finish()
        self.finished_runs.value += self.state.running.value.count()
        self.state.running.value = False
