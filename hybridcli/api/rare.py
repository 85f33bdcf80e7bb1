"""`rare`, from a model and a condition to the probability that it comes to hold."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridcli.analysis.targets import read_budget, read_precision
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
from hybridcli.ensemble.job import Job, network_for
from hybridcli.ensemble.workers import workers_for
from hybridcli.errors import InputError
from hybridcli.model.labels import Labels
from hybridcli.rare_events import DEFAULT_PRECISION
from hybridcli.rare_events.coordinates import drawn_causes, nearest_species
from hybridcli.rare_events.estimation import Answer, Estimation
from hybridcli.results.contents.provenance import Provenance
from hybridcli.sbml import Model
from hybridcli.sbml.model import stored_labels
from hybridcli.sbml.names import listing
from hybridcli.settings import SPECS, Settings, flag_of, load_settings
from hybridcli.settings.definition import scan_text
from hybridcli.statistics.intervals import Estimate

if TYPE_CHECKING:
    import pandas
    from distributed import Client

    from hybridcli.plots import Figure

PathLike = str | os.PathLike[str]

_MOST_SHOWN = 5  # variables of a path
_COLUMNS = ("time", "probability", "standard_error", "low", "high", "trusted")
_TAKEN = (*_COLUMNS, "row", "provenance")
_DRAWN_ONCE = (
    "Each run draws {ids} once, and splitting cannot make a draw more extreme. If the event needs "
    "a value that one run in a million would draw, the estimate misses that; --scan such values."
)
_NOT_EXACT = (
    "The far tails of --method {method} are not checked, and a rare event may be much more or much "
    "less likely than it shows. The standard error does not include that. Leave --method out for "
    "exact runs."
)


@dataclass(frozen=True, eq=False, repr=False)
class RareEvent:
    """What `rare` found. In a scan, each figure is an array with an axis for each scanned id."""

    provenance: Provenance
    notices: tuple[str, ...]
    _asked: dict[str, Any]
    _shown: tuple[str, ...]
    _answers: tuple[Answer, ...]

    def __repr__(self) -> str:
        found = f"{self.probability:.3g} ± {self.standard_error:.2g}" if self._is_one else "a scan"
        return f"<RareEvent {self.provenance.settings.stop}: {found}>"

    @property
    def probability(self) -> Any:
        """That the condition has held by the end. NaN if nothing arrived."""
        return self._by_scan(lambda answer: answer.final.value)

    @property
    def standard_error(self) -> Any:
        return self._by_scan(lambda answer: answer.final.standard_error)

    @cached_property
    def labels(self) -> Labels:
        return stored_labels(self.provenance.sbml)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. A scan has those of each point under `points`."""
        points = [self._described(index, curve=True) for index in range(len(self._answers))]
        provenance = self.provenance.to_dict() | {"question": self._asked}
        found = points[0] if self._is_one else {"points": points}
        return found | {"notices": list(self.notices), "provenance": provenance}

    def to_dataframe(self) -> "pandas.DataFrame":
        """The probability by each output time, as in the CSV file. Needs pandas."""
        return as_data_frame(self._columns())

    def plot(
        self, path: PathLike | None = None, on_notice: Callable[[str], None] | None = None
    ) -> "Figure":
        """The probability against time, and paths that got there. Also written to any `path`."""
        from hybridcli.plots.rare_events import plot_rare_event

        target, say = figure_target(path), Notices(on_notice)
        return plot_rare_event(
            self.provenance, self.labels, self._answers, self._shown, target, say
        )

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write HDF5, or CSV with its provenance beside it, as `out=path` would have."""
        answers = [self._described(index, curve=False) for index in range(len(self._answers))]
        more = {"question": self._asked, "answers": answers}
        content = "the probabilities of a rare event"
        save_table(path, force, self._columns(), content, self.provenance, self.notices, more)

    @property
    def _is_one(self) -> bool:
        return not self.provenance.settings.scan

    def _by_scan(self, of: Callable[[Answer], float]) -> Any:
        values = [of(answer) for answer in self._answers]
        return values[0] if self._is_one else np.reshape(values, self.provenance.scan_shape)

    def _curve(self, answer: Answer) -> dict[str, list[Any]]:
        arrays = np.array(self.provenance.settings.output_times), *answer.by_time, answer.is_trusted
        return {name: array.tolist() for name, array in zip(_COLUMNS, arrays, strict=True)}

    def _described(self, index: int, curve: bool) -> dict[str, Any]:
        answer, scanned = self._answers[index], self.provenance.settings.scan_point(index)
        by_time = {key: list(map(finite_or_none, x)) for key, x in self._curve(answer).items()}
        return {
            **({"scan": scanned} if scanned else {}),
            **{key: values[-1] for key, values in by_time.items()},
            "rate": _plain(answer.rate),
            "mean_waiting_time": _plain(answer.waiting_time),
            **{key: getattr(answer, key) for key in ("repeats", "walkers", "steps")},
            **({"by_time": by_time} if curve else {}),
        }

    def _columns(self) -> dict[str, list[Any]]:
        settings, labels = self.provenance.settings, self.provenance.scan_labels(_TAKEN)
        columns: dict[str, list[Any]] = {name: [] for name in (*labels, *_COLUMNS)}
        for index, answer in enumerate(self._answers):
            for label, value in zip(labels, settings.scan_point(index).values(), strict=True):
                columns[label] += [value] * settings.time_count
            for name, values in self._curve(answer).items():
                columns[name] += values
        return columns


def _plain(estimate: Estimate | None) -> dict[str, float] | None:
    return {key: float(x) for key, x in estimate._asdict().items()} if estimate else None


def rare(
    model: Model | PathLike,
    settings: Settings | None = None,
    *,
    config: PathLike | None = None,
    precision: float = DEFAULT_PRECISION,
    budget: float | None = None,
    progress: str | None = None,
    client: "Client | None" = None,
    on_notice: Callable[[str], None] | None = None,
    on_progress: Callable[[float, int], None] | None = None,
    **options: Any,
) -> RareEvent:
    """The probability that the condition `stop` has held by each output time, by splitting runs.

    It goes on until the relative standard error at the end is `precision`, or for `budget` seconds
    at each point of a scan. `progress` is a formula that rises on the way to the event, in place of
    the one that is read from the condition. The settings and `options` are those of `simulate`, but
    runs are exact unless a `method` is given.
    """
    say, precision, budget = Notices(on_notice), read_precision(precision), read_budget(budget)
    given = load_settings(config, options, settings)
    if given.out is not None:
        check_output(given.out, given.force)
    loaded, settings = experiment(model, given, say)
    job, progress_id = _job(loaded, _for_splitting(settings, say), progress)
    say(*job.network.notices, *advice(loaded, job.settings, job.network))
    if drawn := drawn_causes(job.network):
        say(_DRAWN_ONCE.format(ids=listing(drawn)))
    shown = job.settings.select or nearest_species(job.network)
    shown, count, answers = shown[:_MOST_SHOWN], job.settings.scan_size, []
    with workers_for(job, client, say) as workers:
        for point in range(count):
            place = f"At {scan_text(x)}: " if (x := job.settings.scan_point(point)) else ""

            def report(share: float, point: int = point) -> None:
                if on_progress:
                    on_progress(point + share, count)

            def tell(text: str, place: str = place) -> None:
                say(place + text)

            with job.naming_point(point):
                say(*job.network_at(point).notices)
                estimation = Estimation(job, workers, precision, budget, tell, report)
                answers.append(estimation.answer(point, progress_id, shown))
    asked = {"precision": precision, "budget": budget, "progress": progress}
    found = RareEvent(job.provenance, say.texts, asked, shown, tuple(answers))
    if given.out is not None:
        found.save(given.out, force=given.force)
    return found


def _for_splitting(settings: Settings, say: Notices) -> Settings:
    if not settings.stop:
        raise InputError("rare needs the event as a condition, as in --stop 'X >= 100'")
    if settings.method == "ode":
        raise InputError("the rate equations have no chance in them; use --method ssa")
    for key in ("shard", "keep_going"):
        if getattr(settings, key):
            raise InputError(f"splitting needs all its runs together, so leave out {flag_of(key)}")
    note_default_end(settings, say)
    if settings.output_times[-1] <= settings.start_time:
        raise InputError("--times ends at the start; give the time by which the event is to come")
    if not (settings.is_given("method") or settings.fast):
        tuning = (key for key, spec in SPECS.items() if spec.group == "method")
        if unused := [x for x in tuning if getattr(settings, x) != getattr(Settings, x)]:
            say(f"Runs are exact, so {flag_of(unused[0])} applies only with --method hybrid.")
        settings = replace(settings, method="ssa")
    if settings.method != "ssa":
        say(_NOT_EXACT.format(method=settings.method))
    return replace(settings, summary=False, every_firing=False, timelines=0)


def _job(model: Model, settings: Settings, progress: str | None) -> tuple[Job, str | None]:
    """With the progress as one more definition, and its id."""
    if progress is None:
        return Job(model, settings), None
    id, taken = "progress", network_for(model, settings).observables
    while id in taken:
        id += "_"
    try:
        return Job(model, replace(settings, define={**settings.define, id: progress})), id
    except InputError as error:
        raise InputError(str(error).replace("--define", "--progress")) from None
