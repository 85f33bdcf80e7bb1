"""Single runs laid over one another, against time or in a phase plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from matplotlib.artist import Artist
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from hybridcli.plots.lines import drawstyle
from hybridcli.plots.ode import ODE_LINE, ode_key, ode_solution
from hybridcli.plots.style import (
    REFERENCE,
    distinct_colours,
    legend_below,
    panels,
    start_at_zero,
    whole_ticks,
)
from hybridcli.plots.trajectory import use_log_time
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble

_MOST_TOLD_APART = 10  # more runs share one pale colour, and read as a cloud
_START: dict[str, Any] = {"color": REFERENCE, "marker": "o", "markersize": 4, "linestyle": ""}


@dataclass(frozen=True)
class Paths:
    """Some runs, and perhaps the solution of the rate equations."""

    names: Sequence[str]
    runs: Sequence[int]
    times: Array
    values: Array  # [run, time, variable]
    solution: Array | None  # [time, variable]

    @classmethod
    def of(
        cls,
        results: StoredEnsemble,
        names: Sequence[str],
        runs: Sequence[int],
        ode: bool,
        times: Sequence[float] | None,
    ) -> Self:
        values = results.read(names, times, runs)
        shown = results.times[results.time_indices(times)]
        return cls(names, runs, shown, values, ode_solution(results, names, times) if ode else None)

    def styles(self) -> list[dict[str, Any]]:
        count = len(self.runs)
        if count > _MOST_TOLD_APART:
            return [{"color": "C0", "linewidth": 0.6, "alpha": max(0.1, 2 / count**0.6)}] * count
        return [{"color": colour, "linewidth": 0.8} for colour in distinct_colours(count)]

    def legend(self) -> list[tuple[Artist, str]]:
        names = [f"run {run}" for run in self.runs]
        if len(names) > _MOST_TOLD_APART:
            names = [f"{len(names)} runs"]
        lines = (Line2D([], [], color=style["color"]) for style in self.styles())
        return [*zip(lines, names, strict=False), *ode_key(self.solution is not None)]


def draw_runs(
    figure: SubFigure, results: StoredEnsemble, paths: Paths, titles: Sequence[str], log_time: bool
) -> None:
    times = paths.times
    for column, axes in enumerate(panels(figure, titles)):
        joined = drawstyle(results, paths.names[column], paths.values[:, :, column])
        if joined != "default" and not (paths.values[:, :, column] % 1 > 0).any():
            whole_ticks(axes)
        for values, style in zip(paths.values, paths.styles(), strict=True):
            axes.plot(
                times, values[:, column], marker="." * (len(times) == 1), drawstyle=joined, **style
            )
        if paths.solution is not None:
            axes.plot(times, paths.solution[:, column], **ODE_LINE)
        start_at_zero(axes)
        if log_time and times[-1] > 0:
            use_log_time(axes, float(times[times > 0][0]), float(times[-1]))
    legend_below(figure, paths.legend(), results.labels.time_axis)


def draw_phase_plane(figure: SubFigure, paths: Paths, across: str, up: str) -> None:
    axes = figure.add_subplot(xlabel=across, ylabel=up)
    for values, style in zip(paths.values, paths.styles(), strict=True):
        axes.plot(*values.T, **style)
    if paths.solution is not None:
        axes.plot(*paths.solution.T, **ODE_LINE)
    axes.plot(*paths.values[:, 0].T, clip_on=False, zorder=4, **_START)
    axes.margins(0.04)
    start_at_zero(axes)
    if axes.get_xlim()[0] < 0 <= axes.dataLim.x0:
        axes.set_xlim(left=0)
    legend_below(figure, [*paths.legend(), (Line2D([], [], **_START), "start")], "")
