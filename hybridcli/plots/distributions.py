"""Two ensembles overlaid, with a Q-Q inset for each variable."""

import os
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hybridcli.model.labels import Labels
from hybridcli.plots import style
from hybridcli.plots.histograms import draw_histograms
from hybridcli.results.contents.moments import Array

_PANEL_INCHES = (2.6, 2.0)
_QUANTILES = 99
_COLOURS = (style.REFERENCE, style.ACCENT)


class Compared(Protocol):
    """One variable at one time, in two ensembles."""

    @property
    def variable(self) -> str: ...
    @property
    def time(self) -> float: ...
    @property
    def scan(self) -> Mapping[str, float]: ...
    @property
    def samples(self) -> tuple[Array, Array]: ...
    @property
    def step(self) -> float | None: ...
    @property
    def ks(self) -> float: ...
    @property
    def verdict(self) -> str: ...


def plot_distributions(
    rows: Sequence[Compared],
    labels: tuple[str, str],
    path: str | os.PathLike[str],
    notice: style.Notify,
    model_labels: Labels | None = None,
) -> None:
    """Of too many rows, those with the largest distances are drawn."""
    ranked = sorted(range(len(rows)), key=lambda index: -rows[index].ks)
    what = "distributions, those furthest apart; choose others with --select and --at"
    rows = [rows[index] for index in sorted(style.at_most(ranked, style.MOST_PANELS, what, notice))]
    names = [style.label(name, 40) for name in labels]
    with style.styled():
        figure = Figure(figsize=style.grid_inches(len(rows), _PANEL_INCHES), layout="constrained")
        titles = [_title(row, model_labels or Labels()) for row in rows]
        for axes, row in zip(style.panels(figure, titles), rows, strict=True):
            draw_distributions(axes, row)
        figure.supylabel("share of runs")
        keys = [Line2D([], [], color=colour) for colour in _COLOURS]
        inset = f"Insets: quantiles of {names[1]} (up) against {names[0]}"
        style.legend_below(figure, list(zip(keys, names, strict=True)), inset)
        style.save(figure, path)


def draw_distributions(axes: Axes, row: Compared) -> None:
    draw_histograms(axes, row.samples, _COLOURS, row.step)
    axes.set_ylim(0, 1.55 * axes.get_ylim()[1])  # room for the inset and the verdict
    axes.set_yticks([tick for tick in axes.get_yticks() if tick <= min(1, axes.get_ylim()[1])])
    colour = style.REFERENCE if row.verdict == "agrees" else style.ACCENT
    verdict = f"KS {row.ks:.3f}, {row.verdict}"
    axes.text(0.03, 0.97, verdict, color=colour, va="top", transform=axes.transAxes)
    finite = [sample[np.isfinite(sample)] for sample in row.samples]
    if all(map(len, finite)):
        inset = axes.inset_axes((0.7, 0.64, 0.29, 0.35), xticks=[], yticks=[])
        inset.spines[:].set(visible=True, color="0.6", linewidth=0.6)
        levels = (np.arange(_QUANTILES) + 1) / (_QUANTILES + 1)
        across, up = (np.quantile(sample, levels) for sample in finite)
        ends = [min(across[0], up[0]), max(across[-1], up[-1])]
        inset.plot(ends, ends, color=style.REFERENCE, linewidth=0.6)
        inset.plot(across, up, ".", color=style.ACCENT, markersize=2)
        inset.margins(0.06)


def _title(row: Compared, labels: Labels) -> str:
    title = f"{style.label(labels.short(row.variable), 22)} at {labels.time(row.time)}"
    return f"{title}\n{style.scan_label(row.scan, labels)}" if row.scan else title
