"""`hybridsim tune`"""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hybridcli.analysis.targets import DEFAULT_BUDGET, read_at, read_budget, read_max_ks
from hybridcli.cli.console import Reporter, tell
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.reports import at_option, print_table, watching
from hybridcli.cli.tables import number
from hybridcli.errors import InputError, OutputError
from hybridcli.results.files.destination import check_destination, free_name
from hybridcli.results.files.durability import write_whole
from hybridcli.settings import SPECS, Settings

if TYPE_CHECKING:
    from hybridcli.analysis.tuning import Trial, Tuning

_HEADERS: tuple[Sequence[str], ...] = (
    ("", "", "", "", "", "", "", "ms per", "speed-", "", ""),
    ("method", "eps", "partition", "delta", "P", "scheme", "diffused", "run", "up", "KS", "result"),
)
_STEP_SETTINGS = ("eps", "partition", "delta", "repartition_every")


@click.command(short_help="Find the fastest settings that meet an accuracy target.")
@click.argument("model", type=PATH)
@click.option("--max-ks", metavar="D", required=True, help="The largest KS distance to accept.")
@at_option("the end")
@click.option(
    "--budget",
    metavar="SECONDS",
    help=f"About how long the search may take.  [default: {DEFAULT_BUDGET:g}]",
)
@click.option("--runs", metavar="N", help="The size of each ensemble.  [default: to resolve D]")
@click.option(
    "--out",
    "target",
    type=PATH,
    metavar="PATH",
    help="The config to write, or - for stdout.  [default: <model>.tuned.yaml]",
)
@setting_options(
    *("method", "model", "record", "seed", "keep_going", "jobs", "force", "quiet"),
    without=("method", "eps", "partition", "summary", "timelines", "every_firing"),
)
def command(
    model: str, max_ks: str, at: str | None, budget: str | None, target: str | None, **flags: Any
) -> None:
    """Find the fastest eps and step settings that stay within a KS distance of SSA.

    The winner is confirmed on fresh runs and written as a config for `run`. Where SSA does not
    fit in --budget, a hybrid with tighter settings takes its place.

    \b
    Example:
      hybridsim tune sbml_models/lotka_volterra.xml --t-end 15 --max-ks 0.03 --out tuned.yaml
    """
    settings, times, seconds = settings_from(flags), read_at(at), read_budget(budget)
    if not (distance := read_max_ks(max_ks)):
        raise InputError("--max-ks: no ensemble can resolve a distance of 0; try 0.02")
    from hybridcli.ensemble.experiment import experiment

    given = settings
    with Reporter(settings.quiet) as reporter:
        loaded, settings = experiment(model, settings, reporter.notice)
    path = Path(target).expanduser() if target else free_name(f"{loaded.name}.tuned", ".yaml")
    if target != "-":
        check_destination(path, may_replace=settings.force)
    from hybridcli.analysis.tuning import tune

    with Reporter(settings.quiet) as reporter:
        tuning = tune(
            loaded, settings, distance, times, seconds or DEFAULT_BUDGET, watching(reporter)
        )
    with redirect_stdout(sys.stderr if target == "-" else sys.stdout):
        _print_trials(tuning)
        tell(" ".join(_conclusion(tuning)))
    if target == "-":
        print(_config(tuning, given), end="")
    else:
        _write(path, _config(tuning, given))
        tell(f"Wrote {path}; use it with `hybridsim run {model} --config {path}`.")


def _print_trials(tuning: "Tuning") -> None:
    rows = [*_HEADERS, *(_cells(trial, tuning) for trial in tuning.trials)]
    scheme = _HEADERS[1].index("scheme")
    if all(trial.settings.scheme == "auto" for trial in tuning.trials):
        rows = [[*row[:scheme], *row[scheme + 1 :]] for row in rows]
    print_table(rows[: len(_HEADERS)], rows[len(_HEADERS) :], _title(tuning))


def _title(tuning: "Tuning") -> str:
    times = ", ".join(f"{time:g}" for time in tuning.times)
    return f"{tuning.reference.settings.runs:,} runs each, at t = {times}, seed {tuning.seed}"


def _cells(trial: "Trial", tuning: "Tuning") -> list[str]:
    from hybridcli.analysis.sampling import longest_step

    settings, about = trial.settings, "~" * (trial.outcome == "slower")
    averaged = "*" * bool(trial.averaged_share)
    how = ["", "static"] if settings.fast else [f"{settings.eps:g}", settings.partition]
    how += [f"{longest_step(settings):.3g}", str(settings.repartition_every), settings.scheme]
    cost = 1e3 * trial.seconds / settings.runs, tuning.reference.seconds / trial.seconds
    return [
        settings.method,
        *(cell if settings.method == "hybrid" else "" for cell in how),
        "" if trial.diffused_share is None else f"{trial.diffused_share:.1%}{averaged}",
        *(
            about + number(value, 2 if value < 1 else 3) if trial.seconds < math.inf else ""
            for value in cost
        ),
        "" if trial.ks is None else f"{trial.ks:.3f}",
        trial.outcome,
    ]


def _conclusion(tuning: "Tuning") -> Iterator[str]:
    chosen, reference = tuning.chosen, tuning.reference
    if averaged := max(trial.averaged_share for trial in tuning.trials):
        yield f"* includes averaging over short-lived species, for up to {averaged:.1%} of firings."
    rival = "SSA" if reference.settings.method == "ssa" else "the tighter hybrid"
    limit = min(1, max(tuning.max_ks, tuning.noise))
    if chosen is not reference:
        yield f"The confirmed settings are {reference.seconds / chosen.seconds:.3g} times as fast"
        yield f"as {rival}, at a KS distance of {chosen.ks:.3f} from it on fresh runs."
    elif rival == "SSA":
        yield f"Plain SSA is fastest: no hybrid within {limit:.3g} of it was clearly faster."
    else:
        yield f"Nothing within {limit:.3g} of {rival} was clearly faster, so its settings are kept."
    if rival != "SSA":
        yield "SSA was out of reach, so nothing was compared with it."
    if tuning.noise > tuning.max_ks:
        yield f"The runs were too few to resolve {tuning.max_ks:g}, so the limit was {limit:.3g}."


def _config(tuning: "Tuning", given: Settings) -> str:
    """The method's settings, and whatever else they were tuned for that is no default."""
    from hybridcli.settings.config import config_text

    settings, usual = tuning.chosen.settings, Settings().to_dict()
    exact = settings.method == "ssa"
    values = {
        key: value
        for key, value in settings.to_dict().items()
        if SPECS[key].group != "ensemble" and (value != usual[key] or key in _STEP_SETTINGS)
        if not (exact and SPECS[key].group == "method")
    }
    values |= {"keep_going": True} if settings.keep_going else {}
    values |= {key: table.source or table.stored for key, table in settings.all_tables.items()}
    values |= {"task": given.task}
    comment = f"# hybridsim tune --max-ks {tuning.max_ks:g}: {_title(tuning)}.\n"
    comment += f"# {' '.join(_conclusion(tuning))}\n"
    return comment + config_text({"method": settings.method} | values)


def _write(path: Path, text: str) -> None:
    try:
        write_whole(path, text.encode())
    except OSError as error:
        raise OutputError(f"{path}: cannot write the config: {error.strerror}") from None
