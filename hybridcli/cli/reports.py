"""What `compare` and `tune` share on the command line."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from hybridcli.cli.console import Reporter, fitted, plain, rich_console, width_of
from hybridcli.cli.tables import table

if TYPE_CHECKING:
    from hybridcli.analysis.sampling import Watcher

_STYLES = {"differs": "yellow", "exceeds": "bold red", "confirmed": "bold green"}


def at_option(default: str) -> Callable[[Any], Any]:
    described = f"The times to compare.  [default: {default}]"
    return click.option("--at", metavar="T[,T...]", help=described)


def watching(reporter: Reporter) -> "Watcher":
    from hybridcli.analysis.sampling import Watcher

    def stage(name: str) -> None:
        reporter.label = f"runs of {name}"

    return Watcher(reporter.notice, reporter.progress, stage)


def print_table(
    headers: Sequence[Sequence[str]], rows: Iterable[Sequence[str]], title: str
) -> None:
    """Numbers between a first and a last column of words; the last gives the row its colour."""
    cells = [*headers, *rows]
    texts = table(cells, width_of(sys.stdout), right=range(1, len(cells[0]) - 1))
    styles = ["bold"] * len(headers) + [_STYLES.get(row[-1], "") for row in cells[len(headers) :]]
    console = rich_console()
    console.print(fitted(title, sys.stdout), style="bold", soft_wrap=True)
    for text, style in zip(texts, styles, strict=True):
        console.print(plain(text), style=style, soft_wrap=True)
    console.print()
