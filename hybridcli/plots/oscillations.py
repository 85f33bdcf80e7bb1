"""Autocorrelations, power spectra and distributions of periods, with their 95% intervals."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hybridcli.plots import bands
from hybridcli.plots.axis_labels import dimension_of
from hybridcli.plots.request import Request
from hybridcli.plots.style import (
    NotebookFigure,
    grid_inches,
    legend_below,
    panels,
    scan_label,
    title,
)
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.oscillations.correlation import Autocorrelation, autocorrelation_of
from hybridcli.statistics.oscillations.period_lengths import Periods, periods_of
from hybridcli.statistics.oscillations.points import at_each_point
from hybridcli.statistics.oscillations.tables import with_error
from hybridcli.statistics.oscillations.welch import UNALIASED, Spectrum, spectrum_of

_BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}
_ALIASED: dict[str, Any] = {"color": "0.93", "linewidth": 0, "zorder": 0}
_FADED = 0.05  # an autocorrelation that the figure need not follow further


def oscillation_figure(
    results: StoredEnsemble, request: Request, variables: Sequence[str], say: Callable[[str], None]
) -> Figure:
    """A panel for each variable, with a curve for each point of a scan."""
    analyse, draw = _KINDS[request.kind]
    points = bands.spaced(list(results.scan_points()), say)
    runs = results.runs[: request.runs] if isinstance(request.runs, int) else request.runs
    found = list(at_each_point(analyse, points, variables, request.burn_in or 0.0, runs, say))
    colours = bands.curve_colours(len(found))
    figure = NotebookFigure(figsize=grid_inches(len(variables)), layout="constrained")
    titles = [title(results.labels.short(id)) for id in variables]
    units = [
        _factor(unit or kind) for kind, unit in (dimension_of(results, id) for id in variables)
    ]
    is_mixed = request.kind == "spectrum" and len(set(units)) > 1
    if is_mixed:
        titles = [f"{name}\nunit: {unit}" for name, unit in zip(titles, units, strict=True)]
    for id, axes in zip(variables, panels(figure, titles), strict=True):
        curves = zip((each.get(id) for _, each in found), colours, strict=True)
        draw(axes, [(curve, colour) for curve, colour in curves if curve])
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=colour), scan_label(scanned, results.labels))
        for (scanned, _), colour in zip(found, colours, strict=True)
        if scanned
    ]
    entries.append((Patch(color="0.3" if results.scan else colours[0], **_BAND), "95% interval"))
    if request.kind == "spectrum":
        entries.append((Patch(**_ALIASED), "may be raised by aliasing"))
    horizontal, vertical = _axis_labels(results, request.kind, "unit" if is_mixed else units[0])
    legend_below(figure, entries, horizontal)
    figure.supylabel(vertical)
    return figure


def _factor(unit: str) -> str:
    """As it stands in a product."""
    return unit if unit.isalpha() else f"({unit})"


def _axis_labels(results: StoredEnsemble, kind: str, measure: str) -> tuple[str, str]:
    unit = results.time_unit
    in_time = f" ({unit})" * bool(unit)
    factor = _factor(unit or "time")
    return {
        "autocorrelation": (f"lag{in_time}", "autocorrelation"),
        "spectrum": (
            f"frequency (cycles / {factor})",
            f"power density ({measure}² × {factor})",
        ),
        "periods": (f"period{in_time}", f"probability density (1 / {factor})"),
    }[kind]


def _autocorrelations(axes: Axes, curves: Sequence[tuple[Autocorrelation, Any]]) -> None:
    axes.axhline(0, color="0.6", linewidth=0.6)
    ends = []
    for curve, colour in curves:
        axes.fill_between(curve.lag, curve.low, curve.high, color=colour, **_BAND)
        axes.plot(curve.lag, curve.value, color=colour)
        visible = curve.lag[abs(curve.value) > _FADED + 3 * curve.standard_error]
        ends += [min(2 * visible[-1] + 5 * curve.lag[1], curve.lag[-1])] if len(visible) else []
    if ends:
        axes.set_xlim(0, max(ends))
    else:
        _write(axes, "no estimate")


def _spectra(axes: Axes, curves: Sequence[tuple[Spectrum, Any]]) -> None:
    curves = [(curve, colour) for curve, colour in curves if (curve.value > 0).any()]
    if not curves:
        _write(axes, "no estimate")
        return
    for curve, colour in curves:
        axes.loglog(curve.frequency, curve.value, color=colour)
    bottom = axes.get_ylim()[0]  # an interval may reach down to zero
    for curve, colour in curves:
        axes.fill_between(
            curve.frequency, curve.low.clip(bottom), curve.high, color=colour, **_BAND
        )
    highest = curves[0][0].frequency[-1]
    axes.axvspan(2 * UNALIASED * highest, highest, **_ALIASED)
    # The usual labels of a log axis are formulas, which the style does not parse.
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def _periods(axes: Axes, curves: Sequence[tuple[Periods, Any]]) -> None:
    rhythmic = [(periods, colour) for periods, colour in curves if periods.oscillates]
    if not rhythmic:
        _write(axes, "no oscillation found")
        return
    for periods, colour in rhythmic:
        edges, share = periods.edges, periods.share
        widths = edges[1:] - edges[:-1]  # which differ along a scan, so shares would not compare
        low, high = share.low / widths, share.high / widths
        axes.stairs(high, edges, baseline=low, fill=True, color=colour, **_BAND)
        axes.stairs(share.value / widths, edges, color=colour, linewidth=1.2)
    axes.set_ylim(bottom=0)
    if len(curves) == 1:
        text = f"mean {with_error(periods.mean)}\ncv {with_error(periods.cv)}"
        axes.set_ylim(top=1.25 * axes.get_ylim()[1])
        axes.text(1, 1, text, transform=axes.transAxes, ha="right", va="top", fontsize=7)


def _write(axes: Axes, text: str) -> None:
    """In place of curves."""
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.4")


_KINDS: dict[str, tuple[Callable[..., dict[str, Any]], Callable[..., None]]] = {
    "autocorrelation": (autocorrelation_of, _autocorrelations),
    "spectrum": (spectrum_of, _spectra),
    "periods": (periods_of, _periods),
}
