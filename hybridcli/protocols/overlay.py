"""A copy of a model's document, with a protocol in it."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from hybridcli.errors import InputError
from hybridcli.model.expression import Expr, apply, captured, number, substitute, walk
from hybridcli.protocols.events import EventReader
from hybridcli.protocols.firings import add_bursts, add_delays
from hybridcli.protocols.formulas import Formulas
from hybridcli.protocols.signals import signal
from hybridcli.protocols.time_shift import shift_time
from hybridcli.sbml.document import Document
from hybridcli.sbml.reading.infix_syntax import Passage
from hybridcli.settings.run_table import RunTable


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
    events: tuple[Passage, ...] = ()  # of --event and --divide
    definitions: tuple[tuple[str, str], ...] = ()
    formulas: tuple[tuple[str, str], ...] = ()  # of initial values
    inputs: tuple[RunInput, ...] = ()
    # Where runs carry on from earlier ones: the clocks' values, and the events that those had,
    # each with the time from which `every` counted.
    clocks: tuple[tuple[str, float], ...] = ()
    earlier_events: tuple[tuple[Passage, float], ...] | None = None
    rules: tuple[tuple[str, str], ...] = ()  # a target that ends in ' has its rate given
    signals: RunTable | None = None
    is_stepped: bool = False
    bursts: tuple[str, ...] = ()
    delays: tuple[tuple[str, str], ...] = ()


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
            reactions=dict(document.reactions),
            events=list(document.events),
            requirements=[],
            anchors={},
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
        self._add_rules()
        add_bursts(document, self._formulas, protocol.bursts)
        add_delays(document, self._formulas, protocol.delays)
        for name, formula in protocol.formulas:
            self._set(Passage.of("--set", f"{name}={formula}", len(name) + 1), name)
        for j, (name, role, has_negatives) in enumerate(protocol.inputs):
            # A rate whose sign is known needs no channel for running backwards.
            value = captured(j) if has_negatives else apply("abs", captured(j))
            if role == "state":
                document.resumed[name] = value
            else:
                document.overrides[self._formulas.target(Passage.of("--parameters", name))] = value
        if protocol.stop:
            document.stop = self._formulas.condition(Passage.of("--stop", protocol.stop))
        events = EventReader(document, self._formulas, protocol.start_time)
        events.add(protocol.events, protocol.earlier_events)
        return replace(document, notices=[*document.notices, *self._formulas.notices])

    def _add_rules(self) -> None:
        protocol, ruled = self._protocol, set[str]()
        for target, formula in protocol.rules:
            name, whole = target.removesuffix("'"), Passage.of("--rule", f"{target} = {formula}")
            id = self._take_over(whole.part(0, len(name)), ruled)
            self._add_rule(
                whole, id, self._formulas.continuous(whole.part(len(target) + 3)), name != target
            )
        if table := protocol.signals:
            for position, name in enumerate(table.ids[1:], 1):
                id = self._take_over(head := Passage.of("--input", name), ruled)
                shown = signal(id, table.rows[:, 0], table.rows[:, position], protocol.is_stepped)
                self._add_rule(head, id, shown, is_rate=False)

    def _take_over(self, passage: Passage, ruled: set[str]) -> str:
        """The id that is to get a rule, freed of the model's own."""
        document, id = self._document, self._formulas.id_in(passage)
        if id not in document.quantities:
            raise passage.mistake(
                f"a formula gives '{id}' at all times. Give a rule to what it reads."
            )
        if id in ruled:
            raise passage.mistake(f"'{id}' has two rules. Keep one.")
        ruled.add(id)
        reacts = any(id in each.reactants | each.products for each in document.reactions.values())
        if reacts and not document.species[id].is_fixed:
            raise passage.mistake(
                f"reactions change '{id}'. Give a rule to the rate of one of them."
            )
        if document.assignment_rules.pop(id, None) or document.rate_rules.pop(id, None):
            document.notices.append(f"{passage.flag} replaces the model's own rule for {id}.")
        return id

    def _add_rule(self, whole: Passage, id: str, shown: Expr, is_rate: bool) -> None:
        document, unit = self._document, self._formulas.unit(id)
        if is_rate:
            dilution = document.value(id) * self._formulas.rate_of(unit)
            document.rate_rules[id] = (shown - dilution if unit.kinds else shown) / unit
            return
        if any(id in event.assignments for event in document.events):
            raise whole.mistake(f"an event of the model assigns '{id}', so it cannot have a rule.")
        document.initial_assignments.pop(id, None)
        document.assignment_rules[id] = shown / unit

    def _set(self, passage: Passage, name: str) -> None:
        """In its own formula, an id means the value that is replaced."""
        document = self._document
        id = self._formulas.target(Passage("--set", passage.whole, 0, len(name)))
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
