"""From results and a request to a whole figure."""

import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from hybridcli.errors import InputError
from hybridcli.model.labels import Dimension
from hybridcli.plots import bands, overlays, stops
from hybridcli.plots.axis_labels import dimension_of, label_values
from hybridcli.plots.histograms import draw_histograms, molecule_size
from hybridcli.plots.lines import shown_times
from hybridcli.plots.missed_moments import missed_moments
from hybridcli.plots.ode import ode_solution
from hybridcli.plots.request import OSCILLATIONS, Request
from hybridcli.plots.style import (
    MOST_PANELS,
    NotebookFigure,
    Notify,
    at_most,
    grid_inches,
    label,
    legend_below,
    panels,
    scan_label,
    title,
)
from hybridcli.plots.trajectory import Trajectory
from hybridcli.results.stored.ensemble import StoredEnsemble

_OVER_TIME = {"trajectory", "runs", "ensemble", "phase"}
_LOG_SCAN = 50  # a scan over this many times its least value gets a log axis
_USUAL_RUNS, _MOST_RUNS = 5, 200  # overlaid
_PHASE_INCHES = (4.6, 4.6)
_ROUNDING = 1e-12  # of a value, the variation that a constant may show
_LONGEST_NAME, _TITLE_LETTER_INCHES = 120, 0.085
_NAMED = 5  # constants, in a notice


class Part(NamedTuple):
    """One of the drawings that stand one above the other in a figure."""

    inches: tuple[float, float]
    draw: Callable[[SubFigure], None]


def results_figure(results: StoredEnsemble, request: Request, notice: Notify) -> Figure:
    kinds = _kinds(results, request)
    if kinds == ["stops"]:
        names = []
    elif request.select:
        names = [results.variables[index] for index in results.variable_indices(request.select)]
    else:
        names = _varying(results, kinds, request, notice)
    if kinds != ["phase"]:
        what = "variables; choose others with --select"
        names = list(at_most(names, MOST_PANELS, what, notice))
    if request.kind in OSCILLATIONS:
        from hybridcli.plots.oscillations import oscillation_figure  # loads SciPy, which is slow

        figure = oscillation_figure(results, request, names, notice)
        figure.suptitle(_subject(results))
    else:
        figure = _stacked(results, kinds, names, request, notice)
    _set_title_and_size(figure, request)
    return figure


def _set_title_and_size(figure: Figure, request: Request) -> None:
    if request.title is not None:
        for part in (figure, *figure.subfigs):
            if part.get_suptitle():
                part.suptitle("").set_in_layout(False)
        if request.title:
            top = figure.subfigs[0] if figure.subfigs else figure
            top.suptitle(request.title).set_in_layout(True)
    if request.size is not None:
        figure.set_size_inches(request.size)
    letters = int(figure.get_figwidth() / _TITLE_LETTER_INCHES)
    for part in (figure, *figure.subfigs):
        if lines := part.get_suptitle().splitlines():
            part.suptitle("\n".join(textwrap.fill(line, letters) for line in lines))


def _stacked(
    results: StoredEnsemble, kinds: list[str], names: list[str], request: Request, notice: Notify
) -> Figure:
    if not _OVER_TIME.isdisjoint(kinds):
        drawn = (
            None
            if "ensemble" in kinds
            else _chosen_runs(results, request, _USUAL_RUNS if kinds == ["runs"] else 1)
        )
        for text in missed_moments(results, drawn):
            notice(text)
    parts = [_PARTS[kind](results, names, request, notice) for kind in kinds]
    widths, heights = zip(*(part.inches for part in parts), strict=True)
    figure = NotebookFigure(figsize=(max(widths), sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(parts), 1, height_ratios=heights)
    for index, part in enumerate(parts):
        part.draw(subfigure := figure.add_subfigure(grid[index]))
        if index and (heading := subfigure.get_suptitle()):  # the first names the model
            subfigure.suptitle(heading.removeprefix(f"{_subject(results)}, "))
    return figure


def _kinds(results: StoredEnsemble, request: Request) -> list[str]:
    """What was asked for, or else what the other options imply."""
    if request.kind != "auto":
        kinds = [request.kind]
    elif request.at is not None:
        kinds = ["scan" if results.scan else "histogram"]
    elif request.runs is not None:
        kinds = ["runs"]
    elif request.run is not None or (len(results.runs) == 1 and not results.settings.summary):
        kinds = ["ensemble" if results.scan and request.run is None else "trajectory"]
    elif results.scan or results.settings.summary or (request.ode and request.scale == "auto"):
        kinds = ["ensemble"]
    else:
        kinds = ["trajectory", "ensemble"]
    if request.kind == "auto" and "ensemble" in kinds and results.settings.stop:
        kinds.append("stops")
    for flag, given, takers in (
        ("--run", request.run is not None, {"trajectory", "phase"}),
        ("--runs", request.runs is not None, {"runs", "phase", *OSCILLATIONS}),
        ("--burn-in", request.burn_in is not None, set(OSCILLATIONS)),
        ("--window", request.window is not None, _OVER_TIME),
        ("--scale", request.scale != "auto", {"trajectory"}),
        ("--timeline full", request.timeline == "full", {"trajectory"}),
        ("--at", request.at is not None, {"histogram", "scan"}),
        ("--log-time", request.log_time, {"trajectory", "runs", "ensemble"}),
        ("--ode", request.ode, _OVER_TIME),
    ):
        if given and takers.isdisjoint(kinds):
            raise InputError(f"{flag} goes with --kind {' or '.join(sorted(takers))}")
    return kinds


def _varying(
    results: StoredEnsemble, kinds: list[str], request: Request, notice: Notify
) -> list[str]:
    """The variables that are not one constant in all that the figure draws, if there are any."""
    if {"trajectory", "runs", "phase"}.issuperset(kinds):
        runs = _chosen_runs(results, request, _USUAL_RUNS if kinds == ["runs"] else 1)
        _, point = next(results.scan_points())
        values = point.read(None, None, runs[:_MOST_RUNS])
    else:
        values = np.array([results.mean - np.nan_to_num(results.sd), results.mean])
    values = values.reshape(-1, len(results.variables))
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    is_constant = np.atleast_1d(np.isclose(low, high, rtol=_ROUNDING, atol=0))
    constants = [id for id, same in zip(results.variables, is_constant, strict=True) if same]
    if len(results.variables) - len(constants) < (2 if kinds == ["phase"] else 1):
        return list(results.variables)
    if constants and kinds != ["phase"]:
        named = ", ".join(results.labels.short(id) for id in constants[:_NAMED])
        more = f" and {len(constants) - _NAMED} more" * (len(constants) > _NAMED)
        notice(f"the figure leaves out what stays constant: {named}{more}; --select draws it")
    return [id for id in results.variables if id not in constants]


def _chosen_runs(results: StoredEnsemble, request: Request, usual: int) -> Sequence[int]:
    if request.run is not None:
        return [request.run]
    runs = usual if request.runs is None else request.runs
    return results.runs[:runs] if isinstance(runs, int) else runs


def _first_point(results: StoredEnsemble, notice: Notify) -> tuple[StoredEnsemble, str]:
    """Single runs are drawn from one point of a scan. With its title."""
    values, point = next(results.scan_points())
    scanned = scan_label(values, results.labels)
    if values:
        notice(f"the trajectory is that of the scan's first point, {scanned}")
    return point, ", ".join(filter(None, [_subject(results), scanned]))


def _titles(results: StoredEnsemble, names: Sequence[str]) -> list[str]:
    return [title(results.labels.short(id)) for id in names]


def _with_unit(results: StoredEnsemble, id: str, longest: int) -> str:
    kind, unit = dimension_of(results, id)
    return f"{label(results.labels.short(id), longest)} ({unit or kind})"


def _trajectory(
    results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify
) -> Part:
    point, heading = _first_point(results, notice)
    trajectory = Trajectory(point, names, request, notice)
    return Part(trajectory.inches, lambda figure: trajectory.draw(figure, heading))


def _runs(results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify) -> Part:
    point, heading = _first_point(results, notice)
    runs = at_most(_chosen_runs(results, request, _USUAL_RUNS), _MOST_RUNS, "runs", notice)
    paths = overlays.Paths.of(point, names, runs, request.ode, shown_times(results, request.window))

    def draw(figure: SubFigure) -> None:
        figure.suptitle(heading)
        overlays.draw_runs(figure, point, paths, _titles(results, names), request.log_time)
        label_values(figure, results, names)

    return Part(grid_inches(len(names)), draw)


def _phase(results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify) -> Part:
    if len(names) < 2 or (request.select and len(names) > 2):
        raise InputError("a phase plane has two variables; give them as --select X,Y")
    if len(names) > 2:
        notice("the phase plane is that of the first two variables that vary; see --select")
    point, heading = _first_point(results, notice)
    runs = at_most(_chosen_runs(results, request, 1), _MOST_RUNS, "runs", notice)
    paths = overlays.Paths.of(
        point, names[:2], runs, request.ode, shown_times(results, request.window)
    )
    x, y = (_with_unit(results, id, 40) for id in names[:2])

    def draw(figure: SubFigure) -> None:
        figure.suptitle(heading)
        overlays.draw_phase_plane(figure, paths, x, y)

    return Part(_PHASE_INCHES, draw)


def _ensemble(
    results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify
) -> Part:
    points, labels = bands.spaced(list(results.scan_points()), notice), results.labels
    times = shown_times(results, request.window)
    curves = [
        bands.over_time(point, names, notice, scan_label(values, labels), times)
        for values, point in points
    ]
    solutions = [ode_solution(point, names, times) for _, point in points if request.ode]

    def draw(figure: SubFigure) -> None:
        _frame(figure, results)
        titles = _titles(results, names)
        bands.draw_curves(figure, curves, titles, labels.time_axis, request.log_time, solutions)
        label_values(figure, results, names)

    return Part(grid_inches(len(names)), draw)


def _scan(results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify) -> Part:
    if not results.scan:
        raise InputError(f"{results.origin} is no scan; simulate with --scan, or change --kind")
    at = _time(results, request)
    curves = bands.over_scan(results, names, at, notice)
    low, high = curves[0].x[[0, -1]]

    def draw(figure: SubFigure) -> None:
        _frame(figure, results)
        id = next(iter(results.scan))
        along = Dimension(label(results.labels.short(id)), results.labels.parameter_unit(id)).axis
        titles = _titles(results, names)
        bands.draw_curves(figure, curves, titles, along, bool(0 < _LOG_SCAN * low <= high))
        label_values(figure, results, names, f"at {results.labels.time(at)}")

    return Part(grid_inches(len(names)), draw)


def _histogram(
    results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify
) -> Part:
    at, quantity = _time(results, request), results.settings.quantity
    points = bands.spaced(list(results.scan_points()), notice)
    runs = bands.first_runs(results, len(names) * len(points), "histograms", notice)
    values = [
        point.read(names, [at], runs)[bands.survivors(point, runs, [at])] for _, point in points
    ]
    colours = bands.curve_colours(len(points))

    def draw(figure: SubFigure) -> None:
        _frame(figure, results)
        figure.supylabel("share of runs")
        texts = [dimension_of(results, id).axis for id in names]
        is_mixed = len(set(texts)) > 1
        for column, axes in enumerate(panels(figure, _titles(results, names))):
            samples = [each[:, column] for each in values]
            draw_histograms(
                axes, samples, colours, molecule_size(np.concatenate(samples), quantity)
            )
            axes.set_xlabel(texts[column] * is_mixed)
        axis = f"{texts[0] * (not is_mixed)} at {results.labels.time(at)}".lstrip()
        if results.scan:
            keys = [Line2D([], [], color=colour) for colour in colours]
            legend = [scan_label(scanned, results.labels) for scanned, _ in points]
            legend_below(figure, list(zip(keys, legend, strict=True)), axis)
        else:
            figure.supxlabel(axis)

    return Part(grid_inches(len(names)), draw)


def _stops(results: StoredEnsemble, names: Sequence[str], request: Request, notice: Notify) -> Part:
    points = bands.spaced(list(results.scan_points()), notice)
    times = {scan_label(values, results.labels): point.stop_time for values, point in points}
    return Part(stops.INCHES, lambda figure: stops.draw_stops(figure, results, times))


_PARTS = {
    "stops": _stops,
    "trajectory": _trajectory,
    "runs": _runs,
    "phase": _phase,
    "ensemble": _ensemble,
    "scan": _scan,
    "histogram": _histogram,
}


def _time(results: StoredEnsemble, request: Request) -> float:
    return float(results.times[-1]) if request.at is None else request.at


def _subject(results: StoredEnsemble) -> str:
    name = results.labels.title or results.provenance.model_name
    return f"{label(name, _LONGEST_NAME)}, {results.settings.method}"


def _frame(figure: SubFigure, results: StoredEnsemble) -> None:
    runs = len(results.runs)
    failed = f", {results.failed_runs:,} failed{' in all' * bool(results.scan)}"
    heading = f"{_subject(results)}, {runs:,} run{'s' * (runs > 1)}"
    figure.suptitle(heading + failed * bool(results.failed_runs))
