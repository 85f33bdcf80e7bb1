"""Accuracy against time, beside the approximate peers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks import checks
from benchmarks.cases import Case, Unavailable
from benchmarks.ours import hybridsim
from benchmarks.ratios import say
from benchmarks.rows import APPROXIMATE_PEERS
from benchmarks.timing import Batch, Contender, batch_size, warm_up
from hybridcli.analysis.distances import ks_distance, ks_noise
from hybridcli.plots.style import save, styled
from validation.pages import figure_file, figures, table

MOST_RUNS = 20_000
FEWEST_RUNS = 10
RISK = 0.01
MAKERS = {
    "hybridsim SSA": partial(hybridsim, method="ssa"),
    **{f"hybridsim, ε = {eps}": partial(hybridsim, eps=eps) for eps in (0.01, 0.1, 0.3)},
    **APPROXIMATE_PEERS,
}
MARKERS = dict(zip(MAKERS, "sv^oDPXh", strict=True))


@dataclass(frozen=True)
class Point:
    simulator: str
    runs: int
    milliseconds: float
    ks: float  # the largest over the species
    noise: float
    sd_ratio: float  # the median over the species with many molecules


def accuracy(cases: list[Case], seconds: float, check_seconds: float, draw: bool) -> str:
    points = {case: list(_points(case, seconds, check_seconds)) for case in cases}
    if draw:
        _draw_all(points)
    rows = [
        (
            case.title,
            point.simulator,
            f"{point.runs:,}",
            figures(point.milliseconds),
            *(f"{value:.3f}" for value in (point.ks, point.noise, point.sd_ratio)),
        )
        for case in cases
        for point in points[case]
    ]
    return table(("model", "simulator", "runs", "ms per run", "KS", "noise", "sd ratio"), rows)


def _points(case: Case, seconds: float, check_seconds: float) -> Iterator[Point]:
    exact = checks.reference(case, check_seconds).finals
    abundant = exact.mean(axis=0) > 100
    for name, make in MAKERS.items():
        try:
            batch = _ensemble(make(case), seconds)
        except Unavailable as reason:
            say(f"{name} is left out on {case.title}: {reason}")
            continue
        finals, runs = np.array(batch.finals), len(batch.finals)
        ratios = finals[:, abundant].std(axis=0, ddof=1) / exact[:, abundant].std(axis=0, ddof=1)
        yield Point(
            name,
            runs,
            1e3 * batch.seconds / runs,
            max(map(ks_distance, np.rint(finals).T, exact.T)),
            min(1.0, ks_noise(runs, len(exact), RISK / len(case.species))),
            float(np.median(ratios)),
        )


def _ensemble(contender: Contender, seconds: float) -> Batch:
    runs = batch_size(contender, warm_up(contender, seconds / 100), seconds)
    return contender.simulate(min(max(runs, FEWEST_RUNS), MOST_RUNS))


def _draw_all(points: dict[Case, list[Point]]) -> None:
    with styled(), figure_file("accuracy") as path:
        figure = Figure(figsize=(8, 3.2), layout="constrained")
        for axes, case in zip(figure.subplots(1, len(points), sharey=True), points, strict=True):
            _draw(axes, case, points[case])
        figure.axes[0].set_ylabel("largest KS distance from SSA")
        keys = [
            Line2D([], [], marker=marker, color=_colour(name), linestyle="", label=name)
            for name, marker in MARKERS.items()
        ]
        keys += [
            Line2D([], [], marker="_", color="0.5", linestyle="", label="the noise level"),
            Line2D(
                [], [], marker="o", color="0.5", mfc="white", linestyle="", label="within noise"
            ),
        ]
        figure.legend(handles=keys, loc="outside right center")
        save(figure, path)


def _colour(simulator: str) -> str:
    return "C3" if simulator.startswith("hybridsim") else "C0"


def _draw(axes: Axes, case: Case, points: list[Point]) -> None:
    """A hollow mark is within noise, which the grey tick shows."""
    for point in points:
        colour = _colour(point.simulator)
        axes.plot([point.milliseconds] * 2, [point.ks, point.noise], color="0.8", lw=0.8)
        axes.plot(point.milliseconds, point.noise, "_", color="0.5")
        axes.plot(
            point.milliseconds,
            point.ks,
            MARKERS[point.simulator],
            color=colour,
            markerfacecolor=colour if point.ks > point.noise else "white",
        )
    axes.set(xscale="log", yscale="log", xlabel="ms per run", title=case.label, xmargin=0.06)
    axes.set_yticks([0.01, 0.03, 0.1, 0.3, 1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
