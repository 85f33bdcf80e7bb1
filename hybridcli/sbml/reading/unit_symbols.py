"""The units that a model declares, as an axis shows them, if they have a usual symbol."""

import math
from collections.abc import Iterable
from typing import Any

from hybridcli.model.labels import Dimension
from hybridcli.sbml.avogadro import AVOGADRO
from hybridcli.sbml.loading.declared_units import Measure, measure
from hybridcli.sbml.reading.time_unit import time_symbol, time_unit

_PREFIXES = {"": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18}
_LITRE = 1e-3  # in cubic metres
_TOLERANCE = 1e-4  # Avogadro's number is written in several ways
_IMPLICIT = ("substance", "time", "volume", "area", "length")
_SIZES = {1: "length", 2: "area", 3: "volume"}
_SYMBOLS = {  # by the powers of item and metre: the symbol, and its size
    (1, 0): ("mol", AVOGADRO),
    (0, 3): ("L", _LITRE),
    (1, -3): ("M", AVOGADRO / _LITRE),
}


def dimensions_of(model: Any) -> dict[str, dict[str, Dimension]]:
    """By the quantity in which species are recorded, or by `size` or `parameter`; then by id."""
    is_level_3 = model.getLevel() >= 3
    usual = model.getSubstanceUnits() if is_level_3 else "substance"
    found: dict[str, dict[str, Dimension]] = {
        key: {} for key in ("amounts", "concentrations", "size", "parameter")
    }
    for item in model.getListOfCompartments():
        kind = _SIZES.get(item.getSpatialDimensionsAsDouble(), "size")
        unit = _declared(model, _size_unit(model, item))
        found["size"][item.getId()] = Dimension(kind, _symbol(unit))
    for item in model.getListOfParameters():
        unit = _declared(model, item.getUnits())
        found["parameter"][item.getId()] = Dimension("value", _parameter_symbol(model, unit))
    for item in model.getListOfSpecies():
        amount = _declared(model, item.getSubstanceUnits() or usual)
        found["amounts"][item.getId()] = Dimension("amount", _symbol(amount))
        unit_symbol = _concentration_symbol(model, item, amount)
        found["concentrations"][item.getId()] = Dimension("concentration", unit_symbol)
    return found


def rate_unit(model: Any, amounts: Iterable[Dimension]) -> str:
    """A rate is read in its species' unit, so the extent's holds only if they all share it."""
    is_level_3 = model.getLevel() >= 3
    extent = _symbol(_declared(model, model.getExtentUnits() if is_level_3 else "substance"))
    is_shared = all(each.unit == extent for each in amounts)
    return f"{extent}/{time}" if extent and is_shared and (time := _per(model)) else ""


def _declared(model: Any, id: str) -> Measure | None:
    """Many models leave the defaults of Level 2 in place, and mean other units."""
    if not id or (id in _IMPLICIT and model.getUnitDefinition(id) is None):
        return None
    return measure(model, id)


def _size_unit(model: Any, compartment: Any) -> str:
    kind = _SIZES.get(compartment.getSpatialDimensionsAsDouble(), "")
    if kind and model.getLevel() >= 3:
        kind = getattr(model, f"get{kind.title()}Units")()
    return str(compartment.getUnits() or kind)


def _concentration_symbol(model: Any, species: Any, amount: Measure | None) -> str:
    compartment = model.getCompartment(species.getCompartment())
    if amount is None or compartment is None or compartment.getSpatialDimensionsAsDouble() == 0:
        return ""
    id = species.getSpatialSizeUnits() or _size_unit(model, compartment)
    size = _declared(model, id)
    if id == "volume" and amount.is_molar and model.getLevel() < 3:
        size = measure(model, id)  # to declare nanomoles and leave the litre is how nM is written
    if size is None or amount.dimensions != {"item": 1} or size.dimensions != {"metre": 3}:
        return ""
    if not size.size > 0:
        return ""
    molar = _symbol(Measure(amount.size / size.size, {"item": 1, "metre": -3}, amount.is_molar))
    above, below = _symbol(amount), _symbol(size)
    return molar or (f"{above}/{below}" if above and below else "")


def _parameter_symbol(model: Any, unit: Measure | None) -> str:
    if unit is None:
        return ""
    if unit.dimensions == {"second": 1}:
        return time_symbol(unit)
    if unit.dimensions.get("second") != -1:
        return _symbol(unit)
    if not (per := _per(model)):
        return ""
    time = measure(model, model.getTimeUnits() if model.getLevel() >= 3 else "time")
    rest = {kind: power for kind, power in unit.dimensions.items() if kind != "second"}
    size = unit.size * (time.size if time else math.nan)
    if not rest:
        return f"1/{per}" if math.isclose(size, 1, rel_tol=_TOLERANCE) else ""
    above = _symbol(Measure(size, rest, unit.is_molar))
    return above and f"{above}/{per}"


def _per(model: Any) -> str:
    """The unit of time, as a denominator."""
    unit = time_unit(model)
    return f"({unit})" if " " in unit else unit.removesuffix("s") if len(unit) > 3 else unit


def _symbol(unit: Measure | None) -> str:
    """Of an amount, a volume or a concentration."""
    if unit is None or unit.dimensions.keys() - {"item", "metre"}:
        return ""
    powers = unit.dimensions.get("item", 0), unit.dimensions.get("metre", 0)
    if powers == (1, 0) and unit.size == 1:
        return "molecules"
    for each, (symbol, size) in _SYMBOLS.items():
        for prefix, factor in _PREFIXES.items():
            if each == powers and math.isclose(unit.size, factor * size, rel_tol=_TOLERANCE):
                return prefix + symbol
    return ""
