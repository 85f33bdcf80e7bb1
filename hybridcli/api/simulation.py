"""`simulate`, from a model and settings to results."""

import logging
import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridcli.api.results import Results, as_results
from hybridcli.ensemble.ensemble import Ensemble, Notify
from hybridcli.ensemble.experiment import experiment, note_default_end
from hybridcli.ensemble.output import NUMBERED, Output
from hybridcli.ensemble.schedule import Progress
from hybridcli.errors import InputError
from hybridcli.results.contents.failures import bias_warning
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.contents.violations import notices_of
from hybridcli.results.files.kinds import STDOUT, companions_of, kind_of
from hybridcli.results.recording.recorder import Recorder
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.results.stored.finished import is_output, open_finished
from hybridcli.sbml import Model
from hybridcli.sbml.names import listing
from hybridcli.settings import Settings, load_settings
from hybridcli.version import __version__

if TYPE_CHECKING:
    from distributed import Client

_MOST_FINALS = 100  # points of a scan, for the closing table

PathLike = str | os.PathLike[str]
Source = Model | StoredEnsemble | PathLike


def simulate(
    model: Source,
    settings: Settings | None = None,
    *,
    config: PathLike | None = None,
    client: "Client | None" = None,
    on_notice: Notify | None = None,
    on_progress: Progress | None = None,
    **options: Any,
) -> Results:
    """Simulate an ensemble, into memory or into the file `out`.

    `options` are the keys of a config; they override `config`, which overrides `settings`.
    `out=True` names the file after the model. Given results, or the name of a result file, it
    repeats them from their provenance. `client` sends the work to a Dask cluster.

    `on_notice(text)` hears each notice once; by default they go to the logger `hybridcli`.
    `on_progress(done, total)` is called at least ten times a second, and may raise to cancel.
    """
    numbered = options.get("out") is True
    flags = options | {"out": None} if numbered else options
    stored = _provenance_of(model)
    settings = load_settings(config, flags, settings or stored_settings(model))
    out = settings.out or (NUMBERED if numbered else None)
    _check_output(out, settings)
    on_notice = on_notice or logging.getLogger("hybridcli").warning
    if stored and settings.task is not None:
        raise InputError("--task: results hold no tasks; give the archive or the SED-ML file")
    loaded, settings = experiment(_model_of(model), settings, on_notice)
    ensemble = Ensemble(loaded, settings, client=client, on_notice=on_notice)
    note_default_end(settings, ensemble.say)
    if stored and stored.releases != [__version__]:
        ensemble.say(
            f"the results are from hybridsim {' and '.join(stored.releases)}, and a run has the "
            "same values only under the release that made it"
        )
    if out is None:
        results = ensemble.collect(on_progress)
    elif out == STDOUT:
        results = _to_stdout(ensemble, settings, on_progress)
    else:
        results = _to_file(ensemble, Output(ensemble.provenance, settings), out, on_progress)
    ensemble.say(*notices_of(results.violations, results.provenance.total_runs))
    if results.failed_runs:
        warning = bias_warning(results.failed_runs, results.provenance.total_runs)
        ensemble.say(f"{warning}. {_where_failures_are(out and results.origin)}")
    return as_results(results)


def _where_failures_are(out: str | None) -> str:
    if out is None:
        return "`failures` in the results lists them."
    if out == STDOUT:
        return "To get the whole list, write to a file."
    if kind_of(out) == "hdf5":
        return f"{out} lists them, and `summary` or `export` with --out writes that list as CSV."
    return f"{companions_of(Path(out))['failures']} lists them."


def stored_settings(source: Source) -> Settings | None:
    """Those that repeat a result, without `out` and its like. None for a model."""
    stored = _provenance_of(source)
    return Settings(**stored.settings.to_dict()) if stored else None


def _provenance_of(source: Source) -> Provenance | None:
    if isinstance(source, StoredEnsemble):
        return source.provenance
    if isinstance(source, Model) or not is_output(source):
        return None
    with open_finished(source) as results:
        return results.provenance


def _model_of(source: Source) -> Model | PathLike:
    if stored := _provenance_of(source):
        return Model.from_text(stored.sbml, stored.model_name)
    assert not isinstance(source, StoredEnsemble)
    return source


def _check_output(out: str | None, settings: Settings) -> None:
    if settings.resume and out in (None, STDOUT):
        raise InputError("--resume carries on a file; name one with --out")
    kind = kind_of(out) if out and out != STDOUT else None
    if settings.compress and (out == STDOUT or kind == "csv"):
        raise InputError("--compress is for HDF5; to compress CSV, end its name in .csv.gz")


def _to_stdout(ensemble: Ensemble, given: Settings, on_progress: Progress | None) -> StoredEnsemble:
    from hybridcli.results.formats.csv_writer import CsvStream, FiringStream, to_stdout

    _warn_of_repeated_columns(ensemble)
    ensemble.prepare()
    if given.seed is None:
        ensemble.say(f"seed {ensemble.settings.seed}")
    if per_run := ensemble.provenance.per_run:
        ensemble.say(f"to get each run's {listing(per_run)}, write to a file")
    if given.divide:
        ensemble.say("to get the times of division, write to a file")
    stream = FiringStream if given.every_firing else CsvStream
    tally = ensemble.pour(stream(ensemble.provenance, to_stdout), on_progress)
    return ensemble.results(tally, STDOUT)


def _to_file(
    ensemble: Ensemble, output: Output, out: str, on_progress: Progress | None
) -> StoredEnsemble:
    with output.claim(out) as workspace:
        start = output.start(workspace)
        if isinstance(start, StoredEnsemble):
            ensemble.say(f"{workspace.out} is already finished")
            return start
        if not workspace.is_locked:
            ensemble.say(f"the file system of {workspace.out} has no locks; start only one writer")
        if kind_of(workspace.out) != "hdf5":
            _warn_of_repeated_columns(ensemble)
        if done := start.tally.done:
            ensemble.adopt(start.provenance.settings)
            ensemble.say(f"resuming {workspace.out} after {done:,} runs", *start.tally.notices)
        finals: dict[int, tuple[Array, Array]] = {}
        last_run = ensemble.settings.own_runs.stop
        with Recorder(workspace, start) as recorder:
            with closing(ensemble.batches(on_progress, done)) as batches:
                for batch in batches:
                    recorder.add(batch)
                    if batch.runs.stop == last_run and len(finals) < _MOST_FINALS:
                        finals[batch.point] = recorder.tally.final
            recorder.finish()
        return replace(open_finished(workspace.out), final=recorder.tally.final, finals=finals)


def _warn_of_repeated_columns(ensemble: Ensemble) -> None:
    for name in ("run", "time"):
        if name in ensemble.provenance.variables and not ensemble.settings.summary:
            ensemble.say(f"the CSV has two columns called {name}; the second is the model's")
