"""From what a command names to a model and settings that need no other file."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.errors import InputError
from hybridcli.protocols.continuation import final_states
from hybridcli.protocols.sedml.catalogue import holds_experiments
from hybridcli.protocols.sedml.layer import model_and_task
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.results.stored.finished import open_finished
from hybridcli.sbml import Model
from hybridcli.settings import Settings, flag_of
from hybridcli.settings.run_table import RunTable


def experiment(
    source: Model | str | os.PathLike[str], settings: Settings, say: Callable[[str], None]
) -> tuple[Model, Settings]:
    """With the task and the states to start from read, and as many runs as the tables have."""
    if isinstance(source, Model) and settings.task is not None:
        if not holds_experiments(source.origin):
            raise InputError(f"--task: {source.origin} is only a model; give an archive or SED-ML")
        source = source.origin
    with SET_UP:
        if isinstance(source, Model):
            model = source
        else:
            model, settings = model_and_task(os.fspath(source), settings, say)
        if settings.start_from is not None and not isinstance(settings.start_from, RunTable):
            settings = replace(settings, start_from=_states(model, settings))
    return model, _with_runs(settings, say)


def note_default_end(settings: Settings, say: Callable[[str], None]) -> None:
    if settings.t_end is None and not settings.times:
        say(f"SBML has no end time, so t_end is {settings.default_end:g}; set it with --t-end")


def _states(model: Model, settings: Settings) -> RunTable:
    with ExitStack() as stack:
        results = settings.start_from
        if not isinstance(results, StoredEnsemble):
            results = stack.enter_context(open_finished(os.path.expanduser(results)))  # noqa: PTH111
        return final_states(results, cache_of(model).networks, settings)


def _with_runs(settings: Settings, say: Callable[[str], None]) -> Settings:
    """A result of one run is the start of any number."""
    sizes = {key: table.facts.get("runs", len(table)) for key, table in settings.tables.items()}
    if sizes.get("start_from") == 1:
        del sizes["start_from"]
    if sizes and not settings.is_given("runs"):
        if len(set(sizes.values())) > 1:
            raise InputError(
                f"--parameters has {sizes['parameters']:,} rows and --start-from has "
                f"{sizes['start_from']:,} runs; make them equal, or take the first with --runs"
            )
        return replace(settings, runs=min(sizes.values()))
    for key, size in sizes.items():
        if size < settings.runs:
            raise InputError(
                f"{flag_of(key)} has values for {size:,} runs, not for {settings.runs:,}; "
                "lower --runs, or leave it out"
            )
        if size > settings.runs:
            say(f"only the first {settings.runs:,} of the {size:,} runs in {flag_of(key)} are used")
    return replace(settings, runs=int(settings.runs)) if settings.tables else settings
