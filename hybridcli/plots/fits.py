"""A fit: the data against the fitted model, and the posterior in pairs."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from hybridcli.fitting.convergence import ENDS
from hybridcli.fitting.data import Array, Snapshot
from hybridcli.fitting.problem import Problem
from hybridcli.fitting.report import Report
from hybridcli.plots import style

_MODEL, _LINK = "#1F77B4", "#9AA3AD"
_MOST_BINS, _MOST_COURSES, _MOST_PARAMETERS, _MOST_POINTS = 30, 30, 16, 2000
_FEWEST_FOR_HISTOGRAMS = 15  # cells in a typical snapshot
_PAIR_INCHES, _MOST_PAIRS_INCHES = 1.15, 13.0


def plot_fit(
    problem: Problem,
    report: Report,
    draws: Array,
    replicates: Array,
    path: Path | None,
    say: style.Notify,
) -> Figure:
    """`draws` are by [chain, draw, id], and `replicates` by [replicate, row, column]."""
    with style.styled():
        view = _DataView(problem, replicates, say)
        width, height = style.grid_inches(len(view.panels))
        shown = style.at_most(range(draws.shape[2]), _MOST_PARAMETERS, "parameters", say)
        side = min(len(shown) * _PAIR_INCHES + 0.6, _MOST_PAIRS_INCHES)
        side = max(side, min(height, 4.5)) if draws.size else 0
        is_stacked = side > 1.4 * height  # or the panels of data would be stretched
        size = (
            (max(width, side), height + side) if is_stacked else (width + side, max(height, side))
        )
        figure = style.NotebookFigure(size, layout="constrained")
        if side:
            grid = (
                figure.add_gridspec(2, 1, height_ratios=[height, side])
                if is_stacked
                else figure.add_gridspec(1, 2, width_ratios=[width, side])
            )
            view.draw(figure.add_subfigure(grid[0]))
            samples = draws.reshape(-1, draws.shape[2])[:, shown]
            _pairs(figure.add_subfigure(grid[1]), problem, report, samples)
        else:
            view.draw(figure)
        if path is not None:
            style.save(figure, path, style.PRINT_DPI)
    return figure


class _DataView:
    """A histogram for each snapshot, or where there are courses or few cells, a course in time."""

    def __init__(self, problem: Problem, replicates: Array, say: style.Notify) -> None:
        self._data = data = problem.data
        self._replicates, self._labels = replicates, problem.model.labels
        self._name = self._labels.title or problem.model.name
        typical = np.median([len(each.rows) for each in data.snapshots])
        self._is_in_time = data.has_courses or typical < _FEWEST_FOR_HISTOGRAMS
        groups: dict[tuple[int, int, float], list[Snapshot]] = {}
        for j in range(len(data.columns)):
            for each in data.snapshots:
                if not np.isnan(each.readings[:, j]).all():
                    key = j, each.condition, 0.0 if self._is_in_time else each.time
                    groups.setdefault(key, []).append(each)
        panels = [(key[0], snapshots) for key, snapshots in groups.items()]
        self.panels = style.at_most(panels, style.MOST_PANELS, "panels of data", say)

    def draw(self, figure: Figure | SubFigure) -> None:
        titles = [self._title(snapshots[0]) for _, snapshots in self.panels]
        for axes, (j, snapshots) in zip(style.panels(figure, titles), self.panels, strict=True):
            (self._in_time if self._is_in_time else self._histogram)(axes, j, snapshots)
        figure.suptitle(style.label(self._name, 60))
        band = Patch(color=_MODEL, alpha=0.25, linewidth=0)
        measured = Line2D([], [], color=style.REFERENCE, marker=".", linestyle="")
        names = "data", "fitted median", "95% of fitted cells"
        if not self._is_in_time:
            figure.supylabel("share of cells")
            names = "data", "fitted", "95% of simulated data sets"
        entries = zip((measured, Line2D([], [], color=_MODEL), band), names, strict=True)
        style.legend_below(figure, list(entries), "")

    def _title(self, snapshot: Snapshot) -> str:
        when = "" if self._is_in_time else self._labels.time(snapshot.time)
        return style.title(", ".join(filter(None, [when, self._data.label(snapshot.condition)])))

    def _histogram(self, axes: Axes, j: int, snapshots: list[Snapshot]) -> None:
        rows = snapshots[0].rows[~np.isnan(snapshots[0].readings[:, j])]
        measured, drawn = self._data.readings[rows, j], self._replicates[:, rows, j]
        edges = _edges(measured, drawn)
        centres, shares = (edges[1:] + edges[:-1]) / 2, np.histogram(measured, edges)[0] / len(rows)
        axes.plot(centres, shares, ".", color=style.REFERENCE, markersize=4, zorder=3)
        if not (measured % 1).any() and edges[-1] - edges[0] < _MOST_BINS:
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        if len(drawn):
            shares = np.array([np.histogram(each, edges)[0] for each in drawn]) / len(rows)
            low, high = np.quantile(shares, ENDS, axis=0)
            axes.stairs(high, edges, baseline=low, fill=True, color=_MODEL, alpha=0.25)
            axes.stairs(mean := shares.mean(axis=0), edges, baseline=None, color=_MODEL)
            if len(mean) > 3 and mean.max() > 5 * np.sort(mean)[-3]:  # as of cells with none
                axes.set_yscale("log")
                axes.set_ylim(0.5 / len(rows), 1.2)
                axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
                axes.yaxis.set_minor_locator(NullLocator())
        axes.set_xlabel(style.label(self._data.columns[j]))

    def _in_time(self, axes: Axes, j: int, snapshots: list[Snapshot]) -> None:
        data, times = self._data, [each.time for each in snapshots]
        rows = np.concatenate([each.rows for each in snapshots])
        rows = rows[~np.isnan(data.readings[rows, j])]
        if len(self._replicates):
            low, middle, high = np.transpose(
                [
                    np.nanquantile(self._replicates[:, x.rows, j], (ENDS[0], 0.5, ENDS[1]))
                    for x in snapshots
                ]
            )
            axes.fill_between(times, low, high, color=_MODEL, alpha=0.25, linewidth=0)
            axes.plot(times, middle, color=_MODEL, zorder=3)
        for cell in np.unique(data.cell[rows])[: _MOST_COURSES * data.has_courses]:
            own = rows[data.cell[rows] == cell]
            axes.plot(data.time[own], data.readings[own, j], color=_LINK, linewidth=0.6)
        axes.plot(
            data.time[rows], data.readings[rows, j], ".", color=style.REFERENCE, markersize=2.5
        )
        least, most = data.readings[rows, j].min(), data.readings[rows, j].max()
        if most > least:  # a few runs may go far beyond the data
            axes.set_ylim(top=min(axes.get_ylim()[1], 2 * most - least))
            axes.set_ylim(bottom=max(axes.dataLim.y0, 2 * least - most) - 0.03 * (most - least))
        axes.set(xlabel=self._labels.time_axis, ylabel=style.label(data.columns[j]))
        axes.margins(x=0.02)


def _edges(measured: Array, drawn: Array) -> Array:
    """Bins of counts hold equally many whole numbers."""
    ends = np.append(measured, np.quantile(drawn, (0.001, 0.999)) if drawn.size else ())
    low, high = ends.min(), ends.max()
    bins = min(_MOST_BINS, math.ceil(1.5 * math.sqrt(len(measured))))
    if (measured % 1).any():
        return np.histogram_bin_edges(ends, bins)
    width = math.ceil((high - low + 1) / bins)
    return np.arange(math.floor(low), high + width + 1, width) - 0.5


def _pairs(figure: SubFigure, problem: Problem, report: Report, samples: Array) -> None:
    size = samples.shape[1]
    grid = figure.add_gridspec(size, size)
    priors, estimates = problem.priors[:size], list(report.parameters.values())
    names = style.distinct_labels([prior.id for prior in priors])
    lows, highs = np.quantile(samples, (0.001, 0.999), axis=0)
    best = [each.best for each in estimates[:size]]
    limits = np.column_stack([np.minimum(lows, best), np.maximum(highs, best)])
    is_log = [
        x.is_logarithmic and high > 5 * low for x, (low, high) in zip(priors, limits, strict=True)
    ]
    points = samples[np.random.default_rng(0).permutation(len(samples))[:_MOST_POINTS]]
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        axes, estimate = figure.add_subplot(grid[row, column]), estimates[column]
        _scale(axes, "x", limits[column], is_log[column], names[column] * int(row == size - 1))
        axes.tick_params("x", rotation=45)
        if row == column:
            edges = (np.geomspace if is_log[row] else np.linspace)(
                limits[row, 0], limits[row, 1], _MOST_BINS
            )
            axes.stairs(
                np.histogram(samples[:, row], edges)[0], edges, fill=True, color=_MODEL, alpha=0.6
            )
            for value, dashes in zip(np.array(estimate[1:4]), ("-", ":", ":"), strict=True):
                axes.axvline(value, color=style.REFERENCE, linestyle=dashes, linewidth=0.8)
            axes.set(yticks=[], title=names[row])
            axes.spines["left"].set_visible(False)
        else:
            _scale(axes, "y", limits[row], is_log[row], names[row] * int(column == 0))
            x, y = points[:, [column, row]].T
            axes.scatter(x, y, s=3, c=_MODEL, alpha=0.25, linewidths=0, rasterized=True)
            axes.plot(estimate.best, estimates[row].best, "+", color=style.ACCENT, clip_on=False)
    figure.suptitle("posterior" if report.converged else "posterior: NOT CONVERGED")
    entries = [(Line2D([], [], color=style.REFERENCE, linewidth=0.8), "median")]
    entries += [(Line2D([], [], color=style.REFERENCE, linestyle=":"), "95% interval")]
    cross = Line2D([], [], color=style.ACCENT, marker="+", linestyle="")
    style.legend_below(figure, entries + [(cross, "best fit")] * (size > 1), "")


def _scale(axes: Axes, which: str, limits: Array, is_log: bool, name: str) -> None:
    """An axis without a name has no numbers either."""
    axis = getattr(axes, f"{which}axis")
    axes.set(**{f"{which}scale": "log" if is_log else "linear", f"{which}label": name})
    if limits[0] < limits[1]:
        axes.set(**{f"{which}lim": limits})
    if is_log:
        axis.set_ticks(_log_ticks(*limits))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}" if name else ""))


def _log_ticks(low: float, high: float) -> list[float]:
    """At most three, which is all that a small panel has room for."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in ((1,), (1, 3), (1, 2, 5)):
        ticks = [x for n in powers for digit in digits if low <= (x := digit * 10.0**n) <= high]
        if len(ticks) > 1:
            break
    return ticks[:: math.ceil(len(ticks) / 3)]
