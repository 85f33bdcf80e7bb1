"""Steps that walkers took, and the times at which their steps are alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.saved_states import Array, Indices

_MOST_PHASES = 12
_FINEST_DRIFT = 0.1  # in sd of a step
_ALIKE = 0.01  # of the spread over all steps
_SIGNIFICANT = 4.0  # standard errors


class Transitions(NamedTuple):
    """All are of one length."""

    before: Array  # [transition, coordinate]
    after: Array
    arrived: NDArray[np.bool_]
    step: Indices  # how many came before it

    @classmethod
    def joined(cls, parts: Sequence["Transitions"]) -> "Transitions":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def is_clock(values: Array, step: Indices) -> bool:
    """Whether all walkers agree in a coordinate at each step, as in a size that grows steadily."""
    means = np.bincount(step, values) / np.maximum(np.bincount(step), 1)
    return bool(np.std(values - means[step]) <= _ALIKE * np.std(values))


def phases_of(transitions: Transitions, cells: Indices, steps: int) -> Indices:
    """A number for each step. Steps share one if walkers in the same `cells` drift alike in them.

    So the moments of a repeated dose are one phase, and the quiet times between are another.
    """
    before, after, arrived, step = transitions
    counts, in_cell = np.maximum(np.bincount(step, minlength=steps), 1), np.bincount(cells)[cells]
    drifts = []
    moving = [n for n in range(before.shape[1]) if not is_clock(after[:, n], step)]
    for change in (*(after - before).T[moving], arrived * 1.0):
        unusual = change - np.bincount(cells, change)[cells] / in_cell
        drift = np.bincount(step, unusual, steps) / counts
        if (sd := np.std(unusual - drift[step])) > 1e-6 * abs(change).max():
            drift = (drift - np.median(drift)) / sd
            drifts.append(np.where(abs(drift) * np.sqrt(counts) > _SIGNIFICANT, drift, 0))
    # On a scale that is even in the logarithm of a large drift.
    levels = np.arcsinh(np.reshape(drifts, (len(drifts), steps)).T) / _FINEST_DRIFT
    while (
        phases := np.unique(levels.round(), axis=0, return_inverse=True)[1]
    ).max() >= _MOST_PHASES:
        levels /= 1.5
    return phases.ravel()
