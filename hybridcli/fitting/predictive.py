"""A posterior predictive check (Gelman, Meng and Stern 1996): can the model reproduce the data?

The data and their replicates each get the same statistics, and the largest standardised one is
ranked among theirs (Westfall and Young 1993). Many statistics then give no more false alarms.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from time import monotonic
from typing import NamedTuple

import numpy as np
from scipy import special

from hybridcli.ensemble.workers import Workers
from hybridcli.fitting.data import Array, Data, Snapshot
from hybridcli.fitting.likelihoods import Chosen
from hybridcli.fitting.replicates import replicates

_LEVEL = 0.01
# Ranks need 100 replicates to show that level, which may be dear. A gross misfit shows in fewer,
# by normal theory. The statistics are only nearly normal, so far more is asked of it.
_FAR_OFF = 1e-6
_FEWEST, _MOST = 39, 199  # replicates: at first, and if the data stand out among those
_CHEAP_ROWS = 50_000  # in all replicates


class Prediction(NamedTuple):
    """`p_value` is the share of data sets that stand out as much as the measured one."""

    replicates: Array  # [replicate, row, column]
    p_value: float
    worst: str  # where the data stand out most
    is_far_off: bool = False

    @property
    def reproduces(self) -> bool | None:
        """None if there are too few replicates to tell."""
        if math.isnan(self.p_value):
            return None
        if self.p_value < _LEVEL or self.is_far_off:
            return False
        count = len(self.replicates)
        is_outdone = self.p_value * (count + 1) > 1.5
        return True if is_outdone and count >= _FEWEST // 2 else None


def predict(
    chosen: Chosen, workers: Workers, samples: Array, seed: int, seconds: float
) -> Prediction:
    """From candidates [sample, id]. More replicates are drawn only if the verdict is in doubt."""
    data, random = chosen.problem.data, np.random.default_rng([seed, 1, 0])
    candidates, deadline = random.choice(samples, _MOST), monotonic() + seconds
    first = int(np.clip(_CHEAP_ROWS // len(data.time), _FEWEST, _MOST))
    found = check(
        data, replicates(chosen, workers, candidates[:first], [seed, 2], deadline), random
    )
    if found.reproduces is None and first < _MOST:
        more = replicates(chosen, workers, candidates[first:], [seed, 3], deadline)
        found = check(data, np.concatenate([found.replicates, more]), random)
    return found


def check(data: Data, drawn: Array, random: np.random.Generator) -> Prediction:
    if not len(drawn):
        return Prediction(drawn, math.nan, "")
    sets = np.concatenate([data.readings[None], drawn])
    places, statistics = zip(*_statistics(data, sets, random), strict=True)
    values = np.array(statistics)
    excess = np.abs(values - values.mean(axis=1, keepdims=True))
    excess /= np.maximum(values.std(axis=1, keepdims=True), 1e-12)
    largest, place = excess.max(axis=0), places[excess[:, 0].argmax()]
    worst = place if isinstance(place, str) else _described(data, sets, *place)
    p_value = float((largest >= largest[0]).mean())
    is_far_off = len(drawn) >= _FEWEST // 2 and _normal_bound(values) < _FAR_OFF
    return Prediction(drawn, p_value, worst, bool(is_far_off and largest.argmax() == 0))


def _normal_bound(values: Array) -> float:
    """Bonferroni's bound on the p-value, if the values [statistic, set] were normal."""
    count = (others := values[:, 1:]).shape[1]
    scales = np.maximum(others.std(axis=1, ddof=1), 1e-12) * math.sqrt(1 + 1 / count)
    furthest = (np.abs(values[:, 0] - others.mean(axis=1)) / scales).max()
    return float(2 * len(values) * special.stdtr(count - 1, -furthest))


def _statistics(
    data: Data, sets: Array, random: np.random.Generator
) -> Iterator[tuple[str | tuple[Snapshot, int], Array]]:
    """Each with its place and its value in each set. Ranks keep the tails of all of them light."""
    scores = np.zeros(sets.shape)  # normal scores within a snapshot of all sets; 0 where missing
    for j, column in enumerate(data.columns):
        distances, farthest = np.zeros(len(sets)), (-1.0, data.snapshots[0])
        for snapshot in data.snapshots:
            if count := len(rows := snapshot.rows[~np.isnan(snapshot.readings[:, j])]):
                shares = _shares(sets[:, rows, j], random)
                scores[:, rows, j] = own = special.ndtri(shares)
                gaps = np.sort(shares) - (np.arange(count) + 0.5) / count
                distances += (distance := (gaps**2).sum(axis=1))  # that of Cramér and von Mises
                if distance[0] > farthest[0]:
                    farthest = distance[0], snapshot
                yield (snapshot, j), own.mean(axis=1)
                yield (snapshot, j), np.cbrt((own**2).mean(axis=1))  # which makes it near normal
        yield (farthest[1], j), np.log(distances + 1e-12)
        yield f"the spread of {column}, over all times", np.cbrt((scores[..., j] ** 2).sum(axis=1))
        if data.has_courses:
            order = np.lexsort([data.time, data.cell])
            order = order[~np.isnan(data.readings[order, j])]
            is_next = np.diff(data.cell[order]) == 0
            changes = np.diff(scores[:, order, j])[:, is_next]
            if changes.size:
                place = f"how much {column} changes between a cell's readings"
                yield place, np.cbrt((changes**2).mean(axis=1))
    for (i, first), (j, second) in combinations(enumerate(data.columns), 2):
        yield f"how {first} and {second} go together", (scores[..., i] * scores[..., j]).sum(axis=1)


def _shares(values: Array, random: np.random.Generator) -> Array:
    """The rank of each among all, between 0 and 1. Ties are broken at random."""
    ranks = np.empty(values.size)
    ranks[np.lexsort([random.random(values.size), values.ravel()])] = np.arange(values.size)
    return ((ranks + 0.5) / values.size).reshape(values.shape)


def _described(data: Data, sets: Array, snapshot: Snapshot, j: int) -> str:
    values = sets[:, snapshot.rows[~np.isnan(snapshot.readings[:, j])], j]
    own, others = (f"{x.mean():.3g} and {x.std():.3g}" for x in (values[0], values[1:]))
    if values.shape[1] == 1:
        own = f"it is {values[0, 0]:.3g}, and the model's mean and sd are"
    else:
        own = f"the mean and sd are {own}, and the model's are"
    place = ", ".join(filter(None, [f"time {snapshot.time:g}", data.label(snapshot.condition)]))
    return f"{data.columns[j]} at {place}, where {own} {others}"
