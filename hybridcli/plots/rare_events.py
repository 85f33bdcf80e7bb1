"""The probability of a rare event against time, and paths that got there."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from hybridcli.model.labels import Labels
from hybridcli.plots import style
from hybridcli.plots.axis_labels import dimension_in
from hybridcli.rare_events.estimation import Answer
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance

_MOST_CURVES, _PATHS_IN_A_SCAN = 12, 2
_PANEL_INCHES = (2.4, 1.7)
_MOST_DECADES = 8  # below the least of the final probabilities


def plot_rare_event(
    provenance: Provenance,
    labels: Labels,
    answers: Sequence[Answer],
    shown: Sequence[str],
    path: Path | None,
    say: style.Notify,
) -> Figure:
    settings = provenance.settings
    answers = style.at_most(answers, _MOST_CURVES, "points of the scan", say)
    shown = shown if any(answer.paths for answer in answers) else ()
    colours, times = style.distinct_colours(len(answers)), np.array(settings.output_times)
    titles = [f"has met {style.label(settings.stop or '')}"]
    titles += [f"{style.label(labels.short(id))}, on the way there" for id in shown]
    with style.styled():
        size = style.grid_inches(len(titles), _PANEL_INCHES)
        figure = style.NotebookFigure(size, layout="constrained")
        chances, *courses = style.panels(figure, titles)
        for answer, colour in zip(answers, colours, strict=True):
            _draw_probability(chances, times, answer, colour)
            paths = answer.paths[:_PATHS_IN_A_SCAN] if settings.scan else answer.paths
            for n, (moments, values) in enumerate(paths):
                own = colour if settings.scan else f"C{n}"
                for axes, course in zip(courses, values.T, strict=True):
                    axes.plot(moments, course, color=own, linewidth=0.7, alpha=0.8)
                    axes.plot(moments[-1], course[-1], "o", color=own, markersize=3, clip_on=False)
        _scale_probabilities(chances, [answer.final.value for answer in answers])
        for axes, id in zip(courses, shown, strict=True):
            axes.set_ylabel(dimension_in(settings, labels, id).axis)
            style.start_at_zero(axes)
        for axes in figure.axes:
            axes.set(xlim=(settings.start_time, times[-1]), xlabel=labels.time_axis)
        figure.suptitle(style.label(labels.title or provenance.model_name, 60))
        if settings.scan:
            entries = [
                (
                    chances.plot([], color=colour)[0],
                    style.scan_label(settings.scan_point(n), labels),
                )
                for n, colour in enumerate(colours)
            ]
            style.legend_below(figure, entries, "")
        if path is not None:
            style.save(figure, path, style.PRINT_DPI)
    return figure


def _draw_probability(axes: Axes, times: Array, answer: Answer, colour: object) -> None:
    """Dotted, and without its interval, where too few repeats carry it."""
    value, _, low, high = np.where(answer.is_trusted, answer.by_time, np.nan)
    axes.plot(times, answer.by_time.value, ":", color=colour, linewidth=0.8)
    axes.plot(times, value, color=colour, marker="o" if len(times) < 20 else "", markersize=3)
    axes.fill_between(times, low, high, color=colour, alpha=0.25, linewidth=0)


def _scale_probabilities(axes: Axes, finals: list[float]) -> None:
    axes.set_ylabel("probability, and 95% interval")
    if np.isnan(finals).all():
        axes.text(0.5, 0.5, "nothing arrived", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(style.power_of_ten))
    axes.yaxis.set_minor_formatter(NullFormatter())
    lowest = max(axes.get_ylim()[0], np.nanmin(finals) / 10**_MOST_DECADES)
    axes.set_ylim(min(lowest, np.nanmin(finals) / 10), np.nanmax(finals) * 3)
