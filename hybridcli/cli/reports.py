"""What `compare` and `tune` share on the command line."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click

from hybridcli.cli.console import Reporter, plain, rich_console

if TYPE_CHECKING:
    from hybridcli.analysis.sampling import Watcher

at_option = click.option(
    "--at", metavar="T[,T...]", help="The times to compare.  [default: the end]"
)

_STYLES = {"differs": "yellow", "exceeds": "bold red", "confirmed": "bold green"}


def watching(reporter: Reporter) -> "Watcher":
    from hybridcli.analysis.sampling import Watcher

    def stage(name: str) -> None:
        reporter.label = f"runs of {name}"

    return Watcher(reporter.notice, reporter.progress, stage)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str) -> None:
    """Numbers between a first and a last column of words; the last gives the row its colour."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for position, name in enumerate(header):
        table.add_column(name, justify="right" if 0 < position < len(header) - 1 else "left")
    for row in rows:
        table.add_row(*map(plain, row), style=_STYLES.get(row[-1]))
    console = rich_console()
    # A narrow terminal may wrap a line, but no digit is cut off.
    console.width = max(console.width, 10_000)
    console.print(plain(title), style="bold")
    console.print(table)
    console.print()
