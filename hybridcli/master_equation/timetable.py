"""The moments at which a rate jumps or an event happens, and what the events do."""

import math
from collections.abc import Iterator

from hybridcli.master_equation.scope import refusal
from hybridcli.model.deadlines import deadline_of, elapsed
from hybridcli.model.discontinuities import find_discontinuities
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import (
    TIME,
    ZERO,
    Expr,
    apply,
    captured,
    number,
    substitute,
    variable,
    walk,
)
from hybridcli.model.intervals import enclose
from hybridcli.model.network import Event, Network

_FINEST = 1e-30  # of the whole time
_MOST_TRIES = 2000  # between two changes; galloping out and bisecting take a tenth of that


class Timetable:
    """Between two of its `moments` the rates are constant, or if they `drift`, smooth."""

    def __init__(self, network: Network, end: float) -> None:
        self._network, self._end = network, end
        self._parameters = [each.value for each in network.parameters]
        for event in network.events:
            _require_timed(event)
        found = find_discontinuities(network)
        reads_time = any("time" in each.rate.kinds for each in network.channels)
        self.drift = found.drifts_with_time and reads_time
        moments = {0.0}
        for event in network.events:
            if deadline := deadline_of(event.trigger):
                moments.add(max(deadline.moment(self._value(deadline.level)), 0.0))
        for step in found.in_time:
            # One that reads the time only through others changes when they do.
            inner = set(found.in_time) - {step}
            if TIME in walk([step], stop=inner.__contains__):
                moments.update(self._changes_of(step))
        self._due = self._schedule(sorted(each for each in moments if each <= end))
        self.moments = sorted(each for each in moments.union(self._due) if each <= end)

    def _value(self, formula: Expr, time: float = 0.0) -> float:
        return evaluate([formula], self._parameters, time=time)[0]

    def _changes_of(self, step: Expr) -> Iterator[float]:
        """Gallop over the stretches in which it provably holds still, and bisect the others."""
        if "variable" in step.kinds:
            raise refusal("a switch in time that an event or a draw moves", "Give it a fixed time")
        if step.op == "row":
            moments = elapsed(step.column.values[1:-1], self._value(step.args[0]))
            yield from moments[moments > 0].tolist()
            return
        (bounds,) = enclose([step], {TIME: (captured(0), captured(1))})
        low, width, value, tries = 0.0, self._end, self._value(step), 0
        while low < self._end:
            adjacent = max(math.nextafter(low, math.inf), self._end * _FINEST)
            high = max(min(low + width, self._end), adjacent)
            known = {captured(0): low, captured(1): high}
            if evaluate(bounds, self._parameters, known=known) == [value, value]:
                low, width = high, 2 * (high - low)
            elif high > adjacent:
                width = (high - low) / 2
            elif (after := self._value(step, low := high)) != value:
                yield high
                value, tries = after, 0
            if (tries := tries + 1) > _MOST_TRIES:
                raise refusal("a condition on time whose changes cannot be found", "Simplify it")

    def _schedule(self, moments: list[float]) -> dict[float, list[tuple[Event, float]]]:
        """By the time of execution: the events, each with the time of its trigger."""
        events, due = self._network.events, dict[float, list[tuple[Event, float]]]()
        held = [float(event.initially_true) for event in events]
        for time in moments if events else ():
            holds = evaluate([event.trigger for event in events], self._parameters, time=time)
            for event, before, now in zip(events, held, holds, strict=True):
                if now and not before:
                    delay = self._value(event.delay or ZERO, time)
                    if not delay >= 0:
                        raise refusal(f"the delay {delay:g} of event '{event.id}'", "Correct it")
                    due.setdefault(time + delay, []).append((event, time))
            held = holds
        return due

    def assignments(self, time: float) -> dict[int, Expr]:
        """What all the events of that moment make of each variable, from the state before them."""
        due = sorted(self._due.get(time, ()), key=lambda pair: (pair[1], self._place(pair[0])))
        priorities = [self._value(e.priority, time) if e.priority else -math.inf for e, _ in due]
        given = [each for each in priorities if each > -math.inf]
        if len(set(given)) < len(given):
            raise refusal(f"events of equal priority at t = {time:g}", "Give them an order")
        now: dict[Expr, Expr] = {TIME: number(time)}
        for n in sorted(range(len(due)), key=lambda n: -priorities[n]):
            event, triggered = due[n]
            seen = {TIME: number(triggered)} if event.uses_trigger_values else now
            values = {captured(j): x for j, x in enumerate(substitute(event.values, seen))}
            results = substitute([result for _, result in event.assignments], now | values)
            (stopped,) = substitute([self._network.stop or ZERO], now)
            now = now | {
                variable(i): apply("if", stopped, now.get(variable(i), variable(i)), result)
                for (i, _), result in zip(event.assignments, results, strict=True)
            }
        return {node.index: result for node, result in now.items() if node is not TIME}

    def _place(self, event: Event) -> int:
        return self._network.events.index(event)


def _require_timed(event: Event) -> None:
    when = [each for each in (event.trigger, event.delay, event.priority) if each]
    if any(each.kinds - {"time", "parameter"} for each in when):
        raise refusal(f"event '{event.id}', whose time is random", "Let the time alone trigger it")
    keeps_state = event.uses_trigger_values and any("variable" in x.kinds for x in event.values)
    if event.delay and (keeps_state or not event.persistent):
        raise refusal(f"the delay of event '{event.id}'", "Put that into its trigger")
