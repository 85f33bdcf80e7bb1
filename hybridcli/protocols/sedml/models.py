"""A SED-ML model: SBML from a file, with its changes made in the text."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.protocols.sedml import algorithms
from hybridcli.protocols.sedml.elements import Node, refused
from hybridcli.protocols.sedml.mathml import FormulaWriter, number
from hybridcli.protocols.sedml.targets import FORMS, Element, Targets
from hybridcli.sbml.building.initial_values import InitialValues
from hybridcli.sbml.building.resolver import net_changes
from hybridcli.sbml.building.units import convert_units
from hybridcli.sbml.document import Document
from hybridcli.sbml.loading.screening import screen
from hybridcli.sbml.loading.source import Source
from hybridcli.sbml.model import blaming, document_of, model_from

_LONGEST_DERIVATION = 100
_ATTRIBUTES = {quantity: attribute for attribute, quantity in FORMS.items()}


class Place(NamedTuple):
    """A starting value. That of a species is an amount or a concentration, as `quantity` says."""

    target: str
    id: str
    quantity: str
    per_value: float = 1.0  # how many of what the SED-ML counts make one of that


class ChangedModel:
    """It adds to `notices` whatever a user should know of its targets and changes."""

    def __init__(self, source: Source, notices: list[str]) -> None:
        self.source, self._notices = source, notices
        self.targets = Targets(source.text, notices)

    @cached_property
    def document(self) -> Document:
        return document_of(model_from(self.source, "model", "its model").text)

    @cached_property
    def writer(self) -> FormulaWriter:
        return FormulaWriter(self.document)

    def place(self, node: Node) -> Place:
        """What a change or a variable points at. A species alone means what it does in formulas."""
        target, document = node.required("target"), self.document
        element, attribute = self.targets.find(target)
        if element.id not in document.quantities or not element.is_value(attribute):
            raise refused(f"{node}, whose target {target} is not a value,")
        terms = algorithms.terms_of(node)
        if len(terms) > 1 or not terms <= algorithms.QUANTITIES.keys():
            raise refused(f"{node}, with the symbol {node.get('symbol') or node.get('term')},")
        if not (species := document.species.get(element.id)):
            return Place(target, element.id, "")
        usual = "concentrations" if species.is_concentration else "amounts"
        quantity = algorithms.QUANTITIES[min(terms)] if terms else FORMS.get(attribute, usual)
        if quantity != "counts":
            return Place(target, element.id, quantity)
        molecules = convert_units(document, net_changes(document), None).molecules[element.id]
        return Place(target, element.id, "amounts", molecules)

    def starting_value(self, place: Place, changed: Iterable[tuple[Place, float]] = ()) -> float:
        document = self.document
        for other, value in changed:
            document = _with_value(document, other, value)
        start = InitialValues(document, net_changes(document), {})
        found = start(document.shown(place.id, place.quantity))
        if found.op != "number":
            raise refused(f"reading '{place.id}', which is drawn at random,")
        return found.value * place.per_value

    def with_value(self, place: Place, value: float) -> "ChangedModel":
        element, _ = self.targets.find(place.target)
        return self.with_attribute(element, _ATTRIBUTES.get(place.quantity, ""), repr(value))

    def with_attribute(self, element: Element, attribute: str, value: str) -> "ChangedModel":
        """A new starting value takes effect over an initial assignment, as --set does."""
        targets, overridden = self.targets, None
        if element.is_value(attribute):
            attribute = element.value_attribute(attribute)
            overridden = targets.setter_of(element, "initialAssignment")
            if overridden:
                self._notices.append(f"The value for {element.id} replaces its initial assignment.")
            if targets.setter_of(element, "assignmentRule"):
                self._notices.append(
                    f"The change to {element.id} has no effect, since a rule gives its value at "
                    "all times."
                )
        text = targets.changed(element, attribute, value, without=overridden)
        return ChangedModel(replace(self.source, text=text), self._notices)


class Models:
    """Those of one SED-ML document."""

    def __init__(self, sedml: Node, source: Source, notices: list[str], unknown: list[str]) -> None:
        self._sedml, self._source, self._notices, self._unknown = sedml, source, notices, unknown
        self._made: dict[str, ChangedModel] = {}
        self._making: list[str] = []

    def __getitem__(self, id: str) -> ChangedModel:
        if id not in self._made:
            if id in self._making or len(self._making) > _LONGEST_DERIVATION:
                raise InputError(f"the model '{id}' is derived from itself. Correct it.")
            self._making.append(id)
            node = self._sedml.part("Model", id)
            self._unknown += node.check()
            model = self._unchanged(node)
            for change in node.listed("Changes"):
                model = self._changed(model, change, id)
            self._made[self._making.pop()] = model
        return self._made[id]

    def _unchanged(self, node: Node) -> ChangedModel:
        if "sbml" not in (language := node.get("language") or "sbml").lower():
            raise refused(f"a model in the language {language}")
        base = node.required("source").removeprefix("#")
        if base != node.id and any(each.id == base for each in self._sedml.listed("Models")):
            return self[base]
        if re.match(r"(?!file:)[A-Za-z][\w+.-]+:|[/\\]{2}", base):
            raise UnsupportedModelError(
                f"its model '{base}' is not a local file, and nothing is downloaded. Save it "
                "beside the SED-ML, and give its file name as the source."
            )
        with blaming(base):
            source = self._source.sibling(self._source.locate(base))
            screen(source.text)
        return ChangedModel(source, self._notices)

    def _changed(self, model: ChangedModel, change: Node, id: str) -> ChangedModel:
        if change.name == "changeAttribute":
            element, attribute = model.targets.find(change.required("target"))
            if "newValue" not in change.attributes:
                change.required("newValue")
            if not attribute and model.targets.setter_of(element, "initialAssignment"):
                return model.with_value(model.place(change), change.number("newValue"))
            return model.with_attribute(element, attribute, change.get("newValue"))
        if change.name != "computeChange":
            raise refused(f"a {change.name}")
        variables = {each.id: each for each in change.listed("Variables")}

        def meaning_of(name: str) -> str:
            if not (variable := variables.get(name)):
                raise InputError(f"{change} reads '{name}', which it does not define. Correct it.")
            other = variable.get("modelReference") or id
            read = model if other == id else self[other]
            return number(read.starting_value(read.place(variable)))

        value = model.writer.value(model.writer.formula(change, meaning_of), change)
        if value.op != "number":
            raise refused(f"a draw in {change}")
        place = model.place(change)
        return model.with_value(place, value.value / place.per_value)


def _with_value(document: Document, place: Place, value: float) -> Document:
    id, species = place.id, document.species
    if id in species:
        as_concentration = place.quantity == "concentrations"
        species = species | {id: replace(species[id], starts_as_concentration=as_concentration)}
    return replace(
        document,
        species=species,
        quantities=document.quantities | {id: replace(document.quantities[id], value=value)},
        initial_assignments={k: x for k, x in document.initial_assignments.items() if k != id},
    )
