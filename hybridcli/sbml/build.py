"""A model and the settings that bear on its meaning, to a `Network`."""

import math
from collections.abc import Mapping

from hybridcli.errors import InputError
from hybridcli.model.expression import ONE, variable
from hybridcli.model.network import Check, Network, Observable, RateRule
from hybridcli.sbml.channels import StochasticChannels, deterministic_channels
from hybridcli.sbml.document import Constraint
from hybridcli.sbml.events import build_event
from hybridcli.sbml.model import Model, blaming, document_of
from hybridcli.sbml.names import listing
from hybridcli.sbml.positivity import Positivity
from hybridcli.sbml.scope import net_changes
from hybridcli.sbml.start import Start
from hybridcli.sbml.state import State
from hybridcli.sbml.units import convert_units


def build_network(
    model: Model,
    *,
    stochastic: bool,
    overrides: Mapping[str, float] = {},
    molecules_per_unit: float | None = None,
    combinatorial: bool = False,
) -> Network:
    """`overrides` are by id or unique name; `combinatorial` rewrites X^2 to X(X-1)."""
    if molecules_per_unit is not None and not 0 < molecules_per_unit < math.inf:
        raise InputError(f"--molecules-per-unit is {molecules_per_unit}. Give a positive number.")
    with blaming(model.origin):
        document = document_of(model.text)
        changes = net_changes(document)
        start = Start(document, changes, overrides)
        conversion = convert_units(document, changes, molecules_per_unit)
        state = State(document, changes, start, conversion, stochastic)
        notices = [*document.notices, *start.notices(), *conversion.notices, *state.notices]
        notices += _override_notices(state, start)
        return _assemble(document.id or model.name, state, stochastic, combinatorial, notices)


def _assemble(
    id: str, state: State, stochastic: bool, combinatorial: bool, notices: list[str]
) -> Network:
    document = state.document
    rules = [
        RateRule(state.index[id], state.resolve(rate))
        for id, rate in document.rate_rules.items()
        if id in state.index
    ]
    events = [build_event(state, event) for event in document.events]
    checks = [_check(state, constraint) for constraint in document.constraints]
    if stochastic:
        built = StochasticChannels(state, Positivity(state, rules, events), combinatorial)
        channels = built.channels
        checks += built.checks
        notices = notices + _computed_rounding_notices(state) + built.notices()
    else:
        channels = deterministic_channels(state)
    observables = _observables(state)  # may add parameters
    return Network(
        id,
        stochastic,
        tuple(state.variables),
        tuple(state.parameters),
        tuple(channels),
        tuple(rules),
        tuple(events),
        tuple(checks),
        tuple(state.random_start),
        observables,
        state.conversion.usual,
        tuple(notices),
    )


def _check(state: State, constraint: Constraint) -> Check:
    detail = f": {constraint.message}" if constraint.message else "."
    return Check(
        state.resolve(constraint.condition), f"Constraint {constraint.label} was violated{detail}"
    )


def _observables(state: State) -> dict[str, Observable]:
    document = state.document
    observables = {id: _species_observable(state, id) for id in document.species}
    for id, item in (document.quantities | document.reactions).items():
        if id not in observables:
            value = state.resolve(document.value(id))
            observables[id] = Observable(value, value, value, item.name)
    return observables


def _species_observable(state: State, id: str) -> Observable:
    document, species = state.document, state.document.species[id]
    amount = state.resolve(document.amount(id))
    concentration = document.amount(id) / species.size
    return Observable(
        variable(state.index[id]) if id in state.discrete else amount * state.molecules(id),
        amount,
        state.resolve(document.value(id) if species.is_concentration else concentration),
        document.quantities[id].name,
        is_species=True,
    )


def _computed_rounding_notices(state: State) -> list[str]:
    ids = [state.variables[index].id for index, _ in state.random_start]
    ids += [id for event in state.document.events for id in event.assignments]
    if rounded := [id for id in ids if id in state.discrete]:
        species = listing(rounded)
        return [f"What events assign or draws give is rounded to whole molecules for {species}."]
    return []


def _override_notices(state: State, start: Start) -> list[str]:
    """Say how a species' new value was read, wherever it is not simply its count."""
    notices = []
    for id in filter(state.document.species.__contains__, start.overrides):
        size = start(state.document.species[id].size)
        is_concentration = start.is_given_as_concentration(id) and size is not ONE
        if is_concentration or state.conversion.molecules[id] != 1:
            meaning = "a concentration" if is_concentration else "an amount"
            notices.append(f"The value set for {id} is read as {meaning} in the model's units.")
    return notices
