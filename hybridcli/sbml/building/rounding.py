"""Starting amounts to whole molecules."""

import math

from hybridcli.errors import InputError
from hybridcli.model.network import LARGEST_EXACT_COUNT
from hybridcli.sbml.building.units import UnitConversion
from hybridcli.sbml.names import listing

_TOLERATED_SHIFT = 0.01
_ROUND_OFF = 1e-12
TRACE = 1e-12  # of the largest amount: less than this only stands for "nearly none"


class MissingScaleError(InputError):
    """Amounts that are no counts, and have no unit that would make them counts."""

    REMEDY = "Say how many molecules one unit is, for example --molecules-per-unit"


def rounding_notices(counts: dict[str, float], units: UnitConversion) -> list[str]:
    """What rounding does to the starting `counts` of discrete species, unless it is refused."""
    for id, count in counts.items():
        if not math.isfinite(count):
            raise InputError(f"species '{id}' starts at {count}. Correct it, or use --set.")
        if round(count) < 0:
            raise InputError(
                f"species '{id}' starts at {count:.6g} molecules, and a count cannot be negative. "
                "Correct it with --set, or use --method ode."
            )
    return _shift_notices(counts, units) + _size_notices(counts)


def _size_notices(counts: dict[str, float]) -> list[str]:
    if not (huge := [id for id, count in counts.items() if count > LARGEST_EXACT_COUNT]):
        return []
    return [f"Counts beyond 2^53 are not kept to the molecule, but as continuous: {listing(huge)}."]


def _shift_notices(counts: dict[str, float], units: UnitConversion) -> list[str]:
    shifts = {id: shift for id, count in counts.items() if (shift := _shift(count)) > _ROUND_OFF}
    if not shifts:
        return []
    # Editors declare items by default, also for shares of a population.
    least = max(map(abs, counts.values())) * TRACE
    doubted = units.undeclared | {id for id in units.items if least < counts.get(id, 0) < 1}
    if far := [id for id in shifts if id in doubted and shifts[id] > _TOLERATED_SHIFT]:
        worst = max(far, key=shifts.__getitem__)
        unit = "with no declared unit" if worst in units.undeclared else "items"
        raise MissingScaleError(
            f"species '{worst}' starts at {counts[worst]:.6g} {unit}, which is "
            f"too far from a whole number to be a molecule count. {MissingScaleError.REMEDY} "
            f"{_suggested_scale(counts):g}, or use --method ode."
        )
    worst = max(shifts, key=shifts.__getitem__)
    return [
        f"Starting amounts are rounded to whole molecules for {listing(shifts)}; {worst} moves "
        f"most, from {counts[worst]:.9g} to {round(counts[worst])}."
    ]


def _shift(count: float) -> float:
    if abs(count) < LARGEST_EXACT_COUNT and count != 0:
        return abs(round(count) - count) / abs(count)
    return 0.0


def _suggested_scale(amounts: dict[str, float]) -> float:
    """For the scarcest species. A trace is left out, lest it push the rest past exact counts."""
    sizes = [abs(amount) for amount in amounts.values()]
    least = max(sizes) * TRACE
    return power_of_ten_for(min(size for size in sizes if size >= least))


def power_of_ten_for(amount: float) -> float:
    """The least scale, from 1 up, that makes it 100 molecules."""
    exponent = math.ceil(2 - math.log10(amount))
    return float(f"1e{min(max(exponent, 0), 300)}")
