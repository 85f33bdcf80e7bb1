"""Events in terms of the network's variables."""

from dataclasses import replace

from hybridcli.model.draw_means import mean_of
from hybridcli.model.expression import (
    Expr,
    apply,
    captured,
    fold,
    substitute,
    variable,
    variables_in,
    with_args,
)
from hybridcli.model.network import Event
from hybridcli.sbml.building.layout import VariableLayout
from hybridcli.sbml.document import EventDefinition


def build_event(layout: VariableLayout, event: EventDefinition) -> Event:
    resolve = layout.resolve
    return Event(
        event.id,
        resolve(event.trigger),
        values=tuple(map(resolve, event.assignments.values())),
        assignments=tuple(_assignments(layout, event).items()),
        delay=event.delay and resolve(event.delay),
        priority=event.priority and resolve(event.priority),
        initially_true=event.initially_true,
        persistent=event.persistent,
        uses_trigger_values=event.uses_trigger_values,
    )


def without_molecular_draws(layout: VariableLayout, event: Event) -> Event:
    """The rate equations have no molecules for binomial(X, p) to pick among, so it is X·p."""
    document = layout.document
    flowing = {i for id, i in layout.index.items() if id in document.species}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = with_args(node, args)
        is_molecular = node.op == "draw_binomial" and variables_in(args[0]) & flowing
        return mean_of(node) if is_molecular else node

    if not any("draw" in value.kinds for value in event.values):
        return event
    return replace(event, values=tuple(fold(event.values, visit)))


def _assignments(layout: VariableLayout, event: EventDefinition) -> dict[int, Expr]:
    """A concentration is assigned at the size before the event; a change of size keeps amounts."""
    species = layout.document.species
    assignments = {}
    for position, id in enumerate(event.assignments):
        value = captured(position)
        if layout.document.held(id).aspect == "amount" and species[id].is_concentration:
            value = value * layout.resolve(species[id].size)
        if id in layout.discrete:
            value = apply("round", value * layout.molecules(id))
        assignments[layout.index[id]] = value
    return assignments | _diluted(layout, assignments)


def _diluted(layout: VariableLayout, assignments: dict[int, Expr]) -> dict[int, Expr]:
    """New values of the variables that hold a concentration in a compartment that changes size."""
    species = layout.document.species
    ids = [
        id for id in layout.document.rate_rules if id in species and species[id].is_concentration
    ]
    before = [layout.resolve(species[id].size) for id in ids]
    after = substitute(before, {variable(i): value for i, value in assignments.items()})
    return {
        i: assignments.get(i, variable(i)) * old / new
        for i, old, new in zip((layout.index[id] for id in ids), before, after, strict=True)
        if new is not old
    }
