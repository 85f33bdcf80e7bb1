"""Elasticities with their 95% intervals: ranked bars at one time, or curves over several."""

import math
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hybridcli.model.labels import Labels
from hybridcli.plots import style
from hybridcli.sensitivities.rows import Row
from hybridcli.statistics.intervals import Z

_MOST_PANELS, _MOST_BARS, _MOST_CURVES = 12, 30, 10
_PANEL_INCHES, _BAR_INCHES, _CURVE_INCHES = 3.4, 0.17, 2.2
_RAISES, _LOWERS = "#2166AC", "#D6604D"


def plot_sensitivities(
    rows: Sequence[Row], title: str, labels: Labels, path: Path | None, say: style.Notify
) -> Figure:
    groups = [list(each) for _, each in groupby(rows, lambda row: (row.scan, row.of))]
    panels = style.at_most(groups, _MOST_PANELS, "statistics", say)
    courses = [each for each in panels if each[0].time != each[-1].time]
    bars = max((len(each) for each in panels if each not in courses), default=0)
    height = max(_CURVE_INCHES * bool(courses), min(bars, _MOST_BARS) * _BAR_INCHES + 0.9)
    columns = min(len(panels), 2 if len(panels) in (2, 4) else 3)
    lines = math.ceil(len(panels) / columns)
    with style.styled():
        size = columns * _PANEL_INCHES + 0.6, lines * height + 0.4 + 0.5 * bool(courses)
        figure = style.NotebookFigure(size, layout="constrained")
        colours = _colours([row for each in courses for row in each], say)
        for n, panel in enumerate(panels, 1):
            axes, first = figure.add_subplot(lines, columns, n), panel[0]
            place = [style.label(first.of, 40), style.scan_label(first.scan, labels)]
            if panel in courses:
                _draw_curves(axes, panel, colours, labels)
            else:
                _draw_bars(axes, style.at_most(panel, _MOST_BARS, "parameters", say), labels)
                place.append(labels.time(first.time))
            axes.set_title(", ".join(filter(None, place)))
        if courses:
            names = style.distinct_labels([labels.short(id) for id in colours])
            handles = [Line2D([], [], color=colour) for colour in colours.values()]
            style.legend_below(figure, list(zip(handles, names, strict=True)), "")
        figure.suptitle(style.label(title, 60))
        if path is not None:
            style.save(figure, path, style.PRINT_DPI)
    return figure


def _colours(rows: Sequence[Row], say: style.Notify) -> dict[str, Any]:
    """Of the parameters with the largest elasticities that can be told from zero."""
    by_size = sorted(rows, key=lambda x: -abs(np.nan_to_num(x.elasticity)) * x.differs_from_zero)
    ids = style.at_most(
        list(dict.fromkeys(x.wrt for x in by_size)), _MOST_CURVES, "parameters", say
    )
    return dict(zip(ids, style.distinct_colours(len(ids)), strict=True))


def _draw_bars(axes: Axes, rows: Sequence[Row], labels: Labels) -> None:
    """One that cannot be told from zero is grey."""
    colours = [
        (_RAISES if row.elasticity > 0 else _LOWERS) if row.differs_from_zero else style.SLOW
        for row in rows
    ]
    axes.barh(
        range(len(rows)),
        [row.elasticity for row in rows],
        xerr=[Z * row.elasticity_standard_error for row in rows],
        color=colours,
        error_kw={"ecolor": style.REFERENCE, "linewidth": 0.8},
    )
    for place in np.flatnonzero(np.isnan([row.elasticity for row in rows])):
        axes.text(0, float(place), " undefined", va="center", color="grey")
    axes.set_yticks(range(len(rows)), style.distinct_labels([labels.short(x.wrt) for x in rows]))
    axes.set(xlabel="elasticity, with its 95% interval", ylim=(len(rows) - 0.4, -0.6))
    axes.use_sticky_edges = False
    axes.margins(x=0.05)
    axes.axvline(0, color=style.REFERENCE, linewidth=0.6)


def _draw_curves(axes: Axes, rows: Sequence[Row], colours: dict[str, Any], labels: Labels) -> None:
    for id, colour in colours.items():
        own = [(x.time, x.elasticity, Z * x.elasticity_standard_error) for x in rows if x.wrt == id]
        times, values, reach = np.reshape(own, (-1, 3)).T
        axes.plot(times, values, color=colour)
        axes.fill_between(times, values - reach, values + reach, color=colour, alpha=0.2, lw=0)
    axes.axhline(0, color=style.REFERENCE, linewidth=0.6)
    axes.set(xlabel=labels.time_axis, ylabel="elasticity")
