"""Exact distributions: each variable through time and at the end, a joint law, and a stop."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybridcli.model.labels import Labels
from hybridcli.plots import style
from hybridcli.plots.axis_labels import dimension_in
from hybridcli.results.contents.laws import JointLaw, Law, Laws
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_VISIBLE = (1e-4, 1 - 1e-4)  # the quantiles between which a law is drawn
_MOST_VARIABLES, _MOST_CURVES, _MOST_BARS = 8, 12, 60
_PANEL_INCHES = (3.3, 2.1)


def plot_laws(
    provenance: Provenance,
    labels: Labels,
    points: Sequence[Laws],
    pair: Sequence[str],
    path: Path | None,
    say: style.Notify,
) -> Figure:
    with style.styled():
        figure = _LawFigure(provenance, labels, points, say).draw(pair)
        if path is not None:
            style.save(figure, path, style.PRINT_DPI)
    return figure


class _LawFigure:
    def __init__(
        self, provenance: Provenance, labels: Labels, points: Sequence[Laws], say: style.Notify
    ) -> None:
        self._provenance, self._labels, self._say = provenance, labels, say
        self._points = style.at_most(points, _MOST_CURVES, "points of the scan", say)
        self._colours = style.distinct_colours(len(self._points))
        self._times, end = points[0].times, points[0].times[-1]
        self._when = labels.time(end) if math.isfinite(end) else "stationary"

    def draw(self, pair: Sequence[str]) -> Figure:
        variables = style.at_most(self._varying(), _MOST_VARIABLES, "variables", self._say)
        has_course, joint = len(self._times) > 1, self._points if pair else ()
        has_stop = has_course and self._points[0].stopped is not None
        count = len(variables) * (1 + has_course) + len(joint) + has_stop
        columns, rows = min(count, 2), math.ceil(count / 2)
        size = columns * _PANEL_INCHES[0] + 0.2, rows * _PANEL_INCHES[1] + 0.5
        figure = style.NotebookFigure(size, layout="constrained")
        panels = (figure.add_subplot(rows, columns, n + 1) for n in range(count))
        for id in variables:
            if has_course:
                self._course(next(panels), id)
            self._final_law(next(panels), id)
        for index, laws in enumerate(joint):
            self._joint(next(panels), laws.joint[self._times[-1]], pair, index)
        if has_stop:
            self._stopped(next(panels))
        figure.suptitle(style.label(self._labels.title or self._provenance.model_name, 60))
        if self._provenance.settings.scan:
            lines = [
                (figure.axes[0].plot([], color=each)[0], self._scanned(n))
                for n, each in enumerate(self._colours)
            ]
            style.legend_below(figure, lines, "")
        return figure

    def _varying(self) -> Sequence[str]:
        """As in the figures of runs, a constant is drawn only if it is asked for."""

        def varies(id: str) -> bool:
            values = [law.values for laws in self._points for law in laws.marginals[id]]
            return bool(np.ptp(np.concatenate(values)))

        ids = self._provenance.variables
        return ids if self._provenance.settings.select else list(filter(varies, ids)) or ids

    def _scanned(self, index: int) -> str:
        return style.scan_label(self._provenance.settings.scan_point(index), self._labels)

    def _axis(self, id: str) -> str:
        kind, unit = dimension_in(self._provenance.settings, self._labels, id)
        measure = unit or kind * (kind != "value")
        return style.label(self._labels.short(id)) + f" ({measure})" * bool(measure)

    def _course(self, axes: Axes, id: str) -> None:
        is_scan = len(self._points) > 1
        for laws, colour in zip(self._points, self._colours, strict=True):
            low, lower, _, upper, high = np.array(
                [x.quantiles(_LEVELS) for x in laws.marginals[id]]
            ).T
            for band in [(lower, upper)] if is_scan else [(low, high), (lower, upper)]:
                axes.fill_between(self._times, *band, color=colour, alpha=0.18, linewidth=0)
            axes.plot(self._times, [each.mean for each in laws.marginals[id]], color=colour)
        bands = "the middle 50%" if is_scan else "the middle 50% and 90%"
        axes.set(xlabel=self._labels.time_axis, ylabel=self._axis(id), title=f"mean, and {bands}")
        style.start_at_zero(axes)

    def _final_law(self, axes: Axes, id: str) -> None:
        for laws, colour in zip(self._points, self._colours, strict=True):
            values, chances = _visible(laws.marginals[id][-1])
            if len(values) > _MOST_BARS:
                axes.plot(values, chances, color=colour)
            elif len(self._points) > 1:
                axes.plot(values, chances, ".-", color=colour, linewidth=0.6)
            else:
                axes.bar(values, chances, 0.8 * _spacing(values), color=colour)
            _choose_ticks(axes.xaxis, values)
        axes.set(xlabel=self._axis(id), ylabel="probability", title=self._when, xmargin=0.02)
        axes.set_ylim(bottom=0)

    def _joint(self, axes: Axes, law: JointLaw, pair: Sequence[str], index: int) -> None:
        edges = []
        for column, axis in zip(law, (axes.xaxis, axes.yaxis), strict=False):
            distinct, places = np.unique(column, return_inverse=True)
            values, _ = _visible(
                Law(distinct, np.bincount(places, law.probabilities).astype(float))
            )
            _choose_ticks(axis, values)
            half = _spacing(values) / 2
            edges.append(np.r_[values - half, values[-1] + half])
        table, *_ = np.histogram2d(law.first, law.second, edges, weights=law.probabilities)
        mesh = axes.pcolormesh(*edges, table.T, cmap="Blues", vmin=0, rasterized=True)
        axes.figure.colorbar(mesh, label="probability")
        title = ", ".join(filter(None, [self._when, self._scanned(index)]))
        axes.set(xlabel=self._axis(pair[0]), ylabel=self._axis(pair[1]), title=title)

    def _stopped(self, axes: Axes) -> None:
        for laws, colour in zip(self._points, self._colours, strict=True):
            assert laws.stopped is not None
            axes.plot(self._times, laws.stopped, color=colour)
        stop = style.label(self._provenance.settings.stop or "")
        axes.set(xlabel=self._labels.time_axis, ylabel="probability", title=f"has met {stop}")
        axes.set_ylim(bottom=0)


def _visible(law: Law) -> Law:
    low, high = law.quantiles(_VISIBLE)
    is_shown = (low <= law.values) & (law.values <= high)
    return Law(law.values[is_shown], law.probabilities[is_shown])


def _choose_ticks(axis: Axis, values: Array) -> None:
    are_whole = bool((values % 1 == 0).all())
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=are_whole, min_n_ticks=1))


def _spacing(values: Array) -> float:
    return float(np.diff(values).min()) if len(values) > 1 else 1.0
