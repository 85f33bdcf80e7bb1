"""A model and the settings that bear on its meaning, to a `Network`."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

from hybridcli.errors import InputError
from hybridcli.model.expression import ONE, variable
from hybridcli.model.network import Check, Network, Observable, RateRule
from hybridcli.model.tracing import Tape
from hybridcli.sbml.building.channels import StochasticChannels, deterministic_channels
from hybridcli.sbml.building.delays import with_delays
from hybridcli.sbml.building.events import build_event, without_molecular_draws
from hybridcli.sbml.building.initial_values import InitialValues
from hybridcli.sbml.building.layout import VariableLayout
from hybridcli.sbml.building.resolver import net_changes
from hybridcli.sbml.building.units import convert_units
from hybridcli.sbml.document import Document, Reaction
from hybridcli.sbml.model import Model, blaming, document_of
from hybridcli.sbml.names import listing

_MOST_ASSEMBLIES = 8


class _Assembly(NamedTuple):
    """A network without its own variables and parameters, and what it assumed of them."""

    shape: object
    tape: Tape
    network: Network  # has the variables, parameters and notices that assembling added


def build_network(
    model: Model,
    *,
    stochastic: bool,
    overrides: Mapping[str, float] = {},
    molecules_per_unit: float | None = None,
    combinatorial: bool = False,
) -> Network:
    """`overrides` are by id or unique name; `combinatorial` rewrites X^2 to X(X-1)."""
    return NetworkBuilder(model).build(stochastic, overrides, molecules_per_unit, combinatorial)


class NetworkBuilder:
    """Builds the networks of one model. Values are worked out anew, and reactions seldom."""

    def __init__(self, model: Model, document: Document | None = None) -> None:
        """A `document` stands in for the model's own."""
        self._name, self._origin = model.name, model.origin
        with blaming(model.origin):
            self._document = document or document_of(model.text)
            self._changes = net_changes(self._document)
        self._conversion = lru_cache(maxsize=2)(
            partial(convert_units, self._document, self._changes)
        )
        self._assemblies: deque[_Assembly] = deque(maxlen=_MOST_ASSEMBLIES)

    def build(
        self,
        stochastic: bool,
        overrides: Mapping[str, float],
        molecules_per_unit: float | None,
        combinatorial: bool,
        typical_inputs: Sequence[float] = (),
    ) -> Network:
        if molecules_per_unit is not None and not 0 < molecules_per_unit < math.inf:
            raise InputError(
                f"--molecules-per-unit is {molecules_per_unit}. Give a positive number."
            )
        document, changes = self._document, self._changes
        with blaming(self._origin):
            start = InitialValues(document, changes, overrides)
            conversion = self._conversion(molecules_per_unit)
            layout = VariableLayout(
                document, changes, start, conversion, stochastic, typical_inputs
            )
            for condition, error in document.requirements:
                if not layout.typical(start(condition)):
                    raise InputError(error)
            notices = [*document.notices, *start.notices(), *conversion.notices, *layout.notices]
            notices += _override_notices(layout, start)
            variables, parameters = tuple(layout.variables), tuple(layout.parameters)
            rest = self._assembled(layout, stochastic, molecules_per_unit, combinatorial)
        return replace(
            rest,
            variables=variables + rest.variables,
            parameters=parameters + rest.parameters,
            notices=(*notices, *rest.notices),
        )

    def _assembled(
        self, layout: VariableLayout, stochastic: bool, scale: float | None, combinatorial: bool
    ) -> Network:
        layout_shape, numbers = layout.take_apart()
        shape = (stochastic, scale, combinatorial, layout_shape)
        for assembly in self._assemblies:
            if assembly.shape == shape and assembly.tape.replay(numbers) is not None:
                return assembly.network
        tape, known, held = Tape(numbers), len(layout.parameters), len(layout.variables)
        layout.put_numbers(tape.inputs)
        with tape.recording():
            whole = _assemble(self._document.id or self._name, layout, stochastic, combinatorial)
        rest = replace(whole, variables=whole.variables[held:], parameters=whole.parameters[known:])
        self._assemblies.appendleft(_Assembly(shape, tape, rest))
        return rest


def _assemble(id: str, layout: VariableLayout, stochastic: bool, combinatorial: bool) -> Network:
    document, notices = layout.document, []
    rules = [
        RateRule(layout.index[id], layout.resolve(rate))
        for id, rate in document.rate_rules.items()
        if id in layout.index
    ]
    events = [build_event(layout, event, stochastic) for event in document.events]
    checks: list[Check] = []
    constraints = [replace(x, condition=layout.resolve(x.condition)) for x in document.constraints]
    if stochastic:
        built = StochasticChannels(layout, rules, events, combinatorial)
        channels = built.channels
        checks += built.checks
        notices = _computed_rounding_notices(layout) + built.notices()
    else:
        channels = deterministic_channels(layout)
        drawing, events = events, [without_molecular_draws(layout, event) for event in events]
        if changed := [new.id for old, new in zip(drawing, events, strict=True) if old != new]:
            notices.append(
                "The rate equations have no single molecules, so a binomial draw from a species "
                f"takes its mean in: {listing(changed)}."
            )
    observables = _observables(layout)  # may add parameters
    network = Network(
        id,
        stochastic,
        tuple(layout.variables),
        tuple(layout.parameters),
        tuple(channels),
        tuple(rules),
        tuple(events),
        tuple(checks),
        tuple(layout.random_start),
        observables,
        layout.conversion.usual,
        tuple(notices),
        layout.run_inputs,
        layout.kept_starts,
        tuple(constraints),
        document.stop and layout.resolve(document.stop),
    )
    return with_delays(network, layout)


def _observables(layout: VariableLayout) -> dict[str, Observable]:
    document = layout.document
    observables = {id: _species_observable(layout, id) for id in document.species}
    for id, item in (document.quantities | document.reactions).items():
        if id not in observables:
            value = layout.resolve(item.law if isinstance(item, Reaction) else document.value(id))
            if document.magnification != 1:
                value = layout.resolve(document.shown(id, ""))
            observables[id] = Observable(value, value, value, item.name)
    for id, formula in document.definitions.items():
        value = layout.resolve(formula)
        observables[id] = Observable(value, value, value)
    return observables


def _species_observable(layout: VariableLayout, id: str) -> Observable:
    document, species = layout.document, layout.document.species[id]
    amount = layout.resolve(document.amount(id))
    concentration = document.amount(id) / species.size
    return Observable(
        variable(layout.index[id]) if id in layout.discrete else amount * layout.molecules(id),
        amount if document.magnification == 1 else amount * document.magnification,
        layout.resolve(document.value(id) if species.is_concentration else concentration),
        document.quantities[id].name,
        is_species=True,
    )


def _computed_rounding_notices(layout: VariableLayout) -> list[str]:
    ids = [layout.variables[index].id for index, _ in layout.random_start]
    ids = [id for id in ids if id not in layout.document.resumed]
    ids += [id for x in layout.document.events if not x.division for id in x.assignments]
    if rounded := [id for id in ids if id in layout.discrete]:
        species = listing(rounded)
        sources = "events, draws or tables" if layout.run_inputs else "events assign or draws"
        return [f"What {sources} give is rounded to whole molecules for {species}."]
    return []


def _override_notices(layout: VariableLayout, start: InitialValues) -> list[str]:
    """Say how a species' new value was read, wherever it is not simply its count."""
    notices = []
    for id in filter(layout.document.species.__contains__, start.overrides):
        size = layout.document.species[id].size
        is_concentration = start.is_given_as_concentration(id) and size is not ONE
        if (is_concentration and start(size) is not ONE) or layout.conversion.molecules[id] != 1:
            meaning = "a concentration" if is_concentration else "an amount"
            notices.append(f"The value set for {id} is read as {meaning} in the model's units.")
    return notices
