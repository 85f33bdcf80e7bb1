"""When each reaction of one run was fast, and when it was averaged."""

from collections import defaultdict
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hybridcli.plots.style import AVERAGED, FAST, SLOW, Notify, at_most, label
from hybridcli.results.stored.ensemble import StoredEnsemble

_COLOURS = {"fast": FAST, "averaged": AVERAGED, "slow": SLOW}  # by regime
_BACKGROUND = "slow"
_ROW_INCHES = 0.13
_MOST_COMPACT_ROWS = 7  # more are drawn in the same height, too thin for names
_MOST_FULL_ROWS = 60

Bars = tuple[tuple[str, float, float], ...]  # the regime, start and length of what is not slow


class Row(NamedTuple):
    """Reactions that have one timeline."""

    reactions: list[str]
    bars: Bars


class Timeline:
    """The rows of a timeline. There are none if nothing was fast."""

    def __init__(self, results: StoredEnsemble, run: int, extent: str, notice: Notify) -> None:
        self._labels, self._total = results.labels, len(results.reactions)
        bars = {} if extent == "off" else _bars(results, run, notice)
        self.rows = [Row([id], each) for id, each in bars.items()] if any(bars.values()) else []
        most = _MOST_FULL_ROWS if extent == "full" else _MOST_COMPACT_ROWS
        if len(self.rows) > most:
            shared = _shared_rows(self.rows)
            if extent == "full":
                self.rows = list(at_most(shared, most, "different timelines", notice))
            else:
                self.rows = shared if len(shared) <= most else [x for x in self.rows if x.bars]
        self._is_named = len(self.rows) <= most
        self.inches = max(0.3, min(len(self.rows), most) * _ROW_INCHES * 1.1)

    def draw(self, axes: Axes, end: float, start: float = 0.0) -> None:
        count, height = len(self.rows), 0.8 if self._is_named else 1.0
        axes.barh(range(count), end - start, height, start, color=_COLOURS[_BACKGROUND])
        for position, row in enumerate(self.rows):
            spans = [(begin, length) for _, begin, length in row.bars]
            colours = [_COLOURS[regime] for regime, _, _ in row.bars]
            axes.broken_barh(spans, (position - height / 2, height), color=colours, linewidth=0)
        if self._is_named:
            axes.set_yticks(range(count), [self._name(row) for row in self.rows], fontsize=7)
        else:
            axes.set_yticks([])
            share = f" of {self._total}" * (count < self._total)
            axes.set_ylabel(f"{count}{share}\nreactions")
        axes.set_ylim(count - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        seen = {_BACKGROUND, *(regime for row in self.rows for regime, _, _ in row.bars)}
        keys = [Patch(color=shade, label=name) for name, shade in _COLOURS.items() if name in seen]
        axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)

    def _name(self, row: Row) -> str:
        first, *others = row.reactions
        if others:
            return f"{label(self._labels.short(first), 18)} and {len(others)} more"
        return label(self._labels.short(first))


def _bars(results: StoredEnsemble, run: int, notice: Notify) -> dict[str, Bars]:
    if results.settings.method in ("ssa", "ode") or not results.work.diffused:
        return {}
    if run not in results.timeline_runs:
        if results.settings.kept_timelines:
            notice(f"run {run} has no timeline; simulate with --timelines {run + 1} or more")
        return {}
    bars: dict[str, list[tuple[str, float, float]]] = {id: [] for id in results.reactions}
    fast = [span for span in results.timeline(run) if span.fast]
    for regime, spans in (("fast", fast), ("averaged", results.averaged_spans(run))):
        for span in spans:
            bars[span.reaction].append((regime, span.start, span.end - span.start))
    return {id: tuple(each) for id, each in bars.items()}


def _shared_rows(rows: list[Row]) -> list[Row]:
    """The largest groups come first."""
    groups: dict[Bars, list[str]] = defaultdict(list)
    for row in rows:
        groups[row.bars] += row.reactions
    return sorted((Row(ids, bars) for bars, ids in groups.items()), key=lambda x: -len(x.reactions))
