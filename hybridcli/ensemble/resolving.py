"""From settings as they were given to those that are stored: ids for names, and no defaults."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

from hybridcli.errors import InputError
from hybridcli.model.expression import Expr, walk
from hybridcli.model.network import Network
from hybridcli.sbml import resolve_id
from hybridcli.settings import Settings
from hybridcli.settings.definition import DEFAULT_POINTS, DEFAULT_TIMELINES

_SEED_BYTES = 6  # short enough to type, and exact in any JSON reader


def resolved(settings: Settings, network: Network) -> Settings:
    """Equal jobs have equal settings, however they were written and in every release."""
    by_default = 0 if settings.summary else DEFAULT_TIMELINES
    return replace(
        settings,
        t_start=settings.t_start if settings.start_from else settings.t_start or None,
        seed=int.from_bytes(os.urandom(_SEED_BYTES)) if settings.seed is None else settings.seed,
        t_end=None if settings.times else settings.end_time,
        points=None if settings.times else settings.points or DEFAULT_POINTS,
        timelines=by_default if settings.timelines is None else settings.timelines,
        select=settings.select and selected_ids(network, settings.select),
        set={resolve_id(network, name): value for name, value in settings.set.items()},
        scan={resolve_id(network, name): values for name, values in settings.scan.items()},
    )


def selected_ids(network: Network, items: Sequence[str]) -> tuple[str, ...]:
    """Each once. A name such as `fructose 1,6-bisphosphate` arrives cut at its commas."""
    cut_names = {
        tuple(part.strip() for part in each.name.split(",")): each.name
        for each in network.observables.values()
        if "," in each.name
    }
    ids, start = [], 0
    while start < len(items):
        fitting = [parts for parts in cut_names if tuple(items[start:][: len(parts)]) == parts]
        parts = max(fitting, key=len, default=())
        if all(part in network.observables for part in parts):  # ids come before names
            ids.append(resolve_id(network, items[start]))
            start += 1
        else:
            ids.append(resolve_id(network, cut_names[parts]))
            start += len(parts)
    return tuple(dict.fromkeys(ids))


def default_selection(
    network: Network, origin: str, defined: Iterable[str] = ()
) -> tuple[str, ...]:
    """The species, or without any whatever else changes; and what is halved or `defined`."""
    observables = network.observables
    names = [name for name, each in observables.items() if each.is_species]
    names = names or [name for name, each in observables.items() if _varies(each.counts)]
    if not (names := names or list(observables)):
        raise InputError(f"{origin}: the model is empty; add a species or a parameter to record")
    divisions = (event for event in network.events if event.division)
    halved = [network.variables[i].id for event in divisions for i, _ in event.assignments]
    return tuple(dict.fromkeys([*names, *halved, *defined]))


def _varies(expression: Expr) -> bool:
    return any(node.op in ("variable", "time") for node in walk([expression]))
