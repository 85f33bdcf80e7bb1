"""Events in terms of the network's variables."""

from dataclasses import replace

from hybridcli.model.draw_means import mean_of
from hybridcli.model.expression import (
    ONE,
    Expr,
    apply,
    captured,
    draw,
    fold,
    substitute,
    variable,
    variables_in,
    with_args,
)
from hybridcli.model.network import Division, Event
from hybridcli.sbml.building.layout import VariableLayout
from hybridcli.sbml.document import DivisionDefinition, EventDefinition


def build_event(layout: VariableLayout, event: EventDefinition, stochastic: bool) -> Event:
    resolve, assignments = layout.resolve, _assignments(layout, event)
    if event.division and stochastic:
        assignments |= _shared_out(layout, event.division)
    return Event(
        event.id,
        resolve(event.trigger),
        values=tuple(map(resolve, event.assignments.values())),
        assignments=tuple(assignments.items()),
        delay=event.delay and resolve(event.delay),
        priority=event.priority and resolve(event.priority),
        initially_true=event.initially_true,
        persistent=event.persistent,
        uses_trigger_values=event.uses_trigger_values,
        period=event.period and tuple(map(resolve, event.period)),
        division=Division(()) if event.division else None,
    )


def _shared_out(layout: VariableLayout, division: DivisionDefinition) -> dict[int, Expr]:
    """Each molecule stays with a chance of one half. A fraction of one is halved."""
    assignments = {}
    for site, id in enumerate(sorted(division.shared)):
        i, is_count = layout.index[id], id in layout.discrete
        molecules = ONE if is_count else layout.molecules(id)
        count = variable(i) * molecules
        whole = apply("round", count)
        kept = apply("abs", draw("draw_binomial", site, whole, 0.5))
        assignments[i] = (
            kept if is_count else apply("max", kept + (count - whole) / 2, 0) / molecules
        )
    return assignments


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
