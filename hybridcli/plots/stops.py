"""When runs met --stop: the share that has by each time, and the distribution of those times."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import SubFigure
from matplotlib.ticker import PercentFormatter

from hybridcli.plots.bands import curve_colours
from hybridcli.plots.histograms import draw_histograms
from hybridcli.plots.style import label
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble

INCHES = (6.4, 2.6)
_MOST_STEPS = 2000  # of a curve


def draw_stops(figure: SubFigure, results: StoredEnsemble, times: Mapping[str, Array]) -> None:
    """`times` are by the label of their point of the scan."""
    rising, spread = figure.subplots(1, 2)
    colours, start = curve_colours(len(times)), results.settings.start_time
    pooled = np.concatenate(list(times.values()))
    # Where all have stopped, the rest of a long run would only squeeze the curve.
    end = results.times[-1] if np.isnan(pooled).any() or pooled.max() <= start else pooled.max()
    for (name, each), colour in zip(times.items(), colours, strict=True):
        stopped = np.sort(each[~np.isnan(each)])
        ranks = np.unique(np.linspace(1, len(stopped), min(len(stopped), _MOST_STEPS), dtype=int))
        shares = np.array([0, *ranks, len(stopped)]) / len(each)
        rising.step(
            [start, *stopped[ranks - 1], end], shares, where="post", color=colour, label=name
        )
    rising.set(ylim=(0, 1.02), ylabel="stopped by then", xlabel=results.labels.time_axis)
    rising.yaxis.set_major_formatter(PercentFormatter(1))
    if results.scan:
        rising.legend()
    draw_histograms(spread, list(times.values()), colours, None)
    spread.set(ylabel="share of runs", xlabel=f"stop {results.labels.time_axis}")
    share = np.mean(~np.isnan(pooled))
    figure.suptitle(f"{share:.1%} of the runs stopped at {label(results.settings.stop or '', 40)}")
