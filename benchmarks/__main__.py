"""Time hybridsim beside its peers, and print the tables of benchmarks/README.md."""

import os
import sys
import time
from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import click

from benchmarks import (
    cells,
    cycles,
    large,
    parameter_table,
    process,
    ratios,
    size,
    throughput,
    yardsticks,
)
from benchmarks import multiscale as networks
from benchmarks.accuracy import accuracy
from benchmarks.cases import Unavailable, all_cases
from benchmarks.headline import headline
from benchmarks.multiscale_peers import approximate_peers
from benchmarks.rows import ROWS
from hybridcli.errors import HybridsimError
from validation.pages import DOCS, machine, rewrite

PAGES = {"host": Path(__file__).parent / "README.md", "avx2": Path(__file__).parent / "avx2.md"}
AVX2_TABLES = ("machine", "ratios", "gate", "cycles", "signal", "multiscale")
PEERS = ("rebop", "bngsim", "python-copasi", "libroadrunner")
PROCESS_ROUNDS = 3
CHECK_SECONDS = 4.0


@click.command(help=__doc__ + " NAMES choose rows and tables, with * as a wildcard; default: all.")
@click.argument("names", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Print the names and stop.")
@click.option(
    "--biomodels",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with the BioModels files, named like BIOMD0000000504.xml.",
)
@click.option(
    "--multiscale",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with the large networks, such as egfr_net.xml.gz, and their index.tsv.",
)
@click.option("--seconds", default=0.4, show_default=True, help="For a simulator in one round.")
@click.option("--rounds", default=7, type=click.IntRange(1), show_default=True)
@click.option(
    "--check-seconds",
    default=CHECK_SECONDS,
    show_default=True,
    help="For each ensemble that checks a peer or the accuracy gate; 0 checks nothing.",
)
@click.option(
    "--target",
    type=click.Choice(list(PAGES)),
    default="host",
    show_default=True,
    help="avx2 keeps hybridsim from using AVX-512, and has a page of its own.",
)
@click.option("--write", is_flag=True, help="Put each table that was measured whole in the page.")
def main(
    names: tuple[str, ...],
    only_list: bool,
    biomodels: Path | None,
    multiscale: Path | None,
    seconds: float,
    rounds: int,
    check_seconds: float,
    target: str,
    write: bool,
) -> None:
    if target == "avx2":
        os.environ["HYBRIDSIM_NO_AVX512"] = "1"  # whole commands inherit it
    started = time.monotonic()
    session = ratios.Session(all_cases(biomodels), seconds, rounds, check_seconds)
    writes_manual = write and target == "host"
    others = _other_tables(session, biomodels, multiscale, writes_manual)
    known = [*(row.name for row in ROWS), *others]
    if only_list:
        print(*known, sep="\n")
        return
    if unknown := [name for name in names if not any(fnmatch(each, name) for each in known)]:
        raise click.UsageError(f"nothing is named {unknown[0]}; see --list")
    if write and not check_seconds:
        raise click.UsageError("--write needs the checks, so leave --check-seconds above 0")
    chosen = [each for each in known if not names or any(fnmatch(each, name) for name in names)]

    def publish(name: str, text: str, whole: bool = True) -> None:
        print(f"\n{name}\n\n{text}", flush=True)
        if write and whole and (target == "host" or name in AVX2_TABLES):
            rewrite(PAGES[target], name, text)

    if rows := [row for row in ROWS if row.name in chosen]:
        whole = len(rows) == len(ROWS) and biomodels is not None
        if write and not whole:
            ratios.say("the tables of the rows are written only from all rows, with --biomodels")
        for name, text in ratios.measure(session, rows).items():
            publish(name, text, whole)
        if writes_manual and whole:
            rewrite(DOCS / "performance.md", "headline", headline(session))
    for name in filter(others.__contains__, chosen):
        try:
            publish(name, others[name]())
        except (Unavailable, HybridsimError) as reason:
            publish(name, f"Not measured: {reason}.")
    publish("machine", machine(*PEERS))
    ratios.say(f"\nThe benchmark took {time.monotonic() - started:.0f} s.")
    for fault in session.faults:
        ratios.say(f"error: {fault}")
    sys.exit(1 if session.faults else 0)


def _other_tables(
    session: ratios.Session, biomodels: Path | None, multiscale: Path | None, write: bool
) -> dict[str, Callable[[], str]]:
    plotted = [session.cases["lv"], session.cases["mapk"]]
    return {
        "accuracy": lambda: accuracy(
            plotted, 8 * session.seconds, session.check_seconds or CHECK_SECONDS, write
        ),
        "cycles": lambda: cycles.per_firing(session),
        "process": lambda: process.against_rebop(PROCESS_ROUNDS),
        "threads": lambda: throughput.threads(PROCESS_ROUNDS),
        "csv": lambda: throughput.csv(PROCESS_ROUNDS),
        "first-result": lambda: process.first_result(PROCESS_ROUNDS),
        "sparse": lambda: size.sparse(session.seconds, session.rounds),
        "compile-595": lambda: size.largest_biomodel(biomodels),
        **{
            f"large-{name}": partial(large.against_bngsim, multiscale, name)
            for name in large.NETWORKS
        },
        "large-start": lambda: large.first_result(multiscale),
        "second-call": large.second_call,
        "parameter-table": lambda: parameter_table.against_plain_runs(PROCESS_ROUNDS),
        "cell-firings": lambda: cells.firings(session.rounds),
        "cell-floods": lambda: cells.busy(session.cases["vilar"]),
        "cell-start": lambda: cells.long_protocols(PROCESS_ROUNDS),
        "published": lambda: yardsticks.biomodels(biomodels, session.cases["vilar"]),
        "signal": lambda: yardsticks.gene_under_signal(biomodels, session),
        "short-lived": lambda: yardsticks.short_lived(session.cases["vilar"]),
        "multiscale": lambda: networks.gains(multiscale),
        "switching": networks.switching,
        "multiscale-peers": lambda: approximate_peers(multiscale),
        "growing-cell": lambda: networks.growing_cell(multiscale),
    }


if __name__ == "__main__":
    main()
