"""Events in terms of the network's variables."""

from hybridcli.model.expression import Expr, apply, captured, substitute, variable
from hybridcli.model.network import Event
from hybridcli.sbml.document import EventDefinition
from hybridcli.sbml.state import State


def build_event(state: State, event: EventDefinition) -> Event:
    resolve = state.resolve
    return Event(
        event.id,
        resolve(event.trigger),
        values=tuple(map(resolve, event.assignments.values())),
        assignments=tuple(_assignments(state, event).items()),
        delay=event.delay and resolve(event.delay),
        priority=event.priority and resolve(event.priority),
        initially_true=event.initially_true,
        persistent=event.persistent,
        uses_trigger_values=event.uses_trigger_values,
    )


def _assignments(state: State, event: EventDefinition) -> dict[int, Expr]:
    """A concentration is assigned at the size before the event; a change of size keeps amounts."""
    species = state.document.species
    assignments = {}
    for position, id in enumerate(event.assignments):
        value = captured(position)
        if state.held(id).aspect == "amount" and species[id].is_concentration:
            value = value * state.resolve(species[id].size)
        if id in state.discrete:
            value = apply("round", value * state.molecules(id))
        assignments[state.index[id]] = value
    return assignments | _diluted(state, assignments)


def _diluted(state: State, assignments: dict[int, Expr]) -> dict[int, Expr]:
    """New values of the variables that hold a concentration in a compartment that changes size."""
    species = state.document.species
    ids = [id for id in state.document.rate_rules if id in species and species[id].is_concentration]
    before = [state.resolve(species[id].size) for id in ids]
    after = substitute(before, {variable(i): value for i, value in assignments.items()})
    return {
        i: assignments.get(i, variable(i)) * old / new
        for i, old, new in zip((state.index[id] for id in ids), before, after, strict=True)
        if new is not old
    }
