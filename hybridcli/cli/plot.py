"""`hybridsim plot`"""

from pathlib import Path
from typing import Any

import click

import hybridcli
from hybridcli.analysis.targets import read_at
from hybridcli.cli.console import Reporter, say
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.selection import read_runs
from hybridcli.errors import InputError
from hybridcli.plots import check_plot_path, plot_results
from hybridcli.plots.request import KINDS, SCALES, TIMELINES, Request
from hybridcli.results.files.destination import free_name


@click.command(short_help="Draw stored results.")
@click.argument("results", type=PATH)
@click.option(
    "--out",
    "--plot",
    "target",
    type=PATH,
    metavar="PATH",
    help="A file ending in .png, .svg or .pdf.  [default: <results>.png]",
)
@click.option(
    "--kind",
    type=click.Choice(KINDS),
    default="auto",
    help="One run above its timeline, several runs overlaid, means with quantile bands, "
    "distributions at a time, values against a scanned id, one variable against another, the "
    "times of --stop, or the autocorrelation, spectrum or periods of an oscillation.  "
    "[default: what the file and the other flags suggest]",
)
@click.option(
    "--select", metavar="IDS", help="Ids or names, comma-separated.  [default: all that vary]"
)
@click.option("--run", type=int, metavar="I", help="The run of a trajectory.  [default: the first]")
@click.option(
    "--runs", metavar="RUNS", help="Runs to use: N for the first N, or indices such as 3,10-12."
)
@click.option("--ode", is_flag=True, help="Add the solution of the rate equations, dashed.")
@click.option("--at", metavar="T", help="The time of histograms or a scan.  [default: the end]")
@click.option(
    "--scale",
    type=click.Choice(SCALES),
    default="auto",
    help="Of a trajectory's values.  [default: log if they differ a hundredfold]",
)
@click.option("--log-time", is_flag=True, help="Put time on a log axis.")
@click.option(
    "--timeline",
    type=click.Choice(TIMELINES),
    default="compact",
    help="Of fast and slow reactions; full names every reaction.  [default: compact]",
)
@click.option("--no-timeline", is_flag=True, help="The same as --timeline off.")
@click.option("--title", metavar="TEXT", help="'' for none.  [default: the model's name]")
@click.option("--size", metavar="W,H", help="In inches.  [default: to suit the panels]")
@click.option("--window", metavar="T0,T1", help="The times to draw.  [default: all]")
@click.option(
    "--burn-in",
    type=float,
    metavar="T",
    help="The time to leave out of an autocorrelation, a spectrum or periods.  [default: 0]",
)
@setting_options("force", "quiet", config=False)
def command(
    results: str,
    target: str | None,
    kind: str,
    run: int | None,
    at: str | None,
    scale: str,
    log_time: bool,
    runs: str | None,
    ode: bool,
    timeline: str,
    no_timeline: bool,
    burn_in: float | None,
    **flags: Any,
) -> None:
    """Draw RESULTS, an HDF5 file from `run`.

    \b
    Example:
      hybridsim plot michaelis_menten.h5
      hybridsim plot michaelis_menten.h5 --at 60 --select S,P --out histograms.pdf
      hybridsim plot michaelis_menten.h5 --runs 10 --ode
    """
    look = {key: flags.pop(key) for key in ("title", "size", "window")}
    settings, times = settings_from(flags), read_at(at)
    if times and len(times) > 1:
        raise InputError(f"--at: a figure shows one time, written with a decimal point; got {at}")
    path = Path(target).expanduser() if target else free_name(Path(results).stem, ".png")
    check_plot_path(path, may_replace=settings.force)
    from hybridcli.ensemble.variable_ids import variable_ids
    from hybridcli.results.contents.failures import bias_warning

    with hybridcli.open_results(results) as stored, Reporter(settings.quiet) as reporter:
        select = settings.select and variable_ids(settings.select, stored)
        request = Request(
            kind,
            select,
            run,
            times[0] if times else None,
            scale,
            log_time,
            runs=None if runs is None else read_runs(runs, stored.runs),
            ode=ode,
            timeline="off" if no_timeline else timeline,
            burn_in=burn_in,
            **look,
        )
        plot_results(stored, path, request, reporter.notice)
        if stored.failed_runs:
            reporter.notice(bias_warning(stored.failed_runs, stored.provenance.total_runs))
    if not settings.quiet:
        say(f"wrote {path}")
