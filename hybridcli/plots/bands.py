"""Ensemble means with bands, against time or against a scanned value."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from hybridcli.plots.ode import ODE_LINE, ode_key
from hybridcli.plots.style import Notify, legend_below, panels, scan_label, start_at_zero
from hybridcli.plots.trajectory import use_log_time
from hybridcli.results.contents.failures import surviving
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble

MOST_VALUES = 10_000_000  # held in memory at once, 80 MB
MOST_CURVES = 12
_QUANTILES = {"5% to 95%": (0.05, 0.95), "25% to 75%": (0.25, 0.75)}
_BAND_ALPHA = 0.2
_MOST_FULL_BANDS = 3  # more are drawn paler, lest they hide the means


@dataclass(frozen=True)
class Curve:
    """The mean of each variable along one axis, with its bands."""

    name: str
    x: Array
    mean: Array  # [x, variable]
    bands: dict[str, Array]  # by name, the widest first: [lower or upper, x, variable]


def first_runs(results: StoredEnsemble, values_per_run: int, what: str, notice: Notify) -> range:
    """As many as memory allows. They are a random sample, since runs are independent."""
    runs = results.runs[: max(100, MOST_VALUES // values_per_run)]
    if len(runs) < len(results.runs):
        notice(f"the {what} are those of the first {len(runs):,} runs")
    return runs


def survivors(
    results: StoredEnsemble, runs: range, times: Sequence[float] | None
) -> NDArray[np.bool_]:
    """[run, time]: whether the run has not failed by then."""
    return surviving(results.failure_times(runs), results.times[results.time_indices(times)])


def over_time(
    results: StoredEnsemble,
    names: Sequence[str],
    notice: Notify,
    name: str = "",
    times: Sequence[float] | None = None,
) -> Curve:
    x = results.times if times is None else np.array(times)
    mean, sd = results.moments(names, times)
    if len(results.runs) == 1:
        return Curve(name, x, mean, {})
    if results.settings.summary:
        floor = [0 if id in results.labels.never_negative else -np.inf for id in names]
        lower = np.maximum(mean - sd, np.minimum(floor, mean))
        return Curve(name, x, mean, {"mean ± sd": np.array([lower, mean + sd])})
    runs = first_runs(results, mean.size, "quantiles", notice)
    values, levels = results.read(names, times, runs), list(_QUANTILES.values())
    if results.failed_runs:
        edges = np.full((len(levels), 2, *mean.shape), np.nan)
        for index, left in enumerate(survivors(results, runs, times).T):
            if left.any():
                edges[:, :, index] = np.quantile(values[left, index], levels, axis=0)
    else:
        edges = np.quantile(values, levels, axis=0, overwrite_input=True)
    return Curve(name, x, mean, dict(zip(_QUANTILES, edges, strict=True)))


def over_scan(
    results: StoredEnsemble, names: Sequence[str], at: float, notice: Notify
) -> list[Curve]:
    """Against the first scanned id, with a curve for each combination of the others."""
    along = next(iter(results.scan))
    groups = defaultdict(list)
    for values, point in results.scan_points():
        x = values.pop(along)
        groups[scan_label(values, results.labels)].append((x, point))
    curves = []
    for name in spaced(list(groups), notice):
        xs, points = zip(*sorted(groups[name], key=lambda pair: pair[0]), strict=True)
        parts = [over_time(point, names, notice, times=[at]) for point in points]
        bands = {key: np.hstack([part.bands[key] for part in parts]) for key in parts[0].bands}
        curves.append(Curve(name, np.array(xs), np.vstack([part.mean for part in parts]), bands))
    return curves


def spaced(points: list[Any], notice: Notify) -> list[Any]:
    """Evenly chosen points of a scan, few enough to tell apart."""
    if len(points) <= MOST_CURVES:
        return points
    notice(f"the figure has curves for {MOST_CURVES} of {len(points)} scanned values")
    return [points[round(index)] for index in np.linspace(0, len(points) - 1, MOST_CURVES)]


def curve_colours(count: int) -> list[Any]:
    return ["C0"] if count == 1 else list(mpl.colormaps["viridis"](np.linspace(0, 0.85, count)))


def draw_curves(
    figure: Figure | SubFigure,
    curves: Sequence[Curve],
    titles: Sequence[str],
    axis: str,
    log_x: bool,
    solutions: Sequence[Array] = (),
) -> None:
    """`solutions` are those of the rate equations, by [x, variable], one for each curve."""
    colours = curve_colours(len(curves))
    bands = list(curves[0].bands)[: None if len(curves) == 1 else 1]  # overlaid ones turn to mud
    x = curves[0].x
    opacity = _BAND_ALPHA * min(1, _MOST_FULL_BANDS / len(curves))
    for column, axes in enumerate(panels(figure, titles)):
        for curve, colour in zip(curves, colours, strict=True):
            for band in bands:
                edges = curve.bands[band][:, :, column]
                axes.fill_between(x, *edges, color=colour, alpha=opacity, linewidth=0)
            marker = "." if len(x) <= 20 else ""
            axes.plot(x, curve.mean[:, column], color=colour, marker=marker, clip_on=log_x)
        for solution, colour in zip(solutions, colours, strict=False):
            axes.plot(
                x, solution[:, column], **ODE_LINE | ({"color": colour} if curves[1:] else {})
            )
        start_at_zero(axes)
        if log_x and x[-1] > 0:
            use_log_time(axes, float(x[x > 0][0]), float(x[-1]))
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=colour), curve.name or "mean")
        for curve, colour in zip(curves, colours, strict=True)
    ]
    shade = colours[0] if len(curves) == 1 else "0.3"
    for depth, band in enumerate(bands, 1):
        alpha = 1 - (1 - opacity) ** depth
        entries.append((Patch(color=shade, alpha=alpha, linewidth=0), band))
    legend_below(figure, entries + ode_key(bool(solutions)), axis)
