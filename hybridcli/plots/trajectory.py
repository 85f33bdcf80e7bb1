"""One realisation above its timeline of fast and slow reactions."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, NullFormatter

from hybridcli.plots.axis_labels import dimension_of
from hybridcli.plots.lines import drawstyle, shown_times
from hybridcli.plots.ode import ODE_LINE, ode_solution
from hybridcli.plots.request import Request
from hybridcli.plots.style import (
    Notify,
    distinct_colours,
    distinct_labels,
    power_of_ten,
    whole_ticks,
)
from hybridcli.plots.timeline import Timeline
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble

_WIDTH, _LINE_INCHES = 7.2, 0.135
_MOST_AXES = 4  # one above the other, each for variables of one dimension
_WIDE_RANGE = 100  # between the largest values of two variables, above which the scale is log


class Trajectory:
    """The drawing of one run."""

    def __init__(
        self, results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify
    ) -> None:
        self._results, self._names, self._request = results, names, request
        self._run = results.runs.start if request.run is None else request.run
        times = shown_times(results, request.window)
        self._times = results.times[results.time_indices(times)]
        self._values = results.read(names, times, range(self._run, self._run + 1))[0]
        self._solution = ode_solution(results, names, times) if request.ode else None
        self._failed_at = float(results.failure_times(range(self._run, self._run + 1))[0])
        stop = (
            results.stop_time[self._run - results.runs.start] if results.settings.stop else math.nan
        )
        self._stopped_at = float(np.fmin(stop, math.inf))
        self._timeline = Timeline(results, self._run, request.timeline, notice)
        self._groups: dict[str, list[int]] = {}  # columns, by the label of their axis
        for column, id in enumerate(names):
            self._groups.setdefault(dimension_of(results, id).axis, []).append(column)
        if len(self._groups) > _MOST_AXES:
            self._groups = {"value, each in its own unit": list(range(len(names)))}
        least = 2.6 if len(self._groups) == 1 else 1.5
        self._heights = [
            max(least, (len(columns) + 3) * _LINE_INCHES) for columns in self._groups.values()
        ]
        if self._timeline.rows:
            self._heights.append(self._timeline.inches)
        self.inches = _WIDTH, sum(self._heights) + 0.8

    def draw(self, figure: Figure | SubFigure, title: str) -> None:
        grid = figure.add_gridspec(len(self._heights), 1, height_ratios=self._heights)
        stack = [figure.add_subplot(grid[0])]
        stack += [figure.add_subplot(grid[row], sharex=stack[0]) for row in range(1, grid.nrows)]
        for axes in stack[:-1]:
            axes.tick_params(labelbottom=False)
        lower = stack[-1]
        times, labels = self._times, self._results.labels
        if self._results.settings.method != "ode" or self._results.settings.runs > 1:
            title += f", run {self._run}"
        if self._failed_at < math.inf:
            title += f", failed at {labels.time(float(f'{self._failed_at:.4g}'))}"
        if self._stopped_at < math.inf:
            title += f", stopped at {labels.time(float(f'{self._stopped_at:.4g}'))}"
        figure.suptitle(title + "; dashed: ODE" * self._request.ode)
        if self._timeline.rows:
            end = min(float(times[-1]), self._failed_at, self._stopped_at)
            self._timeline.draw(lower, end, self._results.settings.start_time)
        if self._request.window:
            lower.set_xlim(times[0], times[-1])
        lower.set_xlabel(labels.time_axis)
        if self._request.log_time and times[-1] > 0:
            use_log_time(lower, float(times[times > 0][0]), float(times[-1]))
        for axes, height, (text, columns) in zip(
            stack, self._heights, self._groups.items(), strict=False
        ):
            axes.set_ylabel(text)
            self._draw_values(axes, columns, height)

    def _draw_values(self, axes: Axes, columns: list[int], inches: float) -> None:
        times, values = self._times, self._values[:, columns]
        ids, palette = [self._names[index] for index in columns], distinct_colours(len(self._names))
        colours = [palette[index] for index in columns]
        for id, column, colour in zip(ids, values.T, colours, strict=True):
            joined = drawstyle(self._results, id, column)
            axes.plot(times, column, color=colour, marker="o" * (len(times) == 1), drawstyle=joined)
        if self._solution is not None:
            for column, colour in zip(self._solution.T[columns], colours, strict=True):
                axes.plot(times, column, **ODE_LINE | {"color": colour})
        if (values == np.rint(values)).all():
            whole_ticks(axes)
        _choose_scale(axes, values, self._request.scale)
        ends = values[max(0, int(np.searchsorted(times, self._failed_at)) - 1)]
        names = distinct_labels([self._results.labels.short(id) for id in ids])
        _name_lines(axes, names, ends, colours, _LINE_INCHES / inches)


def use_log_time(axes: Axes, first: float, last: float) -> None:
    axes.set_xscale("log")
    axes.set_xlim(first if first < last else last / 100, last)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _choose_scale(axes: Axes, values: Array, scale: str) -> None:
    """The log scale is linear near zero, which counts do reach."""
    sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
    peaks = sizes.max(axis=0)[sizes.any(axis=0)]
    if not len(peaks) or scale == "linear":
        return
    if scale == "log" or peaks.max() > _WIDE_RANGE * peaks.min():
        floor = 10.0 ** math.floor(math.log10(max(sizes[sizes > 0].min(), peaks.min() / 10)))
        axes.set_yscale("symlog", linthresh=floor, linscale=0.4)
        axes.yaxis.set_major_formatter(FuncFormatter(power_of_ten))
        if not (values < 0).any() and not sizes.all():
            axes.set_ylim(-floor / 5, 2 * peaks.max())


def _name_lines(
    axes: Axes, names: Sequence[str], ends: Array, colours: list[tuple[float, ...]], gap: float
) -> None:
    """Each name stands at the end of its line: a legend of 26 colours cannot be matched by eye."""
    axes.get_ylim()  # settles the automatic limits
    points = np.column_stack([np.ones(len(ends)), np.nan_to_num(ends, posinf=0, neginf=0)])
    wanted = (axes.transData + axes.transAxes.inverted()).transform(points)[:, 1].clip(0, 1)
    for name, height, place, colour in zip(
        names, wanted, spread(wanted, gap), colours, strict=True
    ):
        axes.annotate(
            name,
            (1, height),
            (1.035, place),
            xycoords="axes fraction",
            color=colour,
            va="center",
            arrowprops={
                "arrowstyle": "-",
                "color": colour,
                "lw": 0.5,
                "relpos": (0, 0.5),
                "patchA": None,
            },
        )


def spread(wanted: Array, gap: float) -> Array:
    """The nearest places between 0 and 1 that keep their order and lie `gap` apart."""
    from scipy.optimize import isotonic_regression

    order = np.argsort(wanted, kind="stable")
    offsets = gap * np.arange(len(wanted))
    level = isotonic_regression(wanted[order] - offsets).x
    places = np.empty(len(wanted))
    places[order] = level.clip(0, max(0, 1 - offsets[-1])) + offsets
    return places
