"""A model and its settings, with any protocol among them, to a `Network`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from hybridcli.errors import InputError
from hybridcli.model.expression import number
from hybridcli.model.network import Network
from hybridcli.protocols.events import event_passages
from hybridcli.protocols.meaning import meaning
from hybridcli.protocols.overlay import Protocol, lay_over
from hybridcli.protocols.run_inputs import FROM_TABLE, RunInputs, given_values
from hybridcli.protocols.volume import magnification
from hybridcli.sbml import Model
from hybridcli.sbml.building.network import NetworkBuilder
from hybridcli.sbml.building.resolver import SymbolResolver, net_changes
from hybridcli.sbml.building.units import convert_units
from hybridcli.sbml.document import Document, Symbol
from hybridcli.sbml.model import blaming, document_of
from hybridcli.sbml.names import find
from hybridcli.sbml.reading.infix_syntax import Passage
from hybridcli.settings import Settings

_MOST_PROTOCOLS = 8


class Networks:
    """Those of one model. Settings that differ only in numbers share their set-up."""

    def __init__(self, model: Model) -> None:
        self._model = replace(model)  # a copy, so that whoever keeps this lets the model go
        with blaming(model.origin):
            self.document = document_of(model.text)
        self._builder = lru_cache(maxsize=_MOST_PROTOCOLS)(self._new_builder)

    def build(self, settings: Settings, point: int = 0) -> Network:
        given = given_values(settings, point)
        numbers = {name: value for name, value in given.items() if not isinstance(value, str)}
        protocol, typical = Protocol(), []
        notices = [notice for table in settings.all_tables.values() for notice in table.notices]
        if len(numbers) < len(given) or _has_protocol(settings):
            inputs = self.inputs(settings, point)
            with blaming(self._model.origin):
                protocol = self._protocol(settings, point, inputs, notices)
            typical = inputs.typical
        network = self._builder(protocol).build(
            settings.method != "ode",
            numbers,
            settings.molecules_per_unit,
            settings.combinatorial,
            typical,
        )
        return replace(network, notices=(*network.notices, *notices)) if notices else network

    def inputs(self, settings: Settings, point: int = 0) -> RunInputs:
        return RunInputs(settings, point, self.ids(settings))

    def ids(self, settings: Settings) -> dict[str, str]:
        """The id of each name that the settings give a value."""
        parts = self.document.quantities | self.document.reactions
        names = {id: part.name for id, part in parts.items()} | dict.fromkeys(settings.define, "")
        ids: dict[str, str] = {}
        with blaming(self._model.origin):
            for name, value in given_values(settings).items():
                try:
                    id = find(names, name)
                except InputError as error:
                    flag = f"{FROM_TABLE}: " * (value == FROM_TABLE)
                    raise InputError(f"{flag}{error}") from None
                if id in ids.values():
                    raise InputError(f"'{id}' is set twice, by its id and by its name. Keep one.")
                ids[name] = id
        return ids

    def with_rules(self, settings: Settings, formulas: Mapping[str, str] = {}) -> Document:
        """The document with the settings' definitions and rules, and those starting values."""
        if not (settings.define or settings.rule or settings.input or formulas):
            return self.document
        protocol = Protocol(
            quantity=str(settings.quantity),
            definitions=tuple(sorted(settings.define.items())),
            formulas=tuple(formulas.items()),
            rules=tuple(sorted(settings.rule.items())),
            signals=settings.input,
        )
        with blaming(self._model.origin):
            return lay_over(self.document, protocol)

    def anchors(self, settings: Settings) -> dict[str, float]:
        """By periodic event, the time from which it counts."""
        protocol = self._protocol(settings, 0, self.inputs(settings), [])
        return lay_over(self.document, protocol).anchors if protocol.events else {}

    def stop_meaning(self, settings: Settings, point: int, network: Network) -> str:
        """Of --stop, with the value of each constant that it reads in that point's network."""
        constants = {each.id: each.value for each in network.parameters}
        protocol = self._protocol(settings, point, self.inputs(settings, point), [])
        document = lay_over(self.document, replace(protocol, start_time=0.0))
        changes = net_changes(document)
        molecules = convert_units(document, changes, settings.molecules_per_unit).molecules
        stored = {Symbol(id, "molecules"): number(each) for id, each in molecules.items()}
        for id in document.quantities.keys() - document.assignment_rules.keys():
            held = document.held(id)
            stored[held] = number(constants[id]) if id in constants else document.symbols.leaf(held)
        resolve = SymbolResolver(document, changes, stored)
        return meaning(document, map(resolve, filter(None, [document.stop])))

    def _protocol(
        self, settings: Settings, point: int, inputs: RunInputs, notices: list[str]
    ) -> Protocol:
        ids, start, factor = self.ids(settings), settings.start_from, 1.0
        if settings.volume:
            numbers = {
                ids[name]: value
                for name, value in given_values(settings, point).items()
                if not isinstance(value, str) and ids[name] not in settings.define
            }
            scale = settings.molecules_per_unit
            factor, notice = magnification(self.document, settings.volume, numbers, scale)
            notices.append(notice)
        formulas = [
            (ids[name], value)
            for name, value in settings.set.items()
            if isinstance(value, str) and ids[name] not in inputs.carried
        ]
        return Protocol(
            settings.start_time,
            factor,
            str(settings.quantity),
            settings.stop,
            event_passages(settings.event, settings.divide),
            # Sorted, since equal settings must give equal runs, and draws are made in this order.
            tuple(sorted(settings.define.items())),
            tuple(sorted(formulas)),
            tuple(column.input for column in inputs.columns),
            tuple(inputs.clocks.items()),
            _earlier_events(start.facts) if start else None,
            tuple(sorted(settings.rule.items())),
            settings.input,
            settings.interpolation == "step",
            settings.burst,
            tuple(sorted(settings.delay.items())),
        )

    def _new_builder(self, protocol: Protocol) -> NetworkBuilder:
        is_plain = protocol == Protocol()
        document = self.document if is_plain else lay_over(self.document, protocol)
        return NetworkBuilder(self._model, document)


def _has_protocol(settings: Settings) -> bool:
    parts = settings.volume, settings.stop, settings.event, settings.define, settings.t_start
    cell = settings.rule, settings.burst, settings.delay, settings.divide
    return any(parts) or any(cell) or bool(settings.all_tables)


def _earlier_events(facts: Mapping[str, Any]) -> tuple[tuple[Passage, float], ...]:
    passages = event_passages(facts["events"], facts.get("divide"))
    return tuple((each, facts.get("anchors", {}).get(each.text, 0.0)) for each in passages)
