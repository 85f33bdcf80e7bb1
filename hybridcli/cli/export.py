"""`hybridsim export`"""

from typing import Any

import click

from hybridcli.cli.selection import selection_options, write_selection


@click.command()
@selection_options
def command(**flags: Any) -> None:
    """Write stored trajectories as CSV.

    Beside a file, the timelines go to <name>.partitions.csv. A summary gives its means and sds.

    \b
    Example:
      hybridsim export michaelis_menten.h5 --select P --runs 0-9 --out product.csv
    """
    write_selection(summary=False, **flags)
