"""What every part of a kernel shares: the run in each lane."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

from hybridcli.jit import (
    Index,
    Int,
    Mask,
    Program,
    Real,
    Table,
    Var,
    each_lane,
    fma,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.jit.random import Stream
from hybridcli.model.expression import Expr
from hybridcli.model.network import LARGEST_EXACT_COUNT
from hybridcli.solvers.problem.formulas import Evaluator, Formulas, Values
from hybridcli.solvers.problem.inputs import Inputs
from hybridcli.solvers.problem.mode import mode_of
from hybridcli.solvers.problem.run_row import RunRow
from hybridcli.solvers.problem.status import Failure, Status, Warnings
from hybridcli.solvers.problem.system import System

T = TypeVar("T")

_LARGEST_COUNT = 1e40  # far more molecules than a planet's oceans could dissolve
_LARGEST_GROWTH = 1e10  # for a model that starts beyond that


class RunState:
    """A run's time, variables, random stream and work so far. Any part may change these."""

    def __init__(self, program: Program, system: System) -> None:
        self.program = program
        self.system = system
        self.mode = mode_of(system)
        self.inputs = Inputs(program, system.network)
        self.failure = Failure(program, system.size)
        self.warnings = Warnings(program)
        self.stream = Stream.allocate(program)
        self.running = program.cell(Mask)
        self.run = program.cell(Int)
        self.time = program.cell(Real)
        self.x = program.state(Real, system.size)
        self.jumps = program.cell(Real)
        self.diffused = program.cell(Real)
        self.averaged = program.cell(Real)  # of the diffused firings
        self.steps = program.cell(Real)
        self.first_run = program.shared_cell(Int)  # of the block
        self.row = RunRow(program, system, self.run, self.first_run)
        self.pause = program.shared_cell(Real) if system.options.saves_states else None
        # Writes the code that follows a firing, given its channel and its time. Scalar.
        self.after_firing: Callable[[Int, Real], None] | None = None
        self._parts: dict[object, Any] = {}

    def part(self, kind: "Callable[[RunState], T]") -> T:
        """The one of that kind, for what a run holds in only some networks."""
        if kind not in self._parts:
            self._parts[kind] = kind(self)
        return cast(T, self._parts[kind])

    @property
    def end(self) -> Real:
        return self.inputs.scalar(self.system.options.times[-1])

    @property
    def until(self) -> Real:
        """Where a run leaves the kernel. Bounds on errors are for the whole time to its `end`."""
        return self.pause.value if self.pause else self.end

    def work(self, step_cost: float, firing_cost: float) -> Real:
        """So far."""
        return fma(self.steps.value, step_cost, self.jumps.value * firing_cost)

    def now(self) -> Evaluator:
        return Evaluator(self.inputs, self.x, self.time.value, stream=self.stream)

    def formulas(
        self, expressions: Iterable[Expr], tabled: bool = False, captured: Values = ()
    ) -> Formulas:
        return Formulas(self.inputs, expressions, tabled, captured)

    def set_starting_values(self) -> None:
        network = self.system.network
        initial = self.inputs.vector([variable.initial for variable in network.variables])
        for i in span(initial.size):
            self.x[i] = initial[i]
        if network.random_start or network.kept_starts:
            with when(self.row.has_inputs()), each_lane():
                inputs = self.row.inputs()
                evaluator = Evaluator(self.inputs, self.x, self.time.value, inputs, self.stream)
                starts = [(i, evaluator.number(formula)) for i, formula in network.random_start]
                self.row.keep_starts([evaluator.number(each) for _, each in network.kept_starts])
                for i, value in starts:
                    self.x[i] = value
                    self.fail(~value.equals(value), Status.START_NOT_A_NUMBER, i)

    def has_stopped(self) -> Mask:
        """Whether the network's `stop` has held."""
        network = self.system.network
        return Mask.of(False) if network.stop is None else self.x[network.timers[-1]] >= 0

    def time_of_values(self, otherwise: Real) -> Real:
        """A run that has stopped keeps even what depends on the time."""
        network = self.system.network
        if network.stop is None:
            return otherwise
        return where(self.has_stopped(), self.x[network.timers[-1]], otherwise)

    def check_counts(self) -> None:
        system = self.system
        largest = max([0.0, *(system.network.variables[i].initial for i in system.counts)])
        limit = self.inputs.scalar(
            LARGEST_EXACT_COUNT
            if system.options.method == "ssa"
            else max(_LARGEST_COUNT, largest * _LARGEST_GROWTH)
        )
        valid = Var(Mask.of(True))
        for (i,) in Table((i,) for i in system.counts):
            valid.value &= (self.x[i] >= 0) & (self.x[i] <= limit)
        self.fail(~valid.value, Status.COUNT_OUT_OF_RANGE)

    def is_healthy(self) -> Mask:
        return self.failure.status.value.equals(Status.OK)

    def fail(self, condition: Mask, status: Status, subject: Index = 0) -> None:
        with when(condition, rare=True):
            self._report(Int.of(status), Int.of(subject))

    def fail_at(self, time: Real, condition: Mask, status: Status, subject: Index) -> None:
        """Amid firings, where the run's own time lags."""
        with when(condition, rare=True):
            lagging, self.time.value = self.time.value, time
            self._report(Int.of(status), Int.of(subject))
            self.time.value = lagging

    @subroutine
    def _report(self, status: Int, subject: Int) -> None:
        failure = self.failure
        with when(self.is_healthy()):
            failure.in_any_lane.value = 1
            failure.status.value, failure.subject.value = status, subject
            failure.time.value = self.time.value
            for i in span(self.system.size):
                failure.x[i] = self.x[i]
