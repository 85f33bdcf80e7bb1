"""Sections 6.1 and 6.3: one run above its timeline, and the distributions beside SSA's."""

from hybridcli import compare, simulate
from hybridcli.plots import plot_results
from hybridcli.plots.distributions import plot_distributions
from hybridcli.plots.request import Request
from validation import gate
from validation.bundled import model, settings
from validation.pages import figure_file, figures, table

TIMELINES = 1000


def michaelis_menten():
    return _section("michaelis_menten", ["S", "P"], at=60)


def lotka_volterra():
    tighter = settings("lotka_volterra", eps=0.016, runs=1, points=501)
    with figure_file("lotka_volterra_switching") as path:
        plot_results(simulate(model("lotka_volterra"), tighter), path)
    return _section("lotka_volterra", ["S1", "S2"], at=15)


def _section(name, species, at):
    few = simulate(model(name), settings(name, runs=TIMELINES, points=501, timelines="all"))
    switching = sum(len(few.timeline(run)) > len(few.reactions) for run in few.runs)
    with figure_file(f"{name}_timeline") as path:
        plot_results(few, path, Request(run=0))
    comparison = compare(
        model(name), settings=settings(name, select=species), at=at, reference="ssa"
    )
    with figure_file(f"{name}_distributions") as path:
        plot_distributions(comparison.rows, ("SSA", "hybrid"), path, print)
    header = ("species", "mean, SSA", "hybrid", "sd, SSA", "hybrid", "KS", "noise", "verdict")
    other = comparison.other
    return (
        table((*header, "accuracy gate"), map(_cells, comparison.rows))
        + f"\n\nAt t = {at}, from {other.runs:,} runs of each method. Up to that time diffusion "
        f"replaced {other.diffused_share:.1%} of the firings, and the hybrid's speed was "
        f"{figures(comparison.speedup)} times SSA's. A reaction changes its regime in "
        f"{switching:,} of {TIMELINES:,} runs."
    )


def _cells(row):
    exact, hybrid = (sample[:, None] for sample in row.samples)
    return (
        row.variable,
        *(f"{value:.2f}" for value in (*row.means, *row.sds)),
        *(f"{value:.4f}" for value in (row.ks, row.ks_noise)),
        row.verdict,
        "; ".join(gate.against_ensemble(hybrid, exact, [row.variable])) or "passes",
    )
