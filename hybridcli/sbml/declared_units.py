"""How many molecules a unit of a libsbml model stands for."""

import math
from collections import Counter
from typing import Any

import libsbml

from hybridcli.model.operations import OPERATIONS
from hybridcli.sbml.document import Unit

AVOGADRO = 6.02214076e23

_MOLECULES = {"mole": AVOGADRO, "avogadro": AVOGADRO, "item": 1.0}


def unit_named(model: Any, id: str) -> Unit | None:
    """None where nothing is declared, as with the implicit mole of Levels 1 and 2."""
    definition = model.getUnitDefinition(id) if id else None
    if definition is not None:
        return Unit(definition.getName() or id, _molecules_in(definition))
    return None if id in ("", "substance") else Unit(id, _MOLECULES.get(id))


def _molecules_in(definition: Any) -> float | None:
    molecules = 1.0
    dimensions: Counter[str] = Counter()
    for unit in definition.getListOfUnits():
        kind, exponent = libsbml.UnitKind_toString(unit.getKind()), unit.getExponentAsDouble()
        size = unit.getMultiplier() * float(f"1e{unit.getScale()}") * _MOLECULES.get(kind, 1.0)
        molecules *= OPERATIONS["pow"](size, exponent)
        if kind != "dimensionless":
            dimensions["substance" if kind in _MOLECULES else kind] += exponent
    is_substance = {kind: power for kind, power in dimensions.items() if power} == {"substance": 1}
    # Twelve digits, so that two spellings of one unit compare equal.
    return float(f"{molecules:.12g}") if is_substance and 0 < molecules < math.inf else None
