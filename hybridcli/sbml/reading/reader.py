"""A libsbml model of any Level to a `Document`. What cannot be simulated is refused here."""

import html
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import libsbml

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.model.expression import ONE, Expr, number
from hybridcli.sbml.document import (
    Constraint,
    Document,
    EventDefinition,
    Quantity,
    Reaction,
    Species,
)
from hybridcli.sbml.loading import annotations
from hybridcli.sbml.loading.annotations import annotations_of
from hybridcli.sbml.loading.declared_units import unit_named
from hybridcli.sbml.names import listing
from hybridcli.sbml.reading import element_units
from hybridcli.sbml.reading.annotated_elements import delay_of, meaning_of, refuse_unsupported
from hybridcli.sbml.reading.level1_laws import MISPRINTS, Sides, predefined_law
from hybridcli.sbml.reading.level3_defaults import fill_defaults
from hybridcli.sbml.reading.mathml import Arguments, Translator
from hybridcli.sbml.reading.time_unit import time_unit
from hybridcli.sbml.reading.unit_symbols import dimensions_of, rate_unit
from hybridcli.spelling import did_you_mean


def read_document(model: Any) -> Document:
    return _Reader(model).read()


class _Reader:
    """Reads one model, element by element."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._document = Document(model.getId() or model.getName())
        self._translator = Translator(self._document.symbols, self._look_up)
        self._reactions = list(filter(_has_content, model.getListOfReactions()))
        self._reaction_ids = {reaction.getId() for reaction in self._reactions}
        self._unstated_stoichiometry: list[str] = []
        self._with_own_units: list[str] = []
        self._misprinted: dict[str, str] = {}

    def read(self) -> Document:
        model, document = self._model, self._document
        document.notices += fill_defaults(model)
        self._declare_quantities()
        for function in model.getListOfFunctionDefinitions():
            if builtin := meaning_of(function):
                self._translator.define_as(function.getId(), builtin)
            else:
                self._translator.define(function.getId(), function)
        if model.getLevel() >= 3:
            document.substance_unit = unit_named(model, model.getSubstanceUnits())
            document.extent_unit = unit_named(model, model.getExtentUnits())
        else:
            document.substance_unit = document.extent_unit = element_units.substance_unit(model)
        document.time_unit = time_unit(model)
        refusals: dict[str, str] = {}  # the first of each kind, by its remedy
        for read, elements in (
            (lambda *_: None, (*model.getListOfCompartments(), *model.getListOfParameters())),
            (self._read_species, model.getListOfSpecies()),
            (self._read_rule, model.getListOfRules()),
            (self._read_initial_assignment, model.getListOfInitialAssignments()),
            (self._read_reaction, self._reactions),
            (self._read_event, model.getListOfEvents()),
            (self._read_constraint, model.getListOfConstraints()),
        ):
            for position, element in enumerate(elements, start=1):
                try:
                    refuse_unsupported(element, _label(element, position))
                    read(element, position)
                except UnsupportedModelError as error:  # so that the user learns of all at once
                    refusals.setdefault(str(error).rpartition(". ")[2], str(error))
        if refusals:
            raise UnsupportedModelError("\n".join(refusals.values()))
        document.notices += self._notices()
        for item in model.getListOfCompartments():
            document.volume_units[item.getId()] = element_units.volume_unit(model, item)
        document.name, document.dimensions = model.getName(), dimensions_of(model)
        document.rate_unit = rate_unit(model, document.dimensions["amounts"].values())
        # Without this reader, which would keep libsbml's model alive.
        document.translator = self._translator.copy(document.value)
        return document

    def _notices(self) -> Iterator[str]:
        if self._unstated_stoichiometry:
            reactions = listing(self._unstated_stoichiometry)
            yield f"A missing stoichiometry is read as 1 in {reactions}."
        if drawing := listing(self._translator.drawing):
            yield f"A function that is annotated as a distribution is a draw from it: {drawing}."
        if converted := listing(self._with_own_units):
            yield f"Units given on single elements are converted to the model's: {converted}."
        for law, reading in self._misprinted.items():
            yield f"Level 1 misprints its law {law}. As in Gepasi and COPASI, {reading}."
        if submodels := annotations_of(self._model).get(annotations.OTHER_TIME_UNIT):
            yield (
                f"The time unit of submodel {listing(submodels.split())} differs from that around "
                "it. As in SBML, it is not converted without a timeConversionFactor."
            )

    def _declare_quantities(self) -> None:
        model = self._model
        for item in model.getListOfCompartments():
            size = item.getSize() if item.isSetSize() or model.getLevel() == 1 else None
            self._declare(Quantity(item.getId(), "compartment", item.getName(), size))
        for item in model.getListOfSpecies():
            self._declare(Quantity(item.getId(), "species", item.getName(), _initial_value(item)))
        for item in model.getListOfParameters():
            self._declare(Quantity(item.getId(), "parameter", item.getName(), _value(item)))
        for reaction in model.getListOfReactions():
            for item in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if item.isSetId() and model.getLevel() >= 3:
                    value = item.getStoichiometry() if item.isSetStoichiometry() else None
                    self._declare(Quantity(item.getId(), "stoichiometry", "", value))

    def _declare(self, quantity: Quantity) -> None:
        if quantity.id in self._document.quantities or quantity.id in self._reaction_ids:
            raise _duplicate(quantity.id)
        self._document.quantities[quantity.id] = quantity

    def _look_up(self, id: str) -> Expr:
        if id not in self._document.quantities and id not in self._reaction_ids:
            remedy = did_you_mean(id, self._document.quantities) or "Define it."
            raise InputError(f"it uses '{id}', which the model does not define. {remedy}")
        return self._document.value(id)

    def _math(
        self,
        element: Any,
        place: str,
        local: Mapping[str, Expr] = {},
        may_draw: bool = False,
        sides: Sides = (frozenset(), frozenset()),
    ) -> Expr | None:
        """None where there is no formula, which SBML defines to have no effect."""
        if element is None or not element.isSetMath():
            if self._model.getLevel() == 1 and element is not None and element.getFormula():
                raise InputError(f"{place}: its formula cannot be parsed. Correct it.")
            return None
        predefined, drawn = partial(self._predefined, sides), len(self._translator.drawing)
        try:
            formula = self._translator.translate(element.getMath(), local, predefined)
        except InputError as error:
            raise type(error)(f"{place}: {error}") from None
        if "draw" in formula.kinds and not may_draw:
            annotated = listing(self._translator.drawing[drawn:])
            what = f"a draw ({annotated} is annotated as a distribution)"
            raise UnsupportedModelError(
                f"{place}: {what if annotated else 'a distrib draw'} is not supported in a formula "
                "that holds continuously. Draw into a parameter with an initial assignment or an "
                "event."
            )
        return formula

    def _predefined(self, sides: Sides, name: str, args: Arguments) -> Expr | None:
        if self._model.getLevel() > 1:
            return None
        if name in MISPRINTS:
            self._misprinted[name] = MISPRINTS[name]
        return predefined_law(name, args, sides)

    def _converted(self, id: str, value: Expr, factor: float) -> Expr:
        self._with_own_units += [id] if factor != 1 else []
        return value * factor

    def _check_id(self, id: str, place: str, kind: str = "") -> None:
        quantities = self._document.quantities
        if id not in quantities or kind not in ("", quantities[id].kind):
            known = [other for other in quantities if kind in ("", quantities[other].kind)]
            raise InputError(
                f"{place}: the model has no {kind or 'species, compartment or parameter'} "
                f"'{id}'. {did_you_mean(id, known) or 'Define it.'}"
            )

    def _read_species(self, item: Any, _position: int) -> None:
        id, place = item.getId(), f"species '{item.getId()}'"
        self._check_id(item.getCompartment(), place, "compartment")
        compartment = self._model.getCompartment(item.getCompartment())
        has_size = compartment.getSpatialDimensionsAsDouble() != 0 or compartment.isSetSize()
        is_concentration = has_size and not item.getHasOnlySubstanceUnits()
        factor = item.getConversionFactor() or self._model.getConversionFactor()
        if factor:
            self._check_id(factor, place, "parameter")
        unit = item.getSubstanceUnits()
        size = self._document.value(compartment.getId()) if has_size else ONE
        if has_size and item.isSetSpatialSizeUnits():
            size = self._converted(id, size, element_units.size_factor(self._model, item, place))
        self._document.species[id] = Species(
            id,
            compartment.getId(),
            size,
            is_concentration=is_concentration,
            starts_as_concentration=item.isSetInitialConcentration()
            or (is_concentration and not item.isSetInitialAmount()),
            is_fixed=item.getBoundaryCondition() or item.getConstant(),
            unit=unit_named(self._model, unit) if unit else self._document.substance_unit,
            conversion=self._document.value(factor) if factor else ONE,
        )

    def _read_rule(self, rule: Any, position: int) -> None:
        document, target = self._document, rule.getVariable()
        if rule.isAlgebraic():
            if not rule.isSetMath():
                return
            raise UnsupportedModelError(
                f"rule {position} is an algebraic rule, and algebraic rules are not supported. "
                "Solve it for one variable and write it as an assignment rule."
            )
        place = f"the {'rate' if rule.isRate() else 'assignment'} rule for '{target}'"
        rules = document.rate_rules if rule.isRate() else document.assignment_rules
        rivals = document.assignment_rules if rule.isRate() else document.rate_rules
        self._assign(rules, target, self._math(rule, place), place, rivals)

    def _read_initial_assignment(self, item: Any, _position: int) -> None:
        document, place = self._document, f"the initial assignment to '{item.getSymbol()}'"
        formula = self._math(item, place, may_draw=True)
        rivals = document.assignment_rules
        self._assign(document.initial_assignments, item.getSymbol(), formula, place, rivals)

    def _assign(
        self,
        formulas: dict[str, Expr],
        target: str,
        formula: Expr | None,
        place: str,
        rivals: Mapping[str, Expr],
    ) -> None:
        if formula is None:
            return
        self._check_id(target, place)
        if target in formulas or target in rivals:
            raise InputError(f"{place}: another rule or assignment sets it too. Remove one.")
        formulas[target] = formula

    def _read_reaction(self, item: Any, _position: int) -> None:
        id, place = item.getId(), f"reaction '{item.getId()}'"
        if id in self._document.reactions:
            raise _duplicate(id)
        if item.isSetFast() and item.getFast():
            raise UnsupportedModelError(
                f'{place} is marked fast="true", and fast reactions are not supported. '
                "Remove the mark and give it a large rate constant."
            )
        kinetics = item.getKineticLaw()
        local = self._local_parameters(id, kinetics) if kinetics is not None else {}
        reactants = self._side(id, item.getListOfReactants())
        products = self._side(id, item.getListOfProducts())
        value = self._document.value
        sides = set(map(value, reactants)), set(map(value, products))
        law = self._math(kinetics, f"the rate law of {place}", local, sides=sides)
        if law is None:
            if self._model.getPlugin("fbc") is not None:
                raise UnsupportedModelError(
                    f"{place} has no rate law, and flux balance models (the package 'fbc') are "
                    "not supported. Use a constraint-based tool, or give it a kineticLaw."
                )
            raise InputError(f"{place} has no rate law. Give it a kineticLaw, or remove it.")
        reversible, extent = item.getReversible(), _own_extent(item)
        reaction = Reaction(id, item.getName(), law, reversible, reactants, products, extent)
        if kinetics.isSetTimeUnits() or kinetics.isSetSubstanceUnits():
            reaction = element_units.in_model_units(self._model, item, reaction, place)
            self._with_own_units += [id] if reaction.law is not law else []
        delay = delay_of(item, self._document)
        self._document.reactions[id] = replace(reaction, delay=delay) if delay else reaction

    def _local_parameters(self, reaction: str, kinetics: Any) -> dict[str, Expr]:
        local = {}
        for item in map(kinetics.getParameter, range(kinetics.getNumParameters())):
            id = f"{reaction}.{item.getId()}"
            self._declare(Quantity(id, "local parameter", "", _value(item)))
            local[item.getId()] = self._document.value(id)
            self._document.local_names.setdefault(reaction, {})[item.getId()] = item.getName()
        return local

    def _side(self, reaction: str, references: Any) -> dict[str, Expr]:
        side: dict[str, Expr] = {}
        for item in references:
            species = item.getSpecies()
            self._check_id(species, f"reaction '{reaction}'", "species")
            count = self._stoichiometry(reaction, item)
            side[species] = side[species] + count if species in side else count
        return side

    def _stoichiometry(self, reaction: str, item: Any) -> Expr:
        if self._model.getLevel() < 3:
            formula = self._math(item.getStoichiometryMath(), f"a stoichiometry of '{reaction}'")
            return formula or number(item.getStoichiometry()) / item.getDenominator()
        if item.isSetId():
            return self._document.value(item.getId())
        if math.isnan(item.getStoichiometry()):
            self._unstated_stoichiometry.append(reaction)
            return ONE
        return number(item.getStoichiometry())

    def _read_event(self, item: Any, position: int) -> None:
        id = item.getId() or f"#{position}"
        trigger = self._math(item.getTrigger(), f"the trigger of event '{id}'")
        if trigger is None:
            return
        assignments: dict[str, Expr] = {}
        for assignment in item.getListOfEventAssignments():
            target = assignment.getVariable()
            place = f"the assignment to '{target}' in event '{id}'"
            formula = self._math(assignment, place, may_draw=True)
            self._assign(assignments, target, formula, place, self._document.assignment_rules)
        delay = self._math(item.getDelay(), f"the delay of event '{id}'", may_draw=True)
        if delay and item.isSetTimeUnits():
            factor = element_units.time_factor(self._model, item, f"event '{id}'")
            delay = self._converted(id, delay, factor)
        level3 = self._model.getLevel() >= 3
        event = EventDefinition(
            id,
            trigger,
            assignments,
            delay,
            priority=self._math(item.getPriority(), f"the priority of '{id}'", may_draw=True),
            initially_true=not level3 or item.getTrigger().getInitialValue(),
            persistent=not level3 or item.getTrigger().getPersistent(),
            uses_trigger_values=item.getUseValuesFromTriggerTime(),
        )
        self._document.events.append(event)

    def _read_constraint(self, item: Any, position: int) -> None:
        label = f"'{item.getId()}'" if item.isSetId() else str(position)
        if condition := self._math(item, f"constraint {label}"):
            markup = libsbml.XMLNode.convertXMLNodeToString(item.getMessage()) or ""
            message = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())
            self._document.constraints.append(Constraint(label, condition, message))


def _has_content(reaction: Any) -> bool:
    """Level 3 Version 2 allows a reaction with neither species nor a rate, which means nothing."""
    has_law = reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()
    return bool(has_law or reaction.getNumReactants() or reaction.getNumProducts())


def _label(element: Any, position: int) -> str:
    id = element.getId()
    return f"{element.getElementName()} {f'{id!r}' if id else position}"


def _own_extent(reaction: Any) -> float | None:
    try:
        molecules = float(annotations_of(reaction)[annotations.EXTENT])
    except (KeyError, ValueError):
        return None
    return molecules if 0 < molecules < math.inf else None


def _duplicate(id: str) -> InputError:
    return InputError(f"the id '{id}' is defined twice. Rename one of the two.")


def _value(parameter: Any) -> float | None:
    return float(parameter.getValue()) if parameter.isSetValue() else None


def _initial_value(species: Any) -> float | None:
    if species.isSetInitialConcentration():
        return float(species.getInitialConcentration())
    return float(species.getInitialAmount()) if species.isSetInitialAmount() else None
