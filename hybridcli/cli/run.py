"""`hybridsim run`"""

import sys
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import hybridcli
from hybridcli.cli.console import Reporter, say, stdout_may_reach_terminal, width_of
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.stops import stopping_lines
from hybridcli.cli.tables import table
from hybridcli.plots import check_plot_path, plot_results
from hybridcli.settings import Settings

if TYPE_CHECKING:
    from hybridcli import Results

_MOST_ROWS, _MOST_SCAN_ROWS = 30, 100
_MOST_REDRAWN_RUNS = 1000
_MOST_REDRAWN_VALUES = 2**23


@click.command()
@click.argument("model", type=PATH)
@setting_options()
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the results: PNG, SVG or PDF.")
def command(model: str, plot: str | None, **flags: Any) -> None:
    """Simulate an ensemble.

    MODEL is an SBML file, which may be gzipped or in a COMBINE archive, or - for stdin; or an
    Antimony or SED-ML file. Given a result file, it repeats that run from its provenance.

    \b
    Example:
      hybridsim run sbml_models/lotka_volterra.xml --t-end 15 --runs 30000
    """
    started = time.perf_counter()
    from hybridcli.api.simulation import stored_settings

    settings = settings_from(flags, stored_settings(model))
    if plot:
        check_plot_path(plot)
    # A bar redraws its line, and would do so over the rows of the CSV.
    has_bar = settings.out != "-" or not stdout_may_reach_terminal()
    with Reporter(settings.quiet, has_bar=has_bar) as reporter:
        results = hybridcli.simulate(
            model,
            settings,
            out=settings.out or True,
            on_notice=reporter.notice,
            on_progress=reporter.progress,
        )
    with results:
        if results.final and not settings.quiet and settings.out != "-":
            say(_report(results, *results.final, time.perf_counter() - started))
        if plot:
            plot_results(_drawable(results, settings, reporter), plot, on_notice=reporter.notice)


def _drawable(results: "Results", given: Settings, reporter: Reporter) -> "Results":
    """CSV is not read back, so its first runs are simulated again, to the same values."""
    if results.has_data:
        return results
    settings = results.settings
    values_per_run = settings.scan_size * len(results.times) * len(results.variables)
    runs = min(settings.runs, _MOST_REDRAWN_RUNS, max(1, _MOST_REDRAWN_VALUES // values_per_run))
    if range(runs) != results.runs:
        reporter.notice(f"the figure shows runs 0 to {runs - 1}; to draw all, write an .h5 file")
    again = Settings(**settings.to_dict())
    again = replace(again, runs=runs, shard=None, jobs=given.jobs, every_firing=False)
    return hybridcli.simulate(results, again, on_notice=reporter.notice)


def _cells(results: "Results", mean: float, sd: float) -> tuple[str, str]:
    spread = f"{sd:.4g}" if len(results.runs) > 1 else "-"
    return f"{mean:12.6g}", f"{spread:>10}"


def _scanned(results: "Results", point: int) -> list[str]:
    values = results.settings.scan_point(point)
    return [f"{results.labels.short(id)} = {value:g}" for id, value in values.items()]


def _final_lines(results: "Results", means: Any, sds: Any) -> list[str]:
    labels = results.labels
    heading = ", ".join([labels.time(results.times[-1]), *_scanned(results, 0)])
    rows = [(f"at {heading}", "mean", "sd")]
    for id, mean, sd in zip(results.variables[:_MOST_ROWS], means, sds, strict=False):
        rows.append((labels.with_id(id), *_cells(results, mean, sd)))
    lines = table(rows, width_of(sys.stderr), right=(1, 2))
    if (hidden := len(results.variables) - _MOST_ROWS) > 0:
        lines.append(f"and {hidden:,} more variables")
    return lines


def _scan_lines(results: "Results") -> list[str]:
    """For each variable that there is room for, a row for each point."""
    labels, size = results.labels, results.settings.scan_size
    points = results.finals
    shown = results.variables[: _MOST_SCAN_ROWS // max(len(points), 1)]
    rows = []
    for column, id in enumerate(shown):
        rows.append((f"{labels.with_id(id)} at {labels.time(results.times[-1])}", "mean", "sd"))
        for point, (means, sds) in points.items():
            where = ", ".join(_scanned(results, point))
            rows.append((f"  {where}", *_cells(results, means[column], sds[column])))
    lines = table(rows, width_of(sys.stderr), right=(1, 2))
    for hidden, what in (
        (size - len(points), "points"),
        (len(results.variables) - len(shown), "variables"),
    ):
        if hidden:
            lines.append(f"and {hidden:,} more {what} in the file")
    return lines


def _report(results: "Results", means: Any, sds: Any, seconds: float) -> str:
    settings, count = results.settings, results.provenance.total_runs
    lines = _scan_lines(results) if settings.scan_size > 1 else _final_lines(results, means, sds)
    lines.append(f"{count:,} {settings.method} run{'s' * (count > 1)} in {seconds:.2f} s")
    work = results.work
    firings = work.jumps + work.diffused
    if settings.method == "ssa":
        lines[-1] += f"; {firings:.3g} firings"
    elif settings.method != "ode":
        lines[-1] += f"; diffusion replaced {work.diffused_share:.1%} of {firings:.3g} firings"
    if work.averaged:
        lines.append(f"{work.averaged_share:.1%} of all firings were averaged")
    if results.failed_runs:
        lines.append(f"{results.failed_runs:,} failed, so the rest are a biased sample")
    lines += stopping_lines(results)
    return "\n".join([*lines, f"seed {settings.seed}", f"wrote {results.origin}"])
