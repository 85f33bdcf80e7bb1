"""A task's settings, beneath those that the user gives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.protocols.sedml.catalogue import choose, described, entries_of, holds_experiments
from hybridcli.sbml import Model, read_model
from hybridcli.sbml.model import blaming
from hybridcli.settings import Settings, values

_TIMES = ("t_end", "points", "times")


def model_and_task(
    path: str, settings: Settings, say: Callable[[str], None]
) -> tuple[Model, Settings]:
    """The model in a file, with what its chosen task adds to the settings."""
    if settings.task is None:
        entries = []
        with suppress(InputError):  # an archive's model is of use without its SED-ML
            entries = entries_of(path) if holds_experiments(path) else []
        if not entries or entries[0].document.archive:
            if entries:
                say(f"{path} has SED-ML tasks, which --task runs: {described(entries)}")
            return read_model(path), settings
        if len(entries) > 1:
            raise InputError(f"{path}: choose one of its tasks with --task: {described(entries)}")
    else:
        with blaming(path):
            entries = entries_of(path)
    with blaming(path):
        entry = choose(entries, settings.task or "0")

    from hybridcli.protocols.sedml.task import Task  # loads libsbml

    task = Task(entry, path, settings.quantity if settings.is_given("quantity") else None)
    end = task.end
    if task.points == 1 and task.first < end and not any(map(settings.is_given, _TIMES)):
        end = task.first
        task.notices.append(f"It has no steps, so its one output is at outputStartTime, {end:g}.")
    offered = task.settings | _times(settings, task.start, task.first, end, task.points)
    if not settings.is_given("method") and "method" not in offered:
        raise UnsupportedModelError(
            f"{path}: task '{task.id}': its algorithm {task.algorithm} is not supported. "
            "Choose one with --method."
        )
    if (settings.method if settings.is_given("method") else offered["method"]) == "ode":
        offered |= task.ode_settings
    taken = {
        key: value
        for key, value in offered.items()
        if value is not None and not settings.is_given(key)
    }
    if "times" in taken:  # which hold the user's number of points
        taken["points"] = None
    chosen = {*settings.set, *(settings.parameters.ids if settings.parameters else ())}
    scan = {id: axis for id, axis in offered.get("scan", {}).items() if id not in chosen}
    taken["scan"] = scan | dict(settings.scan)
    formulas = {id: x for id, x in offered["set"].items() if id not in {*chosen, *settings.scan}}
    taken["set"] = formulas | dict(settings.set)
    taken["define"] = offered.get("define", {}) | dict(settings.define)
    if "select" in taken:
        taken["select"] += tuple(settings.define)
    if settings.tables:  # whose rows give the runs
        taken.pop("runs", None)
    settings = replace(settings, task=None, **taken)
    say(
        f"Task {task.id}, written for {task.algorithm}, runs with --method {settings.method} and "
        f"--quantity {settings.quantity}. {' '.join(task.notices)}".strip()
    )
    return task.model, settings


def _times(given: Settings, start: float, first: float, end: float, points: int) -> dict[str, Any]:
    """Each flag replaces its own part of the time course."""
    begins_elsewhere = given.t_start is not None or given.start_from is not None
    offered: dict[str, Any] = {} if begins_elsewhere else {"t_start": start or None}
    end, points = end if given.t_end is None else given.t_end, given.points or points
    if given.times:
        return offered
    if points < 2 or first == end:
        return offered | {"times": (end,)}
    if begins_elsewhere or not start < first < end:
        return offered | {"t_end": end, "points": points}
    return offered | {"times": values.evenly_spaced(first, end, points)}
