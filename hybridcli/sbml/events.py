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
    species = state.document.species
    values = {id: captured(i) for i, id in enumerate(event.assignments)}
    after = {variable(state.index[id]): values[id] for id in values if id not in species}
    assignments = {}
    for id, value in values.items():
        if state.held(id).aspect == "amount" and species[id].is_concentration:
            value = value * substitute([state.resolve(species[id].size)], after)[0]
        if id in state.discrete:
            value = apply("round", value * state.molecules(id))
        assignments[state.index[id]] = value
    # A change of size keeps amounts, so it moves the concentrations that are held as such.
    for id in state.document.rate_rules if after else ():
        if id in species and species[id].is_concentration and id not in values:
            size = state.resolve(species[id].size)
            (new_size,) = substitute([size], after)
            if new_size is not size:
                assignments[state.index[id]] = variable(state.index[id]) * size / new_size
    return assignments
