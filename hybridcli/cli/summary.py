"""`hybridsim summary`"""

from typing import Any

import click

from hybridcli.cli.selection import selection_options, write_selection
from hybridcli.errors import InputError


@click.command()
@click.option(
    "--of",
    multiple=True,
    metavar="STATISTIC",
    help="mean(X), variance(X), sd(X), cv(X), fano(X), median(X), quantile(X, 0.95) or "
    "correlation(X, Y), of any formulas. Repeatable.",
)
@click.option(
    "--survival",
    is_flag=True,
    help="The share of runs that have not met --stop, at each stop time or at any --times.",
)
@selection_options
def command(**flags: Any) -> None:
    """Write means and sds, or other statistics, of stored results as CSV.

    With --of or --survival, each row has a standard error and a 95% interval. The share of runs
    that met --stop, and the distribution of their times, go to stderr.

    \b
    Examples:
      hybridsim summary michaelis_menten.h5 --select S,P --times 60,100
      hybridsim summary michaelis_menten.h5 --of 'fano(P)' --of 'mean(P >= 30)' --at 100
    """
    given = [f"--{name}" for name in ("of", "survival", "select") if flags[name]]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} ask for different tables; give one of them")
    write_selection(summary=True, **flags)
