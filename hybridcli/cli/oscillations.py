"""`hybridsim oscillations`"""

from typing import Any

import click

import hybridcli
from hybridcli.cli.console import Reporter, say
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.selection import read_runs


@click.command(short_help="Write periods, a spectrum or an autocorrelation as CSV.")
@click.argument("results", type=PATH)
@click.option(
    "--kind",
    type=click.Choice(("periods", "spectrum", "autocorrelation")),
    default="periods",
    help="The share of cycles by their length, the one-sided power spectral density by cycles per "
    "unit of time, or the correlation by lag.  [default: periods]",
)
@click.option("--select", metavar="IDS", help="Ids or names, comma-separated.  [default: all]")
@click.option(
    "--burn-in",
    type=float,
    default=0.0,
    metavar="T",
    help="Leave out this much time from the start of each run.  [default: 0]",
)
@click.option(
    "--runs", metavar="RUNS", help="The first N, or indices such as 10-19,25.  [default: all]"
)
@click.option(
    "--out", type=PATH, default="-", metavar="PATH", help="A .csv or .csv.gz.  [default: stdout]"
)
@setting_options("force", "quiet", config=False)
def command(
    results: str, kind: str, burn_in: float, runs: str | None, out: str, **flags: Any
) -> None:
    """Write the periods, the power spectrum or the autocorrelation of stored runs as CSV.

    Each value has its standard error and its 95% interval, from the spread between runs. With the
    periods, their mean and cv go to stderr, each ± its standard error.

    \b
    Example:
      hybridsim oscillations vilar.h5 --select A,R --burn-in 50
      hybridsim oscillations vilar.h5 --kind spectrum --burn-in 50 --out spectrum.csv
    """
    from hybridcli.ensemble.variable_ids import variable_ids
    from hybridcli.results.stored.export import write_table
    from hybridcli.statistics.oscillations.tables import oscillation_rows

    settings = settings_from(flags)
    closing: list[str] = []
    with hybridcli.open_results(results) as stored, Reporter(settings.quiet) as reporter:
        chosen = None if runs is None else read_runs(runs, stored.runs)
        select = settings.select and variable_ids(settings.select, stored)
        notices: list[str] = []  # held back, or a long table would scroll them away
        rows = oscillation_rows(
            stored, kind, select, burn_in, chosen, notices.append, closing.append
        )
        write_table(stored, rows, out, chosen, settings.force)
        for line in () if settings.quiet else closing:
            say(line)
        for notice in notices:
            reporter.notice(notice)
