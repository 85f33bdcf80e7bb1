"""How many molecules each species' unit holds, and how many firings each reaction's."""

from collections import Counter, deque
from dataclasses import dataclass, replace

from hybridcli.model.expression import ONE
from hybridcli.sbml.building.resolver import Changes
from hybridcli.sbml.document import Document, Unit
from hybridcli.sbml.names import listing


@dataclass(frozen=True)
class UnitConversion:
    """From the model's units to molecules and firings."""

    molecules: dict[str, float]  # by species, in one of its substance units
    firings: dict[str, float]  # by reaction, in one unit of its extent
    undeclared: frozenset[str]  # species whose amounts are read as counts for want of a unit
    usual: float  # the commonest value of `molecules`
    notices: tuple[str, ...]
    items: frozenset[str] = frozenset()  # species whose declared unit is one molecule

    def magnified(self, factor: float) -> "UnitConversion":
        return replace(
            self,
            molecules={id: each * factor for id, each in self.molecules.items()},
            firings={id: each * factor for id, each in self.firings.items()},
            usual=self.usual * factor,
            items=self.items if factor == 1 else frozenset(),
        )


def convert_units(document: Document, changes: Changes, override: float | None) -> UnitConversion:
    return _as_written(document, changes, override).magnified(document.magnification)


def _as_written(document: Document, changes: Changes, override: float | None) -> UnitConversion:
    if override is not None:
        return UnitConversion(
            dict.fromkeys(document.species, override),
            dict.fromkeys(document.reactions, override),
            frozenset(),
            override,
            (f"One unit of substance is {override:.9g} molecules, as --molecules-per-unit says.",),
        )
    coupled = _coupled_species(document, changes)
    declared = _declared_molecules(document, changes, coupled)
    molecules = {id: declared.get(id, 1.0) for id in document.species}
    usual = Counter(molecules.values()).most_common(1)[0][0] if molecules else 1.0
    extent_unit = _molecules(document.extent_unit)
    extent = extent_unit or _molecules(document.substance_unit) or usual
    # SBML never converts between units: without a conversion factor, a unit of extent moves one
    # of the species' own units. The smallest of these then decides what one firing is.
    sizes = {reaction: {molecules[id] for id in ids} for reaction, ids in coupled.items()}
    firings = {
        id: min(sizes[id], default=reaction.extent or extent)
        for id, reaction in document.reactions.items()
    }
    unconverted = {id: item for id, item in document.reactions.items() if not item.is_converted}
    undeclared = [id for id in document.species if id not in declared]
    notices = _unit_notices(document, declared, undeclared)
    if mixed := [id for id in unconverted if len(sizes[id]) > 1]:
        notices.append(
            f"Species with different substance units and no conversion factor meet in "
            f"{listing(mixed)}, so one firing moves many molecules of some. If the units are "
            "mislabelled, give one for all with --molecules-per-unit."
        )
    extents = {id: item.extent or extent_unit for id, item in unconverted.items() if sizes[id]}
    if unlike := [id for id, own in extents.items() if own and firings[id] != own]:
        notices.append(
            f"The extent unit differs from that of the species in {listing(unlike)}, with no "
            "conversion factor. As in SBML, such a rate is read in the species' own unit."
        )
    items = frozenset(id for id, each in declared.items() if each == 1)
    return UnitConversion(molecules, firings, frozenset(undeclared), usual, tuple(notices), items)


def _molecules(unit: Unit | None) -> float | None:
    return unit.molecules if unit else None


def _coupled_species(document: Document, changes: Changes) -> dict[str, list[str]]:
    """By reaction, the species that it changes without a conversion factor."""
    coupled: dict[str, list[str]] = {reaction: [] for reaction in document.reactions}
    for id, reactions in changes.items():
        if document.species[id].conversion is ONE:
            for reaction in reactions:
                coupled[reaction].append(id)
    return coupled


def _declared_molecules(
    document: Document, changes: Changes, coupled: dict[str, list[str]]
) -> dict[str, float]:
    """A species with no usable unit takes that of the species it reacts with, or the extent's."""
    declared = {id: n for id, item in document.species.items() if (n := _molecules(item.unit))}
    pending = deque(declared)
    unvisited = dict(coupled)
    while pending:
        id = pending.popleft()
        for reaction in changes.get(id, {}) if document.species[id].conversion is ONE else ():
            for partner in unvisited.pop(reaction, ()):
                if partner not in declared:
                    declared[partner] = declared[id]
                    pending.append(partner)
    if extent := _molecules(document.extent_unit):
        return {id: extent for id, item in document.species.items() if not item.unit} | declared
    return declared


def _unit_notices(
    document: Document, declared: dict[str, float], undeclared: list[str]
) -> list[str]:
    notices = []
    groups: dict[float, list[str]] = {}
    for id, molecules in declared.items():
        groups.setdefault(molecules, []).append(id)
    for molecules, ids in groups.items():
        if molecules != 1:
            whose = "" if len(ids) == len(document.species) else f" of {listing(ids)}"
            notices.append(
                f"Amounts{whose} become molecules by the model's units: one unit of substance is "
                f"{molecules:.9g} molecules."
            )
    if undeclared:
        whose = f" of {listing(undeclared)}" if declared else ""
        units = [unit.id for id in undeclared if (unit := document.species[id].unit)]
        cause = "no substance unit is declared"
        if units:
            cause = f"their unit ({listing(units)}) is not a number of molecules"
        notices.append(
            f"Amounts{whose} are read as molecule counts, since {cause}; --molecules-per-unit "
            "gives another scale."
        )
    return notices
