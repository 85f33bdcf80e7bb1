"""`hybridsim fit`"""

import math
import sys
import time
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hybridcli
from hybridcli.cli.console import Reporter, plain, say, tell, width_of
from hybridcli.cli.options import PATH, setting_options, settings_from, stem_of
from hybridcli.cli.tables import number, table
from hybridcli.fitting.names import DEFAULT_BUDGET, LIKELIHOODS
from hybridcli.plots import check_plot_path

if TYPE_CHECKING:
    from hybridcli import Fit

_REFUSED = ("parameters", "start_from", "stop")


@click.command(short_help="Estimate parameters from single-cell data.")
@click.argument("model", type=PATH)
@click.argument("data", type=PATH)
@click.option(
    "--estimate",
    multiple=True,
    metavar="ID=PRIOR",
    help="A parameter to fit: k=LOW:HIGH is uniform in the logarithm, and a draw such as "
    "'k=lognormal(0, 1)' is that law. Repeatable.",
)
@click.option(
    "--observe",
    multiple=True,
    metavar="COLUMN=LAW",
    help="How a reading arises, as in 'count=binomial(X, 0.6)' or 'signal=normal(X, sd)'. "
    "Repeatable.  [default: a column named after a variable is its exact value]",
)
@click.option(
    "--likelihood",
    type=click.Choice(list(LIKELIHOODS)),
    metavar="NAME",
    help=f"One of {', '.join(LIKELIHOODS)}.  [default: the master equation if it is in reach]",
)
@click.option("--best-only", is_flag=True, help="Find the best fit, and no intervals.")
@click.option(
    "--budget",
    metavar="SECONDS",
    help=f"How long to search and sample at most.  [default: {DEFAULT_BUDGET:g}]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the fit: PNG, SVG or PDF.")
@click.option(
    "--out",
    type=PATH,
    metavar="PATH",
    help="A file ending in .h5 or .nc, which ArviZ opens. NAME.samples.csv goes beside it.  "
    "[default: <model>-fit.h5, or the next free numbered name]",
)
@setting_options(
    *("method", "model", "quantity", "seed", "resume", "force", "jobs", "scheduler", "quiet"),
    without=_REFUSED,
)
def command(
    model: str,
    data: str,
    estimate: tuple[str, ...],
    observe: tuple[str, ...],
    likelihood: str | None,
    best_only: bool,
    budget: Any,
    as_json: bool,
    plot: str | None,
    **flags: Any,
) -> None:
    """Estimate parameters and their 95% intervals from measurements of single cells.

    DATA is a CSV file with the column `time`, and one for each reading. Each row is a cell that was
    measured once, or with a column `cell`, part of that cell's time course. A column named after a
    parameter is an experimental condition.

    \b
    Example:
      hybridsim fit sbml_models/two_state_gene.xml sbml_models/two_state_gene.csv \\
        --estimate k_on=0.01:10 --estimate k_make=1:100 --observe 'spots=binomial(mRNA, 0.8)'
    """
    started, settings = time.perf_counter(), settings_from(flags)
    if plot:
        check_plot_path(plot)
    out = settings.out or _default_name(model, settings.resume)
    with Reporter(settings.quiet) as reporter:

        def progress(what: str, done: float, total: int) -> None:
            reporter.label = what
            reporter.progress(done, total)

        found = hybridcli.fit(
            model,
            data,
            settings,
            estimate=estimate,
            observe=observe,
            likelihood=likelihood,
            best_only=best_only,
            budget=budget,
            out=out,
            on_notice=reporter.notice,
            on_progress=progress,
        )
    if as_json:
        import json

        print(json.dumps(found.to_dict(), indent=2))
    else:
        print(plain("\n".join(_table(found))))
        if math.isfinite(found.log_likelihood):
            tell(_closing(found))
    for warning in found.warnings:
        (say if as_json else tell)(f"warning: {warning}")
    if plot:
        found.plot(plot, reporter.notice)
    if not settings.quiet:
        written = [out, *[str(Path(out).with_suffix(".samples.csv"))] * bool(found.for_runs(1))]
        seconds, seed = time.perf_counter() - started, found.provenance.settings.seed
        say(f"wrote {' and '.join(written)} after {seconds:.1f} s, with seed {seed}")


def _default_name(model: str, is_resumed: bool) -> str:
    """The first that no fit has begun to use; or to resume, the last that one has."""
    stem = stem_of(model)
    last = ""
    for n in count(1):
        name = f"{stem}-fit-{n}" if n > 1 else f"{stem}-fit"
        if not any(
            Path(name + x).exists() for x in (".h5", ".h5.partial.checkpoint", ".samples.csv")
        ):
            break
        last = name
    return f"{last if is_resumed and last else name}.h5"


def _table(found: "Fit") -> list[str]:
    rows = [("parameter", "best", "median", "2.5%", "97.5%", "ESS", "R-hat", "")]
    for id, each in found.parameters.items():
        figures = [number(x, 4) for x in each[:4] if x is not None]
        if each.verdict:
            figures += [f"{each.effective_samples:.0f}", f"{each.r_hat:.2f}", each.verdict]
        rows.append((id, *figures))  # type: ignore[arg-type]
    width = len(rows[1])
    return table([row[:width] for row in rows], width_of(sys.stdout), right=range(1, 7))


def _closing(found: "Fit") -> str:
    facts = found.to_dict()
    error = f" ± {number(found.log_likelihood_error, 2)}" * bool(found.log_likelihood_error)
    cells = ("time course" if facts["time_courses"] else "cell") + "s" * (facts["cells"] > 1)
    text = (
        f"The log-likelihood of {facts['cells']:,} {cells} is "
        f"{found.log_likelihood:.2f}{error} at the best fit, by {LIKELIHOODS[found.likelihood]}."
    )
    if found.converged and facts["samples"]:
        text += " The chains have converged."
    if facts["reproduces_data"]:
        text += f" The model can reproduce the data (p = {facts['predictive_p_value']:.2g})."
    return text
