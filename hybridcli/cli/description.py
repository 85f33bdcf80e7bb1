"""What `inspect` reports, as data that JSON can hold."""

import math
from collections.abc import Iterable
from typing import Any

from hybridcli.ensemble.advice import advice
from hybridcli.ensemble.experiment import experiment
from hybridcli.ensemble.job import network_for, solver_options
from hybridcli.errors import HybridsimError, InputError
from hybridcli.model.conservation import conservation_laws
from hybridcli.model.expression import Expr
from hybridcli.model.moieties import Law, readable_laws
from hybridcli.model.network import LARGEST_EXACT_COUNT, Event, Network
from hybridcli.model.printing import formulas, shortest, simplified
from hybridcli.protocols.timers import with_timers
from hybridcli.settings import Settings, with_values
from hybridcli.solvers.partition.error_bound import error_bounds
from hybridcli.solvers.simulator import Simulator

Record = dict[str, Any]

_CONSERVATION_EFFORT = 2e6  # a few seconds


def describe(path: str, settings: Settings) -> Record:
    """A refused model is described as far as it can be."""
    report: Record = {"model": path, "notices": [], "refusals": []}
    try:
        model, settings = experiment(path, settings, report["notices"].append)
        try:
            network = network_for(model, settings)
        except InputError as error:
            report["refusals"] = str(error).splitlines()
            network = network_for(model, with_values(settings, method="ode"))
    except InputError as error:
        return report | {"refusals": report["refusals"] or str(error).splitlines()}
    report["notices"] += [*network.notices, *advice(model, settings, network)]
    if network.run_inputs or network.kept_starts:
        report["notices"].append("What differs from run to run is shown at a typical value.")
    regimes, averaged = _regimes(network, settings, report)
    return report | {
        "id": network.id,
        "time_unit": model.time_unit or None,
        "labels": dict(model.labels.replacements),
        "stochastic": network.stochastic,
        "molecules_per_unit": network.molecules_per_unit,
        "species": _species(network),
        "parameters": [
            {"id": item.id, "value": _finite(item.value)} for item in network.parameters
        ],
        "quantities": _quantities(network),
        "eps": settings.eps,
        "partition": _partition(settings),
        "channels": _channels(network, regimes, averaged),
        "delays": _delays(network),
        "rate_rules": _rate_rules(network),
        "events": _events(network),
        "t_start": settings.start_time,
        "stop": network.stop and _formulas(network, [network.stop])[0],
        "conservation_laws": _laws(network, report),
    }


def _formulas(network: Network, roots: Iterable[Expr]) -> list[str]:
    return formulas(network, simplified(roots))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _regimes(
    network: Network, settings: Settings, report: Record
) -> tuple[list[str | None], dict[int, float]]:
    """Each channel's at the start, and when a brief trial first averages it."""
    if network.stochastic and network.channels:
        try:
            simulator = Simulator(with_timers(network), solver_options(settings), [], runs=1)
            report["notices"] += simulator.notices
            averaged = simulator.first_averaged()
            return ["fast" if fast else "slow" for fast in simulator.initial_partition()], averaged
        except HybridsimError as error:
            report["refusals"].append(str(error))
    return [None] * len(network.channels), {}


def _species(network: Network) -> list[Record]:
    species = {id: item for id, item in network.observables.items() if item.is_species}
    discrete = {
        variable.id
        for variable in network.variables
        if variable.discrete and variable.initial <= LARGEST_EXACT_COUNT
    }
    forms = (form for x in species.values() for form in (x.counts, x.amounts, x.concentrations))
    values = map(_finite, network.at_start(forms))
    return [
        {
            "id": id,
            "name": item.name,
            "kind": "discrete" if id in discrete else _kind(item.counts),
            "count": next(values),
            "amount": next(values),
            "concentration": next(values),
        }
        for id, item in species.items()
    ]


def _kind(count: Expr) -> str:
    return "constant" if count.is_constant else "continuous"


def _quantities(network: Network) -> list[Record]:
    """What rules, events and draws set, other than species."""
    listed = {item.id for item in network.parameters} | {c.reaction for c in network.channels}
    values = {
        id: item.counts
        for id, item in network.observables.items()
        if id not in listed and not item.is_species
    }
    columns = (values, network.at_start(values.values()), _formulas(network, values.values()))
    return [
        {"id": id, "value": _finite(value), "formula": None if formula == id else formula}
        for id, value, formula in zip(*columns, strict=True)
    ]


def _partition(settings: Settings) -> str | None:
    if settings.method != "hybrid":
        return None
    return settings.partition if settings.fast is None else "static"


def _channels(
    network: Network, regimes: list[str | None], averaged: dict[int, float]
) -> list[Record]:
    channels = network.channels
    rates = [channel.rate for channel in channels]
    bounds = error_bounds(network) if network.stochastic else [math.nan] * len(channels)
    columns = (channels, _formulas(network, rates), network.at_start(rates), bounds, regimes)
    return [
        {
            "id": channel.id,
            "reaction": channel.reaction,
            "changes": _amounts(network, channel.changes),
            "reactants": _amounts(network, channel.reactants),
            "propensity": formula,
            "initial_propensity": _finite(rate),
            "upsilon": _finite(bound),
            "regime": regime,
            "averaged_from": averaged.get(k),
        }
        for k, (channel, formula, rate, bound, regime) in enumerate(zip(*columns, strict=True))
    ]


def _amounts(network: Network, pairs: tuple[tuple[int, Expr], ...]) -> dict[str, float | str]:
    """Numbers, or formulas where a stoichiometry varies."""
    return {
        network.variables[i].id: x.value if x.op == "number" else _formulas(network, [x])[0]
        for i, x in pairs
    }


def _delays(network: Network) -> list[Record]:
    durations = _formulas(network, (delay.duration for delay in network.delays))
    return [
        {
            "start": network.channels[x.start].id,
            "end": network.channels[x.end].id,
            "delay": duration,
        }
        for x, duration in zip(network.delays, durations, strict=True)
    ]


def _rate_rules(network: Network) -> list[Record]:
    rates = _formulas(network, (rule.rate for rule in network.rate_rules))
    return [
        {"variable": network.variables[rule.variable].id, "rate": rate}
        for rule, rate in zip(network.rate_rules, rates, strict=True)
    ]


def _events(network: Network) -> list[Record]:
    return [
        {
            "id": event.id,
            "trigger": _trigger(network, event),
            "divides": bool(event.division),
            "delay": event.delay and _formulas(network, [event.delay])[0],
            "assigns": [network.variables[i].id for i, _ in event.assignments],
        }
        for event in network.events
    ]


def _trigger(network: Network, event: Event) -> str:
    if not event.period:
        return _formulas(network, [event.trigger])[0]
    first, interval, last = (
        shortest(network.at_start([x])[0]) if x.is_constant else _formulas(network, [x])[0]
        for x in event.period
    )
    return f"every {interval} from {first}" + f" until {last}" * (last != "inf")


def _laws(network: Network, report: Record) -> list[Record]:
    basis = conservation_laws(network, _CONSERVATION_EFFORT)
    most_effort = len(network.channels) * len(network.variables) ** 2
    if not basis and most_effort > _CONSERVATION_EFFORT:
        report["notices"].append("In a network this large, conservation laws may go unfound.")
    return [_law(network, law) for law in readable_laws(basis)]


def _law(network: Network, law: Law) -> Record:
    variables = network.variables
    return {
        "weights": {variables[i].id: weight for i, weight in law.items()},
        "total": _finite(sum(weight * variables[i].initial for i, weight in law.items())),
    }
