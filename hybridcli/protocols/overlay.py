"""A copy of a model's document, with a protocol in it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from hybridcli.errors import InputError
from hybridcli.model.expression import apply, captured, number, substitute, walk
from hybridcli.protocols.formulas import Formulas
from hybridcli.protocols.meaning import meaning, meaning_of_event
from hybridcli.protocols.time_shift import shift_time
from hybridcli.sbml.document import Document, EventDefinition
from hybridcli.sbml.names import find
from hybridcli.sbml.reading.infix_syntax import Passage


class RunInput(NamedTuple):
    """A number that the host gives each run."""

    id: str
    role: Literal["set", "state"]  # an initial value as --set gives it, or what a variable holds
    has_negatives: bool


@dataclass(frozen=True)
class Protocol:
    """All that changes a model's mathematics, and not only its numbers."""

    start_time: float = 0.0
    magnification: float = 1.0
    quantity: str = ""  # what a species means in `stop`, `events`, `definitions` and `rules`
    stop: str | None = None
    events: tuple[str, ...] = ()
    definitions: tuple[tuple[str, str], ...] = ()
    formulas: tuple[tuple[str, str], ...] = ()  # of initial values
    inputs: tuple[RunInput, ...] = ()
    # Where runs carry on from earlier ones: the clocks' values, and the events that those had.
    clocks: tuple[tuple[str, float], ...] = ()
    earlier_events: tuple[str, ...] | None = None
    rules: tuple[tuple[str, str], ...] = ()  # a target that ends in ' has its rate given


def lay_over(document: Document, protocol: Protocol) -> Document:
    overlaid = _Overlay(document, protocol).finish()
    return shift_time(overlaid, protocol.start_time) if protocol.start_time else overlaid


class _Overlay:
    """Reads a protocol's formulas, one after another."""

    def __init__(self, document: Document, protocol: Protocol) -> None:
        self._protocol = protocol
        self._document = replace(
            document,
            quantities=dict(document.quantities),
            initial_assignments=dict(document.initial_assignments),
            assignment_rules=dict(document.assignment_rules),
            rate_rules=dict(document.rate_rules),
            events=list(document.events),
            notices=list(document.notices),
            magnification=protocol.magnification,
            counted=set(),
            definitions={},
            overrides={},
            resumed={id: number(value) for id, value in protocol.clocks},
        )
        self._formulas = Formulas(self._document, protocol.quantity, dict(protocol.definitions))

    def finish(self) -> Document:
        document, protocol = self._document, self._protocol
        ruled: set[str] = set()
        for target, formula in protocol.rules:
            self._add_rule(target, formula, ruled)
        for name, formula in protocol.formulas:
            self._set(Passage.of("--set", f"{name}={formula}", len(name) + 1), name)
        for j, (name, role, has_negatives) in enumerate(protocol.inputs):
            # A rate whose sign is known needs no channel for running backwards.
            value = captured(j) if has_negatives else apply("abs", captured(j))
            if role == "state":
                document.resumed[name] = value
            else:
                document.overrides[self._target(Passage.of("--parameters", name))] = value
        if protocol.stop:
            document.stop = self._formulas.condition(Passage.of("--stop", protocol.stop))
        self._add_events()
        return replace(document, notices=[*document.notices, *self._formulas.notices])

    def _add_rule(self, target: str, formula: str, ruled: set[str]) -> None:
        document, name = self._document, target.removesuffix("'")
        whole = Passage.of("--rule", f"{target} = {formula}")
        id = self._id_in(whole.part(0, len(name)))
        if id not in document.quantities:
            raise whole.mistake(
                f"a formula gives '{id}' at all times. Give a rule to what it reads."
            )
        if id in ruled:
            raise whole.mistake(f"'{id}' has two rules. Keep one.")
        ruled.add(id)
        reacts = any(id in each.reactants | each.products for each in document.reactions.values())
        if reacts and not document.species[id].is_fixed:
            raise whole.mistake(f"reactions change '{id}'. Give a rule to the rate of one of them.")
        if document.assignment_rules.pop(id, None) or document.rate_rules.pop(id, None):
            document.notices.append(f"--rule replaces the model's own rule for {id}.")
        shown, unit = (
            self._formulas.continuous(whole.part(len(target) + 3)),
            self._formulas.unit(id),
        )
        if name != target:
            dilution = document.value(id) * self._formulas.rate_of(unit)
            document.rate_rules[id] = (shown - dilution if unit.kinds else shown) / unit
            return
        if any(id in event.assignments for event in document.events):
            raise whole.mistake(f"an event of the model assigns '{id}', so it cannot have a rule.")
        document.initial_assignments.pop(id, None)
        document.assignment_rules[id] = shown / unit

    def _add_events(self) -> None:
        """Where runs carry on, what holds at the start has had its effect, unless it is new."""
        document, earlier = self._document, []
        if self._protocol.earlier_events is not None:
            document.events = [replace(each, initially_true=True) for each in document.events]
        events = list(map(self._event, self._protocol.events))
        for text in (self._protocol.earlier_events or ()) if events else ():
            with suppress(InputError):  # it was for another model, or used another definition
                earlier.append(self._event(text))
        had_their_turn = {meaning_of_event(document, each) for each in earlier}
        triggers = {meaning(document, [each.trigger]): each.id for each in earlier}
        seen: dict[str, str] = {}
        for event in events:
            meant = meaning_of_event(document, event)
            document.events.append(replace(event, initially_true=meant in had_their_turn))
            if meant in seen:
                document.notices.append(
                    f"The events '{seen[meant]}' and '{event.id}' mean the same, and both happen."
                )
            seen[meant] = event.id
            like = triggers.get(meaning(document, [event.trigger]))
            if like and meant not in had_their_turn:
                document.notices.append(
                    f"The event '{event.id}' differs from the earlier '{like}', so it happens at "
                    "the start if its condition holds."
                )

    def _id_in(self, passage: Passage) -> str:
        try:
            return find(self._formulas.names, passage.text.strip().strip('"'))
        except InputError as error:
            raise passage.mistake(str(error)) from None

    def _target(self, passage: Passage) -> str:
        document, id = self._document, self._id_in(passage)
        if id not in document.quantities or id in document.assignment_rules:
            raise passage.mistake(f"a formula gives '{id}' at all times. Set what that reads.")
        return id

    def _set(self, passage: Passage, name: str) -> None:
        """In its own formula, an id means the value that is replaced."""
        document = self._document
        id = self._target(Passage("--set", passage.whole, 0, len(name)))
        if id in document.overrides:
            raise InputError(f"'{id}' is set twice, by its id and by its name. Keep one.")
        formula, own = self._formulas.read(passage, as_shown=False), document.value(id)
        reads_time = "time" in formula.kinds
        if own in set(walk([formula])):
            given = document.quantities[id].value
            if given is None and id not in document.initial_assignments:
                raise passage.mistake(f"the model gives '{id}' no value to start from.")
            replaced = document.initial_assignments.get(id) or number(given or 0)
            (formula,) = substitute([formula], {own: replaced})
        document.overrides[id] = formula
        if reads_time:
            document.notices.append(
                f"--set gives {id} only its starting value, so `time` there means the start. "
                f"For a value that follows the time, use --rule '{id} = ...'."
            )

    def _event(self, text: str) -> EventDefinition:
        whole = Passage.of("--event", text)
        trigger, *rest = _cut(whole, ":")
        if len(rest) != 1:
            cause = "expected a condition, a colon and assignments, as in 'time >= 5: X = 0'."
            raise whole.mistake(cause, rest[1].start - 1 if rest else len(text))
        condition, assignments = self._formulas.condition(trigger), {}
        for part in _cut(rest[0], ",;"):
            if not (sign := re.match(r'(?:"[^"]*"|[^=<>!+*/-])+=(?!=)', part.text)):
                raise part.mistake("expected an assignment, as in X = X + 1.5.")
            if (id := self._target(part.part(0, sign.end() - 1))) in assignments:
                raise part.mistake(f"'{id}' is assigned twice. Keep one.")
            assignments[id] = self._formulas.read(part.part(sign.end())) / self._formulas.unit(id)
        return EventDefinition(text, condition, assignments, None, None, False, True, True)


def _cut(passage: Passage, marks: str) -> Iterator[Passage]:
    """At those of the marks that are outside brackets and quotes."""
    start = depth = 0
    for token in re.finditer(r'"[^"]*"|.', passage.text):
        depth += (token[0] == "(") - (token[0] == ")")
        if token[0] in marks and (depth <= 0 or token[0] == ":"):
            yield passage.part(start, token.start())
            start = token.end()
    yield passage.part(start)
