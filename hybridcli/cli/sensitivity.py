"""`hybridsim sensitivity`"""

import math
import sys
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

import hybridcli
from hybridcli.cli.console import Reporter, say
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.reports import print_table
from hybridcli.cli.tables import number
from hybridcli.errors import InputError
from hybridcli.plots import check_plot_path
from hybridcli.sensitivities import DEFAULT_RUNS, ESTIMATORS
from hybridcli.settings.definition import scan_text

if TYPE_CHECKING:
    from hybridcli import Sensitivities
    from hybridcli.sensitivities.rows import Row

_HEADER = ("parameter", "value", "elasticity", "±", "derivative", "±", "")
_SOURCES = {
    "master-equation": "the master equation, without sampling",
    "rate-equations": "the rate equations",
    "split-coupling": "{runs:,} pairs of runs for each parameter, by split coupling; seed {seed}",
    "common-random-numbers": "{runs:,} pairs of runs for each parameter, on common random numbers; "
    "seed {seed}",
}


@click.command(short_help="Rank the parameters by their effect on means, noise and timing.")
@click.argument("model", type=PATH)
@click.option(
    "--of",
    multiple=True,
    metavar="STATISTIC",
    help="Any of `summary`, such as fano(P), mean(X >= 30) or mean(stop_time). Repeatable.  "
    "[default: the mean and the cv of each selected variable]",
)
@click.option(
    "--wrt",
    multiple=True,
    metavar="IDS",
    help="Parameters, or species for their starting values, comma-separated.  "
    "[default: every constant that a rate reads]",
)
@click.option(
    "--at", metavar="LIST", help="Times: a list or a range as for --scan.  [default: the end]"
)
@click.option(
    "--estimator",
    default="auto",
    metavar="KIND",
    help=f"{', '.join(ESTIMATORS)}. `auto` solves a small network, unless --method is given.  "
    "[default: auto]",
)
@click.option(
    "--runs", metavar="N", help=f"Pairs of runs for each parameter.  [default: {DEFAULT_RUNS}]"
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--out", type=PATH, help="Also write the rows: .csv, .csv.gz or .h5, or - for CSV on stdout."
)
@click.option(
    "--plot", type=PATH, metavar="FILE", help="Draw bars, or curves over time: PNG, SVG or PDF."
)
@setting_options(
    *("method", "model", "t_end", "select", "quantity", "seed", "scan"),
    *("force", "jobs", "scheduler", "quiet"),
)
def command(
    model: str,
    of: tuple[str, ...],
    wrt: tuple[str, ...],
    at: str | None,
    estimator: str,
    as_json: bool,
    plot: str | None,
    **flags: Any,
) -> None:
    """Find how statistics of the runs change with each parameter, and rank the parameters.

    Each row has a derivative and an elasticity, with their standard errors. An elasticity of 2
    means that 1% more of the parameter gives 2% more of the statistic.

    \b
    Example:
      hybridsim sensitivity sbml_models/bursty_gene.xml --t-end 100 --of 'fano(Protein)'
    """
    settings = settings_from(flags)
    if as_json and settings.out == "-":
        raise InputError("--json and --out - both write to stdout; keep one")
    if plot:
        check_plot_path(plot)
    with Reporter(settings.quiet, "ensembles", has_bar=settings.out != "-") as reporter:
        found = hybridcli.sensitivity(
            model,
            settings,
            of=of,
            wrt=",".join(wrt) if wrt else None,
            at=at,
            estimator=estimator,
            on_notice=reporter.notice,
            on_progress=reporter.progress,
        )
    if as_json:
        import json

        print(json.dumps(found.to_dict(), indent=2))
    elif settings.out != "-" and not (settings.quiet and settings.out):
        _print(found)
    if plot:
        found.plot(plot, reporter.notice)
    if not settings.quiet:
        sys.stdout.flush()
        used = found.provenance.settings
        for name in dict.fromkeys(row.estimator for row in found.rows):
            say("from " + _SOURCES[name].format(runs=used.runs, seed=used.seed))
        if settings.out not in (None, "-"):
            say(f"wrote {settings.out}")


def _print(found: "Sensitivities") -> None:
    labels = found.labels
    for _, group in groupby(found.rows, lambda row: (row.scan, row.of, row.time)):
        rows = list(group)
        first = rows[0]
        title = (
            f"{first.of} at {labels.time(first.time)} is {number(first.value, 5)} "
            f"± {number(first.value_standard_error, 2)}"
        )
        cells = [
            (
                labels.with_id(row.wrt),
                number(row.parameter, 4),
                number(row.elasticity, 4),
                number(row.elasticity_standard_error, 2),
                number(row.derivative, 4),
                number(row.standard_error, 2),
                _remark(row),
            )
            for row in rows
        ]
        print_table([_HEADER], cells, f"{scan_text(first.scan)}: " * bool(first.scan) + title)


def _remark(row: "Row") -> str:
    if math.isnan(row.derivative):
        return "undefined"
    remarks = ["cannot be told from 0"] * (not row.differs_from_zero)
    return ", ".join(remarks + ["steps disagree"] * (not row.steps_agree))
