"""`hybridsim rare`"""

import sys
import time
from typing import TYPE_CHECKING, Any

import click

import hybridcli
from hybridcli.cli.console import Reporter, say, tell, width_of
from hybridcli.cli.options import PATH, setting_options, settings_from, stem_of
from hybridcli.cli.tables import number, table
from hybridcli.errors import InputError
from hybridcli.plots import check_plot_path
from hybridcli.rare_events import DEFAULT_BUDGET, DEFAULT_PRECISION
from hybridcli.results.files.destination import free_name
from hybridcli.settings.definition import scan_text

if TYPE_CHECKING:
    from hybridcli.model.labels import Labels

_MOST_ROWS = 10
_ONLY_FOR_RUNS = ("method", "timelines", "summary", "every_firing")


@click.command(short_help="Find the probability of an event that no ensemble would see.")
@click.argument("model", type=PATH)
@click.option(
    "--precision",
    default=str(DEFAULT_PRECISION),
    metavar="X",
    help=f"The relative standard error to reach.  [default: {DEFAULT_PRECISION}]",
)
@click.option(
    "--budget",
    metavar="SECONDS",
    help="The longest to go on, at each point of a scan.  "
    f"[default: {DEFAULT_BUDGET:g}, or less if no run gets any nearer]",
)
@click.option(
    "--progress",
    metavar="FORMULA",
    help="What rises on the way to the event.  [default: how near --stop is to holding]",
)
@click.option(
    "--method",
    metavar="ssa|hybrid|cle",
    help="Only ssa is exact; the far tails of the others are not checked.  [default: ssa]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--plot",
    type=PATH,
    metavar="FILE",
    help="Draw the probability, and paths that got there: PNG, SVG or PDF.",
)
@setting_options(
    *("method", "model", "record", "seed", "scan", "out", "force", "jobs", "scheduler", "quiet"),
    without=_ONLY_FOR_RUNS,
)
def command(
    model: str,
    precision: Any,
    budget: Any,
    progress: str | None,
    as_json: bool,
    plot: str | None,
    **flags: Any,
) -> None:
    """Find the probability that the condition of --stop has held by --t-end, however small.

    Runs that come nearer to the event are split, and others are merged, with weights that keep the
    estimate unbiased. Its error comes from independent repeats.

    \b
    Example:
      hybridsim rare sbml_models/two_state_gene.xml --stop 'mRNA >= 50' --t-end 600
    """
    started, settings = time.perf_counter(), settings_from(flags)
    if as_json and settings.out == "-":
        raise InputError("--json and --out - both write to stdout; keep one")
    if plot:
        check_plot_path(plot)
    out = settings.out or str(free_name(f"{stem_of(model)}-rare", ".h5"))
    with Reporter(settings.quiet, "estimates", has_bar=out != "-") as reporter:
        found = hybridcli.rare(
            model,
            settings,
            out=out,
            precision=precision,
            budget=budget,
            progress=progress,
            on_notice=reporter.notice,
            on_progress=reporter.progress,
        )
    described, used = found.to_dict(), found.provenance.settings
    if as_json:
        import json

        print(json.dumps(described, indent=2))
    elif out != "-":
        points = described.get("points", [described])
        tell("\n\n".join("\n".join(_lines(x, used.stop or "", found.labels)) for x in points))
    if plot:
        found.plot(plot, reporter.notice)
    if not settings.quiet:
        sys.stdout.flush()
        say(
            f"{time.perf_counter() - started:.2f} s, seed {used.seed}"
            + f"; wrote {out}" * (out != "-")
        )


def _lines(point: dict[str, Any], stop: str, labels: "Labels") -> list[str]:
    place = f"{scan_text(point['scan'])}: " if "scan" in point else ""
    event = f"{place}the probability that {stop} has held by {labels.time(point['time'])}"
    if point["probability"] is None:
        return [f"{event} is unknown: nothing arrived"]
    lines = [
        f"{event} is {_with_error(point['probability'], point)}"
        + ", but that is not to be trusted" * (not point["trusted"]),
        f"from {point['repeats']:,} repeats of about {point['walkers']:,} runs, split and merged "
        f"{point['steps']:,} times",
    ]
    if rate := point["rate"]:
        unit = labels.time_unit or "unit of time"
        lines.append(f"the hazard is steady at {_with_error(rate['value'], rate)} per {unit}")
    else:
        lines.append("the hazard is not seen to be steady, so no rate is given")
    if wait := point["mean_waiting_time"]:
        waiting = f"{_with_error(wait['value'], wait)} {labels.time_unit}".rstrip()
        lines.append(f"if it stays so, the mean waiting time is {waiting}")
    return lines if place else [*lines, "", *_by_time(point["by_time"], labels)]


def _with_error(value: float, estimate: dict[str, Any]) -> str:
    return f"{number(value, 3)} ± {number(estimate['standard_error'], 2)}"


def _by_time(curve: dict[str, list[Any]], labels: "Labels") -> list[str]:
    """Some of the times, the last among them."""
    every = max(1, (len(curve["time"]) - 1) // _MOST_ROWS)
    rows = [(labels.time_axis, "probability", "±", "95% from", "to", "")]
    for moment, value, error, low, high, is_trusted in list(zip(*curve.values(), strict=True))[
        (len(curve["time"]) - 1) % every :: every
    ]:
        if value is not None:
            figures = number(value, 3), number(error, 2), number(low, 3), number(high, 3)
            rows.append((f"{moment:g}", *figures, "" if is_trusted else "not to be trusted"))
    return table(rows, width_of(sys.stdout), right=range(1, 5))
