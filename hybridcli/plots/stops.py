"""When runs met --stop: the survival curve with its 95% band, and a histogram of the times."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from hybridcli.plots.bands import curve_colours
from hybridcli.plots.histograms import draw_histograms
from hybridcli.plots.style import label, legend_below, scan_label
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble

INCHES = (6.4, 2.9)
_MOST_STEPS = 2000  # of a curve
_LOG_BINS = 30
# Beyond either ratio the time axis is logarithmic. An exponential law has 58 for the first.
_LATE_TO_EARLY, _END_TO_MEDIAN = 100, 30


def draw_stops(figure: SubFigure, results: StoredEnsemble, times: Mapping[str, Array]) -> None:
    """`times` are by the label of their point of the scan."""
    from hybridcli.statistics.stopping import stopped_share  # SciPy is slow to load
    from hybridcli.statistics.survival import KaplanMeier

    points = {scan_label(values, results.labels): point for values, point in results.scan_points()}
    curves = [KaplanMeier.of(points[name]) for name in times]
    falling, spread = figure.subplots(1, 2)
    colours, start = curve_colours(len(times)), min(curve.start for curve in curves)
    pooled = np.concatenate([curve.stops for curve in curves])
    # Where all have stopped, the rest of a long run would only squeeze the curve.
    is_over = all(curve.is_complete for curve in curves) and pooled.max() > start
    end = float(pooled.max() if is_over else results.times[-1])
    if is_log := start >= 0 and _spans_decades(pooled[pooled > 0], end):
        start = float(pooled[pooled > 0].min())
    grid = (np.geomspace if is_log else np.linspace)(start, end, _MOST_STEPS)
    for curve, colour in zip(curves, colours, strict=True):
        steps = np.union1d([start, end], curve.times[curve.times > start])
        at = curve.at(steps if len(steps) <= _MOST_STEPS else grid)
        falling.step(at.time, at.survival, where="post", color=colour)
        falling.fill_between(at.time, at.low, at.high, step="post", color=colour, alpha=0.25, lw=0)
    # If stopping is rare, the whole scale would show a flat line.
    lowest = falling.dataLim.y0 if falling.dataLim.y0 > 0.9 else 0.0
    falling.set(ylim=(lowest, 1 + 0.02 * (1 - lowest)), ylabel="not yet stopped, with 95% band")
    falling.set(xlabel=results.labels.time_axis)
    falling.yaxis.set_major_formatter(PercentFormatter(1))

    if is_log:
        _draw_log_histograms(spread, list(times.values()), colours, start, end)
        for axes in (falling, spread):
            axes.set(xscale="log", xlim=(start, end))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        draw_histograms(spread, list(times.values()), colours, None)
    spread.set(ylabel="share of runs", xlabel=f"stop {results.labels.time_axis}")
    condition = f"Time until {label(results.settings.stop or '', 40)}"
    if results.scan:
        legend_below(figure, list(zip(falling.lines, times, strict=True)), "")
    share = "" if results.scan else f"\n{stopped_share(curves[0])}"
    figure.suptitle(condition + share, wrap=True)


def _spans_decades(times: Array, end: float) -> bool:
    if not len(times):
        return False
    early, median, late = np.quantile(times, [0.05, 0.5, 0.95])
    return bool(late > _LATE_TO_EARLY * early or end > _END_TO_MEDIAN * median)


def _draw_log_histograms(
    axes: Axes, samples: Sequence[Array], colours: Sequence[Any], start: float, end: float
) -> None:
    """Runs that stopped at time 0 are in the first bin."""
    edges = np.geomspace(start, end, _LOG_BINS + 1)
    for sample, colour in zip(samples, colours, strict=True):
        shares = np.histogram(sample[~np.isnan(sample)].clip(start, end), edges)[0] / len(sample)
        axes.stairs(shares, edges, color=colour, linewidth=1.1)
        if len(samples) == 1:
            axes.stairs(shares, edges, color=colour, fill=True, alpha=0.3)
