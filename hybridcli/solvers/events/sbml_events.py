"""SBML events. Triggers are watched on lanes; all else is rare, and is scalar code."""

import math
from collections.abc import Callable, Iterator

from hybridcli.jit import (
    Cell,
    Index,
    Int,
    Mask,
    Real,
    Table,
    Var,
    each_lane,
    maths,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.model.network import Event
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.events.event_forms import EventForms, Member
from hybridcli.solvers.events.timetable import Timetable
from hybridcli.solvers.output.division_log import DivisionLog
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status

_LONGEST_CASCADE = 1_000_000  # executions at one instant
_STILL_DUE = (
    "The condition of --divide still held just after a division. The cell divides again only when "
    "the condition has been false in between."
)


class Queue:
    """The triggered events that wait for execution, in no order."""

    def __init__(self, state: RunState, capacity: int, width: int) -> None:
        program = state.program
        self.capacity, self.width = capacity, width
        self.length = program.cell(Int)
        self.issued = program.cell(Int)  # tickets below it are taken
        self.event = program.state(Int, capacity, initial=None)
        self.ticket = program.state(Int, capacity, initial=None)  # the order of arrival
        self.due = program.state(Real, capacity, initial=None)
        self.values = program.state(Real, capacity * width, initial=None)

    @subroutine
    def remove(self, slot: Int) -> None:
        last = self.length.value - 1
        self.length.value = last
        self.event[slot], self.ticket[slot] = self.event[last], self.ticket[last]
        self.due[slot] = self.due[last]
        for j in span(self.width):
            self.values[slot * self.width + j] = self.values[last * self.width + j]

    @subroutine
    def cancel(self, event: Int) -> None:
        slot = Var(self.length.value)
        with while_(lambda: slot.value > 0):
            slot.value -= 1
            with when(self.event[slot.value].equals(event)):
                self.remove(slot.value)


class Events:
    """Follows the triggers, and executes the events in the order that SBML prescribes."""

    def __init__(self, state: RunState, queue_capacity: int, divisions: DivisionLog | None) -> None:
        self._state, self._divisions = state, divisions
        self._events = events = state.system.network.events
        self._widths = Table((max(len(event.values), 1),) for event in events)
        width = max((row[0] for row in self._widths.rows), default=0)
        self._queue = Queue(state, queue_capacity if events else 0, width)
        self.most_waiting_values = self._queue.values.size
        self._forms, self._timetable = EventForms(state), Timetable(state)
        self._triggers = {
            e: state.program.cell(Mask, event.initially_true)
            for e, event in enumerate(events)
            if e not in self._timetable.events
        }
        self._next = state.program.cell(Real, math.inf)

    def __bool__(self) -> bool:
        return bool(self._events)

    @property
    def next_time(self) -> Real:
        if not self._events:
            return Real.of(math.inf)
        return maths.minimum(self._next.value, self._timetable.next_time)

    @property
    def triggers(self) -> list[Cell[Mask]]:
        """Whether each that is not in the timetable held when it was last looked at."""
        return list(self._triggers.values())

    def skip_the_past(self) -> None:
        """For a run that is taken up at a later time."""
        for _ in self._timetable.triggered():
            pass

    def trigger_changed(self, evaluator: Evaluator) -> Mask:
        """Of those that are not in the timetable."""
        changed = Mask.of(False)
        for e, held in self._triggers.items():
            changed |= evaluator.condition(self._events[e].trigger) ^ held.value
        return changed

    def pending(self) -> Mask:
        state = self._state
        return self.trigger_changed(state.now()) | (self.next_time <= state.time.value)

    @subroutine
    def execute_due(self) -> None:
        """Execute what is due, one event at a time, since each can trigger or cancel others."""
        state, queue = self._state, self._queue
        with each_lane():
            executed, slot = Var(Int.of(0)), Var(Int.of(0))
            with while_(lambda: (slot.value >= 0) & state.is_healthy() & ~state.has_stopped()):
                self._follow_triggers()
                slot.value = self._choose()
                with when(slot.value >= 0):
                    executed.value += 1
                    endless = executed.value > _LONGEST_CASCADE
                    state.fail(endless, Status.ENDLESS_CASCADE, queue.event[slot.value])
                    self._execute(slot.value)
            self._next.value = math.inf
            for waiting in span(queue.length.value):
                self._next.value = maths.minimum(self._next.value, queue.due[waiting])

    def waiting(self) -> Iterator[tuple[Int, Real, Real]]:
        """Yields in a loop, in their order of arrival: an event, when it is due, and one value."""
        queue = self._queue
        if not any(event.delay is not None for event in self._events):
            return
        passed = Var(Int.of(-1))
        for _ in span(queue.length.value):
            slot, lowest = Var(Int.of(0)), Var(queue.issued.value)
            for other in span(queue.length.value):
                is_next = (queue.ticket[other] > passed.value) & (
                    queue.ticket[other] < lowest.value
                )
                slot.value = where(is_next, Int.of(other), slot.value)
                lowest.value = where(is_next, queue.ticket[other], lowest.value)
            passed.value, event = lowest.value, queue.event[slot.value]
            for j in span(self.rows_of(event)):
                yield event, queue.due[slot.value], queue.values[slot.value * queue.width + j]

    def rows_of(self, event: Int) -> Int:
        """How often `waiting` yields it."""
        return Int.of(self._widths[event][0])

    def resume(self, event: Int, due: Real, value: Callable[[Index], Real]) -> None:
        """One that was waiting when the run began. Scalar."""
        queue = self._queue
        for slot in self._add(event, due, queue.issued.value):
            for j in span(self.rows_of(event)):
                queue.values[slot * queue.width + j] = value(j)
        queue.issued.value += 1
        self._next.value = maths.minimum(self._next.value, due)

    def _follow_triggers(self) -> None:
        evaluator = self._state.now()
        now = {e: evaluator.condition(self._events[e].trigger) for e in self._triggers}
        for e, holds in now.items():
            held, self._triggers[e].value = self._triggers[e].value, holds
            with when(holds & ~held):
                self._schedule(Int.of(e))
            if not self._events[e].persistent:
                with when(held & ~holds):
                    self._queue.cancel(Int.of(e))
        for event in self._timetable.triggered():
            self._schedule(event)
        self._queue.issued.value += len(self._events)

    @subroutine
    def _schedule(self, event: Int) -> None:
        state, queue = self._state, self._queue
        for slot in self._add(event, state.time.value, queue.issued.value + event):
            for member in self._forms.member(event):
                form, evaluator = member.form, member.evaluator()
                if form.delay is not None:
                    delay = evaluator.number(form.delay)
                    state.fail(~(delay >= 0), Status.DELAY_INVALID, event)
                    queue.due[slot] += delay
                for j, value in enumerate(form.values if form.uses_trigger_values else ()):
                    queue.values[slot * queue.width + j] = evaluator.number(value)

    def _add(self, event: Int, due: Real, ticket: Int) -> Iterator[Int]:
        """Yields its slot, if there is one."""
        queue, slot = self._queue, self._queue.length.value
        self._state.fail(slot >= queue.capacity, Status.NEEDS_LONGER_QUEUE, event)
        with when(slot < queue.capacity):
            queue.event[slot], queue.due[slot], queue.ticket[slot] = event, due, ticket
            queue.length.value += 1
            for j in span(queue.width):
                queue.values[slot * queue.width + j] = 0
            yield slot

    def _choose(self) -> Int:
        """The slot of the due event of highest priority, or −1.

        Equal priorities draw lots. Events without one come last, in the order of their triggers.
        """
        state, queue = self._state, self._queue
        best, highest, lowest_lot = Var(Int.of(-1)), Var(Real.of(-math.inf)), Var(Real.of(math.inf))
        for slot in span(queue.length.value):
            with when(queue.due[slot] <= state.time.value):
                priority = self._priority(queue.event[slot])
                lot = Var(queue.ticket[slot].to_real())
                with when(priority > -math.inf):
                    lot.value = state.stream.uniform()
                wins_tie = priority.equals(highest.value) & (lot.value < lowest_lot.value)
                wins = (priority > highest.value) | wins_tie
                best.value = where(wins, Int.of(slot), best.value)
                highest.value = where(wins, priority, highest.value)
                lowest_lot.value = where(wins, lot.value, lowest_lot.value)
        return best.value

    def _priority(self, event: Int) -> Real:
        priority = Var(Real.of(-math.inf))
        if any(each.priority is not None for each in self._events):
            for member in self._forms.member(event):
                if (formula := member.form.priority) is not None:
                    priority.value = maths.maximum(-math.inf, member.evaluator().number(formula))
        return priority.value

    def _execute(self, slot: Int) -> None:
        chosen = self._queue.event[slot]
        for member in self._forms.member(chosen):
            self._assign(chosen, member, slot)
        for e, event in enumerate(self._events):
            if event.division:
                with when(chosen.equals(e)):
                    self._divide(e, event)
        self._queue.remove(slot)

    def _assign(self, event: Int, member: Member, slot: Int) -> None:
        state, queue, form, evaluator = self._state, self._queue, member.form, member.evaluator()
        values = [
            queue.values[slot * queue.width + j]
            if form.uses_trigger_values
            else evaluator.number(value)
            for j, value in enumerate(form.values)
        ]
        results, invalid = (
            list(map(member.evaluator(values).number, form.assignments)),
            Mask.of(False),
        )
        for i, value, is_count in zip(member.targets, results, form.are_counts, strict=True):
            state.x[i] = value
            if state.system.network.stochastic:
                invalid |= ~(value >= (0 if is_count else -math.inf))
        state.fail(invalid, Status.ASSIGNMENT_INVALID, event)

    def _divide(self, e: int, event: Event) -> None:
        assert self._divisions and event.division
        self._divisions.add(e)
        if event.division.shared_delays:
            self._state.part(UnderWay).halve(event.division.shared_delays)
        if "time" not in event.trigger.kinds:
            self._state.warnings.give(_STILL_DUE, self._state.now().condition(event.trigger))
