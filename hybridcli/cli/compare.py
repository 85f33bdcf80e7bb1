"""`hybridsim compare`"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from hybridcli.analysis.targets import (
    COMPARE_BUDGET,
    DEFAULT_RUNS,
    REFERENCES,
    read_at,
    read_budget,
    read_max_ks,
    read_reference,
)
from hybridcli.cli.console import Reporter, say, tell
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.reports import at_option, print_table, watching
from hybridcli.cli.tables import number
from hybridcli.plots import check_plot_path
from hybridcli.settings import Settings

if TYPE_CHECKING:
    from hybridcli.analysis.verdict import Comparison, Row, Side
    from hybridcli.model.labels import Labels

_SECONDS_TO_TIME = 0.1  # below this, starting the threads and their first blocks is a visible share
_REFERENCES = {
    "master-equation": "the master equation, which is exact",
    "ssa": "SSA, which is exact",
    "cautious-hybrid": "a cautious hybrid (eps {eps:.3g}, shorter steps), which is not exact",
}


@click.command(short_help="Measure the error of the hybrid, or how far two results are apart.")
@click.argument("first", metavar="MODEL|A.h5", type=PATH)
@click.argument("second", metavar="[B.h5]", type=PATH, required=False)
@at_option("an early, a middle and the last output time")
@click.option(
    "--max-ks", metavar="D", help="Exit with 1 if a KS distance exceeds D by more than noise."
)
@click.option(
    "--reference",
    metavar="KIND",
    help=f"What to compare with: {', '.join(REFERENCES)}.  [default: auto]",
)
@click.option(
    "--budget",
    metavar="SECONDS",
    help="About how long the reference may take.  "
    f"[default: {COMPARE_BUDGET:g}, or no limit if --reference names one]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the distributions: PNG, SVG or PDF.")
@setting_options(
    *(
        "method",
        "model",
        "record",
        "runs",
        "seed",
        "scan",
        "keep_going",
        "jobs",
        "scheduler",
        "quiet",
    ),
    without=("summary", "timelines", "every_firing"),
)
def command(
    first: str,
    second: str | None,
    at: str | None,
    max_ks: str | None,
    reference: str | None,
    budget: str | None,
    as_json: bool,
    plot: str | None,
    **flags: Any,
) -> None:
    """Simulate MODEL and compare it with a reference, or compare two stored results.

    The reference is the first that fits in --budget: the master equation, SSA, or a cautious
    hybrid, which is not exact.

    Each variable gets both means and sds, the Wasserstein-1 and Kolmogorov-Smirnov distances
    beside what sampling noise alone could give, and a verdict. Here --runs defaults to 2000.

    \b
    Example:
      hybridsim compare sbml_models/lotka_volterra.xml --t-end 15 --eps 0.3 --plot lv.png
      hybridsim compare exact.h5 hybrid.h5 --at 5,15 --max-ks 0.02
    """
    settings = settings_from(flags, base=Settings(runs=DEFAULT_RUNS))
    targets = read_at(at), read_max_ks(max_ks), read_reference(reference), read_budget(budget)
    if plot:
        check_plot_path(plot)
    from hybridcli.analysis.compare import compare_any

    with Reporter(settings.quiet) as reporter:
        comparison = compare_any(first, second, settings, *targets, watching(reporter))
    if as_json:
        import json

        print(json.dumps(comparison.to_dict(), indent=2))
    else:
        _print(comparison)
    if plot:
        from hybridcli.plots.distributions import plot_distributions

        sides = comparison.reference.label, comparison.other.label
        plot_distributions(
            comparison.rows, sides, plot, lambda text: say(f"note: {text}"), comparison.labels
        )
    if not comparison.passed:
        click.get_current_context().exit(1)


def _print(comparison: "Comparison") -> None:
    sides = comparison.reference, comparison.other
    names = [side.label if side.seconds else name for side, name in zip(sides, "AB", strict=True)]
    headers = (
        ["", "mean", "mean", "sd", "sd", "", "W1", "", "KS", ""],
        ["variable", *names, *names, "W1", "noise", "KS", "noise", "verdict"],
    )
    sections: dict[str, list[list[str]]] = {}
    for row in comparison.rows:
        cells = [comparison.labels.with_id(row.variable), *_cells(row)]
        sections.setdefault(_where(row, comparison.labels), []).append(cells)
    for title, rows in sections.items():
        print_table(headers, rows, title)
    for name, side in zip(names, sides, strict=True):
        tell(f"{name}: {_described(side)}")
    scans = list(dict.fromkeys(_scanned(row, comparison.labels) for row in comparison.rows))
    for name, side in zip(names, sides, strict=True):
        for scanned, stopping in zip(scans, side.stopping, strict=False):
            tell("\n  ".join(stopping.lines(", ".join([name, *scanned]))))
        for scanned, chance in zip(scans, side.stop_chances, strict=False):
            tell(f"{', '.join([name, *scanned])}: the chance of a stop is {chance:.4g}")
    if all(side.stopping or side.stop_chances for side in sides):
        tell("In the rows of stop_time, a run that goes on counts as stopping at that time.")
    if comparison.speedup_is_forecast:
        tell(f"Speed-up over SSA: about {comparison.speedup:.2g} (forecast from a short try)")
    elif comparison.speedup:
        is_rough = min(comparison.ssa_seconds or 0, sides[1].seconds or 0) < _SECONDS_TO_TIME
        caveat = " (rough for so short a job; raise --runs to time it)" * is_rough
        tell(f"Speed-up over SSA: {comparison.speedup:.3g}{caveat}")
    if comparison.reference_kind != "stored":
        tell(f"Reference: {_REFERENCES[comparison.reference_kind].format(eps=sides[0].eps)}.")
    tell("\n".join([*_verdict(comparison), _resolution(comparison)]))


def _where(row: "Row", labels: "Labels") -> str:
    return ", ".join([*_scanned(row, labels), labels.time(row.time)])


def _scanned(row: "Row", labels: "Labels") -> tuple[str, ...]:
    return tuple(f"{labels.short(id)} = {value:g}" for id, value in row.scan.items())


def _cells(row: "Row") -> list[str]:
    return [
        *(number(mean, 6) for mean in row.means),
        *(number(sd, 4 if 0.01 <= sd < 1e4 else 3) for sd in row.sds),
        *(number(value, 3) for value in (row.wasserstein, row.wasserstein_noise)),
        *(f"{min(value, 1):.3f}" for value in (row.ks, row.ks_noise)),
        row.verdict,
    ]


def _described(side: "Side") -> str:
    if side.law_error is not None:
        error = f"{side.law_error:.1g}"
        return f"solved in {side.seconds:.3g} s, with probabilities off by at most {error}"
    runs = f"{side.runs:,} run{'s' * (side.runs > 1)}"
    text = f"{runs} in {side.seconds:.3g} s" if side.seconds else f"{side.label}, {runs}"
    text += f"{'' if side.seconds else ' of ' + side.method}, seed {side.seed}"
    if side.method in ("hybrid", "cle"):
        share = f"{100 * side.diffused_share:.4g}% of the" if side.diffused_share else "no"
        text += f"; diffusion replaced {share} firings"
    if side.averaged_share:
        text += f", and {100 * side.averaged_share:.4g}% of all were averaged"
    if side.failed_runs:
        text += f"; {side.failed_runs:,} failed, so the rest are a biased sample"
    return text


def _resolution(comparison: "Comparison") -> str:
    text = f"The smallest error it could have seen: a KS distance of {comparison.resolution_ks:.2g}"
    shifts = sorted(row.resolution_sd for row in comparison.rows if row.resolution_sd > 0)
    if not shifts:
        return f"{text}."
    ends = dict.fromkeys(number(shift, 2) for shift in (shifts[0], shifts[-1]))
    return f"{text}, or a shift of {' to '.join(ends)} sd{', by row' * (len(ends) > 1)}."


def _verdict(comparison: "Comparison") -> Iterator[str]:
    from hybridcli.analysis.verdict import FALSE_ALARM_RATE

    rows, worst, labels = comparison.rows, comparison.worst, comparison.labels
    both = "the ensembles" if comparison.reference.runs else "the ensemble and the exact law"
    if comparison.agrees:
        yield f"Verdict: {both} agree within sampling noise."
    else:
        differing = sum(row.verdict != "agrees" for row in rows)
        yield f"Verdict: {both} differ in {differing} of {len(rows)} rows"
        yield f"(by chance, any row does so in at most {FALSE_ALARM_RATE:.0%} of comparisons)."
    place = f"{labels.with_id(worst.variable)} at {_where(worst, labels)}"
    yield f"The largest KS distance is {worst.ks:.3f}, for {place}."
    subject = "It"
    if comparison.reference.failed_runs or comparison.other.failed_runs:
        widest = max(rows, key=lambda row: row.failed_gap)
        shares = " against ".join(f"{share:.1%}" for share in widest.failed_shares)
        place = _where(widest, labels)
        yield f"The shares of failed runs count as a distance too: {shares} at {place}."
        subject = "The larger of the two"
    if comparison.max_ks is not None:
        exceeds = "does not exceed" if comparison.passed else "exceeds"
        yield f"{subject} {exceeds} --max-ks {comparison.max_ks:g} by more than noise."
