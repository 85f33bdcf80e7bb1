"""Keeping what a submodel says about all its parts, which libsbml's flattening would lose.

A model's conversion factor and units go onto its own species and reactions beforehand.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import libsbml

from hybridcli.errors import InputError
from hybridcli.sbml.loading import annotations
from hybridcli.sbml.loading.annotations import annotate, annotations_of
from hybridcli.sbml.loading.declared_units import measure, unit_named

Key = tuple[int, str]  # a model's file, and its id there


class _Units(NamedTuple):
    """The molecules in the units that hold for a submodel; None where the top model's do."""

    substance: float | None = None
    extent: float | None = None


@dataclass
class _Definition:
    """A model, with the units that hold in each place where it is used."""

    model: Any
    uses: set[_Units] = field(default_factory=set)


def submodels_of(model: Any) -> list[Any]:
    comp = model.getPlugin("comp")
    return list(comp.getListOfSubmodels()) if comp else []


def preserve_meaning(top: Key, find: Callable[[int, str], tuple[Key, Any]]) -> None:
    """`find` gives the key and the model that an id in a file refers to."""
    root = find(*top)[1]
    definitions: dict[Key, _Definition] = {}
    other_time: set[str] = set()
    pending = [(top, root, _Units())]
    while pending:
        (file, _), parent, outer = pending.pop()
        for submodel in submodels_of(parent):
            key, model = find(file, submodel.getModelRef())
            units = _units_within(model, submodel, outer)
            definition = definitions.setdefault(key, _Definition(model))
            if units not in definition.uses:
                definition.uses.add(units)
                pending.append((key, model, units))
            if not submodel.isSetTimeConversionFactor() and _time_units_differ(parent, model):
                other_time.add(submodel.getId())
    _check_formulas(root)
    _hand_down_conversion_factor(root)
    for definition in definitions.values():
        _check_formulas(definition.model)
        _drop_empty_formulas(definition.model)
        _hand_down_conversion_factor(definition.model)
        _hand_down_units(definition, root)
        _rates_in_own_time(definition.model)
        for function in definition.model.getListOfFunctionDefinitions():
            if any(_calls(function.getMath())):
                annotate(function, annotations.LOCAL_ID, function.getId())
        for reaction in definition.model.getListOfReactions():
            if annotations.DELAY in annotations_of(reaction):
                annotate(reaction, annotations.IN_SUBMODEL, "")
    if other_time:
        annotate(root, annotations.OTHER_TIME_UNIT, " ".join(sorted(other_time)))


def rename_inner_calls(flat: Any) -> None:
    """libsbml renames a submodel's functions, but not where they call each other."""
    ids = {function.getId() for function in flat.getListOfFunctionDefinitions()}
    for function in flat.getListOfFunctionDefinitions():
        if local := annotations_of(function).get(annotations.LOCAL_ID):
            path = function.getId().removesuffix(local).split("__")[:-1]
            for call in _calls(function.getMath()):
                # One that was replaced is found in a model further out.
                names = ("__".join([*path[:n], call.getName()]) for n in range(len(path), 0, -1))
                call.setName(next(filter(ids.__contains__, names), call.getName()))


def _nodes(formula: Any) -> Iterator[Any]:
    pending = [] if formula is None else [formula]
    while pending:
        node = pending.pop()
        pending += map(node.getChild, range(node.getNumChildren()))
        yield node


def _calls(formula: Any) -> Iterator[Any]:
    return (node for node in _nodes(formula) if node.getType() == libsbml.AST_FUNCTION)


def _formulas(model: Any) -> list[Any]:
    listed = model.getListOfAllElements()  # which libsbml 5.20 cannot iterate over
    elements = map(listed.get, range(listed.getSize()))
    return [element.getMath() for element in elements if hasattr(element, "getMath")]


def _check_formulas(model: Any) -> None:
    """libsbml would crash on renaming a symbol or function that has no name."""
    for formula in _formulas(model):
        for node in _nodes(formula):
            is_named = node.getType() in (libsbml.AST_NAME, libsbml.AST_FUNCTION)
            if node.getType() == libsbml.AST_UNKNOWN or (is_named and not node.getName()):
                raise InputError(
                    f"a formula of the model '{model.getId()}' is not valid MathML. Correct it."
                )


def _drop_empty_formulas(model: Any) -> None:
    """They have no effect, and libsbml would crash on converting their time or extent."""
    for reaction in model.getListOfReactions():
        if _is_empty(reaction.getKineticLaw()):
            reaction.unsetKineticLaw()
    for event in model.getListOfEvents():
        if _is_empty(event.getDelay()):
            event.unsetDelay()
    for position in reversed(range(model.getNumRules())):
        if _is_empty(model.getRule(position)):
            model.removeRule(position)


def _is_empty(element: Any) -> bool:
    return element is not None and not element.isSetMath()


def _molecules(model: Any, id: str) -> float | None:
    unit = unit_named(model, id)
    return unit.molecules if unit else None


def _units_within(model: Any, submodel: Any, outer: _Units) -> _Units:
    substance = _molecules(model, model.getSubstanceUnits())
    extent = _molecules(model, model.getExtentUnits())
    return _Units(
        substance or extent or outer.substance,
        # With that factor, its rates are converted to the extent unit around it.
        outer.extent
        if submodel.isSetExtentConversionFactor()
        else extent or substance or outer.extent,
    )


def _time_units_differ(*models: Any) -> bool:
    outer, inner = (measure(model, model.getTimeUnits()) for model in models)
    return bool(outer and inner and outer != inner)


def _hand_down_conversion_factor(model: Any) -> None:
    if model.isSetConversionFactor():
        for species in model.getListOfSpecies():
            species.setConversionFactor(
                species.getConversionFactor() or model.getConversionFactor()
            )
        model.unsetConversionFactor()


def _hand_down_units(definition: _Definition, root: Any) -> None:
    """A unit that it takes from the models around it is kept only if they all agree."""
    model = definition.model
    substance, extent = (
        values[0] if len(set(values)) == 1 else None
        for values in zip(*definition.uses, strict=True)
    )
    unit = model.getSubstanceUnits()
    usual = _molecules(root, root.getSubstanceUnits())
    if substance != usual or (unit and _molecules(model, unit) is None):
        unit = unit or (_new_unit(model, substance) if substance else "")
        for species in model.getListOfSpecies() if unit else ():
            species.setSubstanceUnits(species.getSubstanceUnits() or unit)
    if extent and extent != (_molecules(root, root.getExtentUnits()) or usual):
        for reaction in model.getListOfReactions():
            annotate(reaction, annotations.EXTENT, repr(extent))


def _new_unit(model: Any, molecules: float) -> str:
    id = _unused("molecules", model.getUnitDefinition)
    definition = model.createUnitDefinition()
    definition.setId(id)
    unit = definition.createUnit()
    unit.initDefaults()
    unit.setKind(libsbml.UNIT_KIND_ITEM)
    unit.setMultiplier(molecules)
    return id


def _rates_in_own_time(model: Any) -> None:
    """rateOf(x) becomes rateOf(x) / rateOf(time), since libsbml rescales time but not rateOf."""
    functions = model.getListOfFunctionDefinitions()
    names = {item.getId() for item in functions if annotations.DERIVATIVE in annotations_of(item)}
    rates = [
        node
        for formula in _formulas(model)
        for node in _nodes(formula)
        if node.getType() == libsbml.AST_FUNCTION_RATE_OF
        or (node.getType() == libsbml.AST_FUNCTION and node.getName() in names)
    ]
    if not rates:
        return
    # A function stands in for the csymbol, around which libsbml silently skips its conversions.
    id = _unused("derivative", model.getElementBySId)
    function = model.createFunctionDefinition()
    function.setId(id)
    function.setMath(libsbml.parseL3Formula("lambda(x, NaN)"))
    annotate(function, annotations.DERIVATIVE, "")
    for node in reversed(rates):  # inner ones first, since an outer one frees what it holds
        rate = libsbml.parseL3Formula(f"{id}()")
        while node.getNumChildren():
            rate.addChild(node.getChild(0).deepCopy())
            node.removeChild(0, True)
        node.setType(libsbml.AST_DIVIDE)
        node.addChild(rate)
        node.addChild(libsbml.parseL3Formula(f"{id}(time)"))


def _unused(id: str, look_up: Callable[[str], Any]) -> str:
    while look_up(id) is not None:
        id += "_"
    return id
