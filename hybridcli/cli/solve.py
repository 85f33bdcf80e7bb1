"""`hybridsim solve`"""

import math
import sys
import time
from typing import TYPE_CHECKING, Any

import click

import hybridcli
from hybridcli.cli.console import Reporter, say, width_of
from hybridcli.cli.options import PATH, setting_options, settings_from, stem_of
from hybridcli.cli.tables import number, table
from hybridcli.plots import check_plot_path
from hybridcli.results.files.destination import free_name

if TYPE_CHECKING:
    from hybridcli import Distributions

_MOST_ROWS = 100
_QUANTILES = (0.05, 0.5, 0.95)
_ONLY_FOR_RUNS = ("timelines", "summary", "every_firing", "parameters", "start_from")


@click.command(short_help="Find exact distributions from the master equation.")
@click.argument("model", type=PATH)
@click.option("--stationary", is_flag=True, help="The law in the long run, in place of the times.")
@click.option(
    "--joint",
    metavar="ID,ID",
    help="Also the joint law of two variables, at the end or at --times. CSV then holds only that.",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="X",
    help="The most probability that may be lost.  [default: 1e-6, or less if a stop is rare]",
)
@setting_options("model", "record", "scan", "out", "force", "quiet", without=_ONLY_FOR_RUNS)
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the distributions: PNG, SVG or PDF.")
def command(
    model: str,
    stationary: bool,
    joint: str | None,
    tolerance: float | None,
    plot: str | None,
    **flags: Any,
) -> None:
    """Find the exact distribution of each variable of a small network, with no sampling.

    It solves the chemical master equation on the counts that runs reach, and reports how much
    probability it lost beyond them. A network of more than two million states needs `run`.

    \b
    Example:
      hybridsim solve sbml_models/self_repression.xml --t-end 50 --plot law.png
    """
    started, settings = time.perf_counter(), settings_from(flags)
    if plot:
        check_plot_path(plot)
    out = settings.out or str(free_name(f"{stem_of(model)}-solved", ".h5"))
    with Reporter(settings.quiet, "solved", has_bar=out != "-") as reporter:
        found = hybridcli.solve(
            model,
            settings,
            out=out,
            stationary=stationary,
            joint=joint,
            tolerance=tolerance,
            on_notice=reporter.notice,
            on_progress=reporter.progress,
        )
    if plot:
        found.plot(plot, reporter.notice)
    if not settings.quiet:
        lines = [*(_moments(found) if out != "-" else ()), *_stops(found)]
        lines.append(
            f"{found.states:,} states in {time.perf_counter() - started:.2f} s; lost mass "
            f"{number(found.lost.max(), 2)}, so any probability is right to within "
            f"{number(found.error.max(), 2)}"
        )
        say("\n".join([*lines, *[f"wrote {out}"] * (out != "-")]))


def _place(found: "Distributions", values: dict[str, float]) -> str:
    return "".join(f"{found.labels.short(id)} = {value:g}: " for id, value in values.items())


def _moments(found: "Distributions") -> list[str]:
    labels, end = found.labels, found.times[-1]
    when = f"at {labels.time(end)}" if math.isfinite(end) else "stationary"
    rows: list[tuple[str, ...]] = [(when, "mean", "sd", "5%", "median", "95%")]
    for values, point in found.scan_points():
        for id in found.variables:
            law = point.law(id)
            figures = (number(each, 6) for each in (law.mean, law.sd, *law.quantiles(_QUANTILES)))
            rows.append((_place(found, values) + labels.with_id(id), *figures))
    lines = table(rows[: _MOST_ROWS + 1], width_of(sys.stderr), right=range(1, 6))
    hidden = len(rows) - 1 - _MOST_ROWS
    return [*lines, *[f"and {hidden:,} more rows"] * (hidden > 0)]


def _stops(found: "Distributions") -> list[str]:
    lines, end = [], found.times[-1]
    when = f"by {found.labels.time(end)}" if math.isfinite(end) else "in the long run"
    for values, point in found.scan_points() if found.provenance.settings.stop else ():
        chance = f"{number(point.stopped[-1], 6)} ± {number(point.error[-1], 2)}"
        lines.append(f"{_place(found, values)}the probability of stopping {when} is {chance}")
    return lines[:_MOST_ROWS]
