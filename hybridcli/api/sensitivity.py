"""`sensitivity`, from a model and settings to the derivatives of its statistics."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hybridcli.analysis.targets import read_at
from hybridcli.api.answers import (
    Notices,
    as_data_frame,
    check_output,
    figure_target,
    finite_or_none,
    save_table,
)
from hybridcli.ensemble.advice import advice
from hybridcli.ensemble.experiment import experiment, note_default_end
from hybridcli.ensemble.job import Job
from hybridcli.ensemble.resolving import selected_ids
from hybridcli.ensemble.workers import workers_for
from hybridcli.errors import InputError
from hybridcli.model.labels import Labels
from hybridcli.results.contents.provenance import Provenance
from hybridcli.sbml import Model
from hybridcli.sbml.model import stored_labels
from hybridcli.sensitivities import DEFAULT_RUNS, ESTIMATORS
from hybridcli.sensitivities.analysis import Analysis, is_deterministic
from hybridcli.sensitivities.question import Question
from hybridcli.sensitivities.rows import COLUMNS, Row
from hybridcli.settings import Settings, flag_of, load_settings
from hybridcli.settings.values import ids as read_ids

if TYPE_CHECKING:
    import pandas
    from distributed import Client

    from hybridcli.plots import Figure

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """What `sensitivity` found. Within each statistic and time, the `rows` are ranked."""

    rows: tuple[Row, ...]
    provenance: Provenance
    notices: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Sensitivities of {self.provenance.model_name}: {len(self.rows)} rows>"

    @cached_property
    def labels(self) -> Labels:
        return stored_labels(self.provenance.sbml)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for what is not finite."""
        rows = [
            {key: finite_or_none(x) for key, x in row.to_dict().items()} | {"scan": dict(row.scan)}
            for row in self.rows
        ]
        provenance = self.provenance.to_dict()
        return {"rows": rows, "notices": list(self.notices), "provenance": provenance}

    def to_dataframe(self) -> "pandas.DataFrame":
        """With the rows and columns of the CSV file. Needs pandas."""
        return as_data_frame(self._columns())

    def plot(
        self, path: PathLike | None = None, on_notice: Callable[[str], None] | None = None
    ) -> "Figure":
        """Ranked bars, or curves if there are several times. Also written to `path` if given."""
        from hybridcli.plots.sensitivities import plot_sensitivities

        target, say = figure_target(path), Notices(on_notice)
        title = self.labels.title or self.provenance.model_name
        return plot_sensitivities(self.rows, title, self.labels, target, say)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write HDF5, or CSV with its provenance beside it, as `out=path` would have."""
        save_table(path, force, self._columns(), "sensitivities", self.provenance, self.notices)

    def _columns(self) -> dict[str, list[Any]]:
        labels = self.provenance.scan_labels((*COLUMNS, "row", "provenance"))
        scanned = zip(labels, self.provenance.settings.scan, strict=True)
        columns = {label: [row.scan[id] for row in self.rows] for label, id in scanned}
        return columns | {name: [getattr(row, name) for row in self.rows] for name in COLUMNS}


def sensitivity(
    model: Model | PathLike,
    settings: Settings | None = None,
    *,
    config: PathLike | None = None,
    of: Sequence[str] | str | None = None,
    wrt: Sequence[str] | str | None = None,
    at: Sequence[float] | float | str | None = None,
    estimator: str = "auto",
    client: "Client | None" = None,
    on_notice: Callable[[str], None] | None = None,
    on_progress: Callable[[float, int], None] | None = None,
    **options: Any,
) -> Sensitivities:
    """The derivative of each statistic in `of` by each id in `wrt`, at the end or at times `at`.

    By default those are the mean and the cv of each selected variable, and every constant that a
    rate reads. The settings and `options` are those of `simulate`, with 10,000 `runs`. `estimator`
    is `auto`, `master-equation`, `split-coupling` or `common-random-numbers`.
    """
    say = Notices(on_notice)
    if estimator not in ESTIMATORS:
        raise InputError(f"--estimator: expected one of {', '.join(ESTIMATORS)}; got {estimator!r}")
    given, times = load_settings(config, options, settings), read_at(at)
    if given.out is not None:
        check_output(given.out, given.force)
    for key in ("shard", "keep_going"):
        if getattr(given, key):
            raise InputError(f"a derivative needs all its runs, so leave out {flag_of(key)}")
    loaded, settings = experiment(model, given, say)
    if not times:
        note_default_end(settings, say)
    job = Job(loaded, _as_recorded(settings, times))
    say(*job.network.notices, *advice(loaded, job.settings, job.network))
    question = Question(job, [of] if isinstance(of, str) else of or _usual_statistics(job))
    say(*question.notices)
    times = times or job.settings.output_times[-1:]
    recorded = job.settings.output_times if question.reads_stop_time else times
    select = tuple(question.recorded) or job.provenance.variables[:1]
    job = Job(loaded, replace(job.settings, times=recorded, select=select))
    analysis = Analysis(job, question, _ids(job, wrt), say, on_progress or (lambda *_: None))
    with workers_for(job, client, say) as workers:
        rows = analysis.rows(workers, None if estimator == "auto" else estimator, times)
    found = Sensitivities(tuple(rows), job.provenance, say.texts)
    if given.out is not None:
        found.save(given.out, force=given.force)
    return found


def _as_recorded(settings: Settings, at: tuple[float, ...] | None) -> Settings:
    """With the times `at` and the end, and nothing kept that only `run` writes."""
    has_end = settings.t_end is not None or settings.times
    end = settings.output_times[-1] if has_end or not at else at[-1]
    if at and not (settings.start_time <= at[0] and at[-1] <= end and end > settings.start_time):
        raise InputError(
            f"--at: expected times from the start at {settings.start_time:g} to a later end, "
            f"which is {end:g}; change --t-start or --t-end for others"
        )
    return replace(
        settings,
        times=tuple(sorted({*(at or ()), end})),
        points=None,
        runs=settings.runs if settings.is_given("runs") else DEFAULT_RUNS,
        timelines=0,
        summary=False,
        every_firing=False,
    )


def _usual_statistics(job: Job) -> list[str]:
    kinds = ("mean",) if is_deterministic(job) else ("mean", "cv")
    return [f"{kind}({id})" for id in job.provenance.variables for kind in kinds]


def _ids(job: Job, wrt: Sequence[str] | str | None) -> tuple[str, ...]:
    try:
        return selected_ids(job.network, read_ids(wrt)) if wrt else ()
    except (InputError, ValueError) as error:
        raise InputError(f"--wrt: {error}") from None
