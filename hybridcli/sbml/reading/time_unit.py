"""The model's unit of time, as an axis shows it."""

import math
from typing import Any

from hybridcli.sbml.loading.declared_units import Measure, measure

_SYMBOLS = {
    1e-9: "ns",
    1e-6: "µs",
    1e-3: "ms",
    1: "s",
    60: "min",
    3600: "h",
    86400: "days",
    7 * 86400: "weeks",
    365.25 * 86400: "years",
}
_TOLERANCE = 1e-3  # a year is written in several ways


def time_unit(model: Any) -> str:
    """Empty unless declared: many models in minutes or hours leave Level 2's second in place."""
    is_redefined = model.getUnitDefinition("time") is not None
    id = model.getTimeUnits() if model.getLevel() >= 3 else "time" * is_redefined
    return time_symbol(measure(model, id) if id else None)


def time_symbol(found: Measure | None) -> str:
    if not found or found.dimensions != {"second": 1} or not 0 < found.size < math.inf:
        return ""
    for seconds, symbol in _SYMBOLS.items():
        if math.isclose(found.size, seconds, rel_tol=_TOLERANCE):
            return symbol
    return f"{found.size:g} s"
