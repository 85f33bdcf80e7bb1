"""--event and --divide, as events of the document."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from hybridcli.errors import InputError
from hybridcli.model.expression import TIME, Expr, apply, number, walk
from hybridcli.protocols.division import halving
from hybridcli.protocols.formulas import Formulas
from hybridcli.protocols.meaning import meaning, meaning_of_event
from hybridcli.sbml.document import Document, EventDefinition
from hybridcli.sbml.reading.infix_syntax import Passage

_EVERY = re.compile(r'\s*every\b\s*(?=[\w."(]|$)')
_LIMITS = re.compile(r'"[^"]*"|(?<![\w.])(from|until)\b')
# Three times 0.1 is more than 0.3. So a dose comes early by this share of the time, and an output
# of the same time shows it.
_ROUND_OFF = 2.0**-49
_ON_TIME = 1e-9  # of the interval


def event_passages(events: Iterable[str], divide: str | None) -> tuple[Passage, ...]:
    divisions = [Passage.of("--divide", divide)] if divide else []
    return (*(Passage.of("--event", text) for text in events), *divisions)


class EventReader:
    """For runs that begin at `start`."""

    def __init__(self, document: Document, formulas: Formulas, start: float) -> None:
        self._document, self._formulas, self._start = document, formulas, start

    def add(
        self, passages: Sequence[Passage], earlier: Sequence[tuple[Passage, float]] | None
    ) -> None:
        """Where runs carry on, what holds at the start has had its effect, unless it is new."""
        document, anchors, triggers = self._document, {}, {}
        if earlier is not None:
            document.events = [replace(each, initially_true=True) for each in document.events]
        for passage, anchor in (earlier or ()) if passages else ():
            with suppress(InputError):  # it was for another model, or used another definition
                event = self._read(passage, self._start)
                anchors[meaning_of_event(document, event)] = anchor
                triggers[meaning(document, [event.trigger])] = event.id
        seen: dict[str, str] = {}
        for passage in passages:
            event = self._read(passage, self._start)
            if (meant := meaning_of_event(document, event)) in seen:
                document.notices.append(
                    f"The events '{seen[meant]}' and '{event.id}' mean the same, and both happen."
                )
            seen[meant] = event.id
            like = triggers and triggers.get(meaning(document, [event.trigger]))
            if like and meant not in anchors:
                document.notices.append(
                    f"The event '{event.id}' differs from the earlier '{like}', so it happens at "
                    "the start if its condition holds."
                )
            if event.period:
                document.anchors[event.id] = anchors.get(meant, self._start)
                event = self._read(passage, document.anchors[event.id])
            document.events.append(replace(event, initially_true=meant in anchors))
        for event in document.events:
            self._check_period(event)

    def _read(self, whole: Passage, anchor: float) -> EventDefinition:
        condition, *rest = whole.cut(":")
        is_division = whole.flag == "--divide"
        if len(rest) > 1 or not (rest or is_division):
            example = "'cell >= 2: keep G'" if is_division else "'time >= 5: X = 0'"
            cause = f"expected a condition, a colon and what happens, as in {example}."
            raise whole.mistake(cause, rest[1].start - 1 if rest else len(whole.text))
        period = self._period(condition, anchor)
        trigger = _periodic(*period) if period else self._formulas.condition(condition)
        if is_division:
            assignments, division = halving(self._document, self._formulas, whole, *rest)
        else:
            assignments, division = self._assignments(rest[0]), None
        # Its values are those at its turn, so two doses of one instant add up.
        return EventDefinition(
            whole.text, trigger, assignments, None, None, False, True, False, period, division
        )

    def _assignments(self, passage: Passage) -> dict[str, Expr]:
        formulas, assignments = self._formulas, {}
        for target, value in passage.assignments("X = X + 1.5"):
            if (id := formulas.target(target)) in assignments:
                raise target.mistake(f"'{id}' is assigned twice. Keep one.")
            assignments[id] = formulas.read(value) / formulas.unit(id)
        return assignments

    def _period(self, passage: Passage, anchor: float) -> tuple[Expr, ...] | None:
        """Of `every 12 from 6 until 48`: the first time in these runs, the interval and the end."""
        if not (every := _EVERY.match(passage.text)):
            return None
        words = [word for word in _LIMITS.finditer(passage.text, every.end()) if word[1]]
        given = {"from": number(anchor), "until": number(math.inf)}
        ends = [*(word.start() for word in words), len(passage.text)]
        for n, (word, end) in enumerate(zip(words, ends[1:], strict=True)):
            if any(word[1] == other[1] for other in words[:n]):
                raise passage.mistake(f"'{word[1]}' is given twice. Keep one.", word.start())
            given[word[1]] = self._formulas.continuous(passage.part(word.end(), end))
        interval = self._formulas.continuous(passage.part(every.end(), ends[0]))
        missed = apply("ceil", (self._start - given["from"]) / interval - _ON_TIME)
        return given["from"] + interval * apply("max", missed, 0), interval, given["until"]

    def _check_period(self, event: EventDefinition) -> None:
        if not event.period:
            return
        document = self._document
        read = {document.symbols.symbol(x).id for x in walk(event.period) if x.op == "variable"}
        changing = {id for each in document.events for id in each.assignments}
        changing.update(document.species, document.reactions)
        changing.update(document.rate_rules, document.assignment_rules)
        if read & changing or any("time" in part.kinds for part in event.period):
            raise InputError(
                f"the times of '{event.id}' change during a run. Give it constants, or a condition "
                "such as 'time >= next: next = next + gap'."
            )
        first, interval, _ = event.period
        is_sound = apply("and", apply("lt", 0, interval), apply("lt", first, math.inf))
        error = f"the interval of '{event.id}' must be above 0, and its times finite. Correct it."
        document.requirements.append((is_sound, error))


def _periodic(first: Expr, interval: Expr, last: Expr) -> Expr:
    """A condition that holds in the first half of each interval."""
    early = apply("abs", first) / interval * _ROUND_OFF
    phase = (TIME - first) * ((1 + _ROUND_OFF) / interval) + early
    count, most = apply("floor", phase), (last - first) / interval + _ON_TIME
    in_first_half = apply("eq", apply("floor", phase * 2), count * 2)
    return apply("and", apply("le", 0, count), apply("le", count, most), in_first_half)
