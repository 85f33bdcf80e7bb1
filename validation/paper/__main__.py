"""Repeat the paper's experiments, and rewrite the tables and figures of docs/paper.md."""

import sys
import time

import click

from validation.pages import DOCS, machine, rewrite
from validation.paper import bound, mapk, small_models

PARTS = {
    "michaelis-menten": small_models.michaelis_menten,
    "bound": bound.against_error,
    "lotka-volterra": small_models.lotka_volterra,
    "mapk-figures": mapk.partitions,
    "mapk-times": mapk.cpu_times,
    "machine": machine,
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts):
    for name in parts or PARTS:
        start = time.monotonic()
        text = PARTS[name]()
        rewrite(DOCS / "paper.md", name, text)
        print(f"{text}\n", flush=True)
        print(f"{name} took {time.monotonic() - start:.0f} s\n", file=sys.stderr)


if __name__ == "__main__":
    main()
