"""The distribution of each variable at one time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hybridcli.results.contents.moments import Array

_MOST_BINS = 80


def draw_histograms(
    axes: Axes, samples: Sequence[Array], colours: Sequence[Any], step: float | None
) -> None:
    """Overlaid on shared bins, as shares of the runs. `step` is the size of one molecule."""
    finite = [sample[np.isfinite(sample)] for sample in samples]
    pooled = np.concatenate(finite)
    if not len(pooled):
        axes.text(0.5, 0.5, "no finite value", ha="center", transform=axes.transAxes)
        return
    edges = bin_edges(pooled, _bin_count(finite), step)
    for sample, kept, colour in zip(samples, finite, colours, strict=True):
        shares = np.histogram(kept, edges)[0] / max(len(sample), 1)
        axes.stairs(shares, edges, color=colour, linewidth=1.1)
        if len(samples) == 1:
            axes.stairs(shares, edges, color=colour, fill=True, alpha=0.3)
    digits = len(f"{np.abs(edges).max():.0f}")
    ticks = MaxNLocator(3 if digits > 4 else 5, steps=[1, 2, 5, 10], integer=step == 1)
    axes.xaxis.set_major_locator(ticks)
    axes.ticklabel_format(axis="x", useOffset=digits > 7)
    axes.margins(x=0.04)


def _bin_count(samples: Sequence[Array]) -> int:
    """The Rice rule, 2∛n bins, for the widest sample, extended over the range of them all."""
    widest = max(float(np.ptp(sample)) for sample in samples if len(sample))
    stretch = float(np.ptp(np.concatenate(samples))) / widest if widest else math.inf
    return math.ceil(min(_MOST_BINS, 2 * math.cbrt(max(map(len, samples))) * stretch))


def bin_edges(values: Array, bins: int, step: float | None) -> Array:
    """Each bin holds the same number of whole counts, or the histogram would be a comb."""
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-12 * abs(high):
        reach = 1.5 * (step or abs(low) / 10 or 1.0)
        return np.linspace(low - reach, low + reach, 4)
    if step is None or step < 1e-12 * abs(high):
        return np.linspace(low, high, bins + 1)
    width = step * math.ceil((high - low + step) / step / bins)
    count = math.floor((high - low + step / 2) / width) + 1
    return low - step / 2 + width * np.arange(count + 1, dtype=np.float64)


def molecule_size(values: Array, quantity: str) -> float | None:
    """The spacing of whole molecules, where the values themselves show it."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 2:
        return None
    step = float(np.diff(distinct).min())
    multiples = (distinct - distinct[0]) / step
    if multiples[-1] < 1e6 and np.allclose(multiples, np.rint(multiples), rtol=0, atol=1e-3):
        return step
    # Under diffusion, the runs in which a species is slow at that time still have whole counts.
    whole = np.mean(values == np.rint(values))
    return 1.0 if quantity == "counts" and whole > 0.05 and np.ptp(distinct) > 3 else None
