"""What every figure shares: its look, grids of panels, and saving."""

import io
import math
import os
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from hybridcli.errors import OutputError
from hybridcli.model.labels import Labels, one_line
from hybridcli.results.files.durability import write_whole

T = TypeVar("T")
Notify = Callable[[str], None]

MOST_PANELS = 36
PANEL_INCHES = (2.0, 1.5)
PRINT_DPI = 200
REFERENCE, ACCENT = "#222222", "#D1342F"
FAST, AVERAGED, SLOW = "#E08214", "#542788", "#D5DEE8"
_LONGEST_LABEL, _TITLE_LETTERS = 28, 21
_LONGEST_EVER = 2 * _LONGEST_LABEL  # beyond it, names would crowd out the curves
_LETTER_INCHES = 0.07
_LUMA, _LIGHTEST_LUMA = np.array([0.299, 0.587, 0.114]), 0.6  # of red, green and blue, by Rec. 601

_STYLE: dict[Any, Any] = {
    # Names come from models and files, and a dollar sign in one is not the start of a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 7),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.xmargin": 0,
    "figure.titlesize": 10,
    "figure.labelsize": 9,
    "font.size": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "hybridsim",
}


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with styled():
            self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """Build and save a figure inside this. The caller's own Matplotlib settings are restored."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def label(name: str, longest: int = _LONGEST_LABEL) -> str:
    """Printable, and short enough for a panel. Ids often differ only at the end."""
    name = one_line(name)
    half = longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


def distinct_labels(names: Sequence[str]) -> list[str]:
    """Each is shortened only so far that it can still be told from the others."""
    wholes, longest = set(map(one_line, names)), _LONGEST_LABEL
    while len({label(name, longest) for name in wholes}) < len(wholes) and longest < _LONGEST_EVER:
        longest += _LONGEST_LABEL // 2
    return [label(name, longest) for name in names]


def title(name: str) -> str:
    """Of a panel, on two lines if need be."""
    lines = textwrap.wrap(label(name, 2 * _TITLE_LETTERS - 4), _TITLE_LETTERS)
    return "\n".join(lines) if len(lines) <= 2 else label(name, _TITLE_LETTERS)


def scan_label(values: Mapping[str, float], labels: Labels) -> str:
    def setting(id: str, value: float) -> str:
        unit = labels.parameter_unit(id)
        unit = unit[1:] if unit.startswith("1/") else "" if unit[:1].isdigit() else unit
        return f"{label(labels.short(id))} = {value:g} {unit}".rstrip()

    return ", ".join(setting(id, value) for id, value in values.items())


def distinct_colours(count: int) -> list[Any]:
    """Matplotlib's ten, and then each the furthest from all before it. All can be read as text."""
    chosen = [mpl.colormaps["tab10"](index)[:3] for index in range(10)]
    levels = np.linspace(0, 0.8, 7)  # brighter ones glare
    candidates = np.array(list(product(levels, repeat=3)))
    candidates = candidates[candidates @ _LUMA < _LIGHTEST_LUMA]
    while len(chosen) < count:
        distances = np.linalg.norm(candidates[:, None] - np.array(chosen), axis=2).min(axis=1)
        chosen.append(tuple(candidates[distances.argmax()]))
    return chosen[:count]


def start_at_zero(axes: Axes) -> None:
    """The margin of an axis must not suggest negative values where there are none."""
    if axes.get_ylim()[0] < 0 <= axes.dataLim.y0:
        axes.set_ylim(bottom=0)


def at_most(items: Sequence[T], limit: int, what: str, notice: Notify) -> Sequence[T]:
    if len(items) > limit:
        notice(f"the figure shows {limit} of {len(items)} {what}")
    return items[:limit]


def grid_shape(count: int) -> tuple[int, int]:
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns


def grid_inches(count: int, panel: tuple[float, float] = PANEL_INCHES) -> tuple[float, float]:
    """A few panels are drawn larger than many."""
    rows, columns = grid_shape(count)
    zoom = 2.0 if count == 1 else 1.6 if count in (2, 4) else 1.15 if count <= 9 else 1.0
    return columns * panel[0] * zoom + 0.3, rows * panel[1] * zoom + 0.9


class FittingLocator(MaxNLocator):
    """As many round ticks as a horizontal axis has room for, by the length of their labels."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = axis.get_view_interval()
        inches = axis.axes.bbox.width / axis.axes.figure.dpi
        for bins in range(8, 1, -1):
            ticks = MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
            letters = max(len(f"{tick:.7g}") for tick in ticks)
            if inches * (ticks[1] - ticks[0]) >= (letters + 1.2) * _LETTER_INCHES * (high - low):
                break
        return ticks


def power_of_ten(value: float, _: object) -> str:
    """The label of a tick on a logarithmic axis."""
    if value == 0 or 1e-2 <= abs(value) <= 1e3:
        return f"{value:g}"
    return f"{value:.0e}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def whole_ticks(axes: Axes) -> None:
    """For counts, of which there is no half."""
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))


def panels(figure: Figure | SubFigure, titles: Sequence[str]) -> list[Axes]:
    """One for each title, each with its own scale, so that large and small values both show."""
    grid = figure.add_gridspec(*grid_shape(len(titles)))
    made = [figure.add_subplot(grid[index], title=title) for index, title in enumerate(titles)]
    for axes in made:
        axes.xaxis.set_major_locator(FittingLocator())
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
    return made


def legend_below(
    figure: Figure | SubFigure, entries: Sequence[tuple[Artist, str]], axis: str
) -> None:
    """Its title names the horizontal axis, which all panels share."""
    handles, names = zip(*entries, strict=True)
    column_inches = 0.6 + _LETTER_INCHES * max(map(len, names))
    fitting = int(figure.bbox.width / figure.dpi / column_inches)
    columns = max(1, min(len(entries), 6, fitting))
    # Some releases of Matplotlib drop an entry that starts with an underscore.
    shown = [f" {name}" if name.startswith("_") else name for name in names]
    figure.legend(handles, shown, loc="outside lower center", ncols=columns, title=axis)


def save(figure: Figure, path: str | os.PathLike[str], dpi: int = 130) -> None:
    """Drawn in memory first, so that a failure leaves an earlier picture whole."""
    kind, picture = Path(path).suffix.lower()[1:], io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(picture, format=kind, dpi=dpi, metadata=undated)
    try:
        write_whole(Path(path), picture.getvalue())
    except OSError as error:
        raise OutputError(f"{path}: cannot write the figure: {error.strerror}") from None
