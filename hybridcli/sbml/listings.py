"""The parts of a model as its file gives them, for people to read."""

from collections.abc import Mapping
from typing import NamedTuple

from hybridcli.model.expression import Expr
from hybridcli.model.labels import Dimension, Labels, one_line, readable_names
from hybridcli.sbml.document import Document


class SpeciesEntry(NamedTuple):
    """A species, in the model's own units."""

    name: str
    compartment: str
    initial: float | None  # None where a formula gives it
    quantity: str  # whether `initial` is an amount or a concentration


class ParameterEntry(NamedTuple):
    """A global parameter, or a local one as `reaction.parameter`."""

    name: str
    value: float | None  # None where a formula gives it


class ReactionEntry(NamedTuple):
    """A reaction, with its equation in ids."""

    name: str
    equation: str


def labels_of(document: Document) -> Labels:
    quantities = {id: item.name for id, item in document.quantities.items()}
    reactions = {id: item.name for id, item in document.reactions.items()}
    places = {
        id: one_line(quantities[item.compartment]) or item.compartment
        for id, item in document.species.items()
    }
    # A reaction is often named after its product or its constant, and is not mistaken for it.
    replacements = readable_names(quantities, places) | readable_names(reactions, {})
    # A species comes first: only another species or an id makes its name ambiguous.
    species = {id: name * (id in places) for id, name in quantities.items()}
    replacements |= readable_names(species, places)
    for reaction, names in document.local_names.items():
        owner = replacements.get(reaction, reaction)
        local = readable_names(names, {}).items()
        replacements |= {f"{reaction}.{id}": f"{owner}.{name}" for id, name in local}
    ruled = document.rate_rules.keys() | document.assignment_rules.keys()
    never_negative = frozenset(document.species.keys() - ruled)
    dimensions = document.dimensions | {
        "counts": dict.fromkeys(document.species, Dimension("counts")),
        "rate": dict.fromkeys(document.reactions, Dimension("rate", document.rate_unit)),
    }
    names, title = quantities | reactions, one_line(document.name)
    return Labels(names, replacements, document.time_unit, never_negative, title, dimensions)


def species_of(document: Document) -> dict[str, SpeciesEntry]:
    return {
        id: SpeciesEntry(
            document.quantities[id].name,
            item.compartment,
            _stated_value(document, id),
            "concentration" if item.starts_as_concentration else "amount",
        )
        for id, item in document.species.items()
    }


def parameters_of(document: Document) -> dict[str, ParameterEntry]:
    return {
        id: ParameterEntry(item.name, _stated_value(document, id))
        for id, item in document.quantities.items()
        if item.kind in ("parameter", "local parameter")
    }


def reactions_of(document: Document) -> dict[str, ReactionEntry]:
    entries = {}
    for id, item in document.reactions.items():
        sides = _side(document, item.reactants), _side(document, item.products)
        entries[id] = ReactionEntry(item.name, (" <-> " if item.reversible else " -> ").join(sides))
    return entries


def _stated_value(document: Document, id: str) -> float | None:
    is_computed = id in document.initial_assignments or id in document.assignment_rules
    return None if is_computed else document.quantities[id].value


def _side(document: Document, counts: Mapping[str, Expr]) -> str:
    def coefficient(count: Expr) -> str:
        if count.op == "number":
            return "" if count.value == 1 else f"{count.value:g} "
        return f"{document.symbols.symbol(count).id} " if count.op == "variable" else "(formula) "

    return " + ".join(coefficient(count) + id for id, count in counts.items()) or "0"
