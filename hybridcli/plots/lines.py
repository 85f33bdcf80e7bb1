"""Which output times a figure draws, and how it joins the values of a run."""

import numpy as np

from hybridcli.errors import InputError
from hybridcli.plots.histograms import molecule_size
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble

_MOST_STEPS = 30  # molecules between the least and the greatest value, for one to be visible


def shown_times(results: StoredEnsemble, window: tuple[float, float] | None) -> list[float] | None:
    """None for all."""
    if window is None:
        return None
    times = results.times
    slack = 1e-12 * np.abs(times).max()
    inside = times[(times >= window[0] - slack) & (times <= window[1] + slack)]
    if len(inside) < 2:
        raise InputError(
            f"window: fewer than two output times lie from {window[0]:g} to {window[1]:g}; "
            f"{results.origin} has {len(times):,} from {times[0]:g} to {times[-1]:g}"
        )
    return [float(time) for time in inside]


def drawstyle(results: StoredEnsemble, id: str, values: Array) -> str:
    """Steps for a few molecules or a switch, where a slope would show values that never occur."""
    finite = values[np.isfinite(values)]
    levels = len(np.unique(finite))
    is_stepped = levels == 2 < values.shape[-1]
    is_counted = id in results.labels.never_negative or id.endswith(".under_way")
    if results.settings.method != "ode" and is_counted and levels > 2:
        step = molecule_size(finite, results.settings.quantity)
        is_stepped = step is not None and np.ptp(finite) <= _MOST_STEPS * step
    return "steps-post" if is_stepped else "default"
