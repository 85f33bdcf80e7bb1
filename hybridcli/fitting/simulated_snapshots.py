"""The likelihood of snapshots from one ensemble for each condition, estimated without bias.

A histogram of the runs would not do: all cells would share its errors, so that the product of
its values is biased. The product is unbiased if each cell has a run of its own, and so is its
mean over all ways to give n cells distinct runs out of N. That U-statistic is a permanent, which
sequential importance sampling estimates, again without bias (Chen, Diaconis, Holmes and Liu 2005):
each cell in turn takes its mean density over the runs that are left, and then uses up one of them,
chosen in proportion to that density. For exact counts this is the histogram without replacement.

The variance of the logarithm is near n/N times the chi-squared of the cells against the model.
A reading that no run gives makes the estimate zero, as it must be at times to be unbiased.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hybridcli.errors import InputError
from hybridcli.fitting.data import Array, Indices, Snapshot
from hybridcli.fitting.problem import Problem
from hybridcli.fitting.simulated_likelihood import SimulatedLikelihood, Task, near_misses

_FEWEST_RUNS = 8  # of a condition
_DENSITIES_AT_ONCE = 2**15


class _Tally(NamedTuple):
    """The distinct readings of a snapshot."""

    time: float
    readings: Array
    cells: Indices  # how many have each
    rows: Indices  # the first that has each

    @classmethod
    def of(cls, snapshot: Snapshot) -> "_Tally":
        """The highest come first, as they tend to have the fewest runs to choose from."""
        keys = np.nan_to_num(-snapshot.readings, nan=np.inf)
        _, firsts, cells = np.unique(keys, axis=0, return_index=True, return_counts=True)
        return cls(snapshot.time, snapshot.readings[firsts], cells, snapshot.rows[firsts])


class _Histogram(NamedTuple):
    """The runs of one candidate at one time."""

    outputs: Array  # the distinct ones
    counts: Indices
    runs: Indices  # bin after bin, and at random within each

    @classmethod
    def of(cls, outputs: Array, runs: Indices, random: np.random.Generator) -> "_Histogram":
        runs = random.permutation(runs)
        keys = [key for key in outputs.take(runs, axis=0).T if (key != key[:1]).any()]
        order = np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys or [runs])
        is_first = np.arange(len(runs)) == 0
        for key in (key[order] for key in keys):
            is_first[1:] |= key[1:] != key[:-1]
        runs, firsts = runs[order], np.flatnonzero(is_first)
        return cls(outputs[runs[firsts]], np.diff(firsts, append=len(runs)), runs)


class SimulatedSnapshots(SimulatedLikelihood):
    name = "simulated"

    def __init__(self, problem: Problem) -> None:
        if problem.data.has_courses:
            raise InputError(
                "--likelihood simulated is for snapshots, but some cells were measured more than "
                "once; use --likelihood particle-filter"
            )
        super().__init__(problem)
        by_condition = groupby(problem.data.snapshots, lambda each: each.condition)
        self._tallies = [list(map(_Tally.of, snapshots)) for _, snapshots in by_condition]
        self._cells = np.bincount(problem.data.condition)

    @property
    def fewest_particles(self) -> int:
        return max(2 * int(self._cells.max()), _FEWEST_RUNS)

    @property
    def runs_per_particle(self) -> float:
        return float(self._cells.sum() / self._cells.max())

    def _weigh(self, task: Task) -> None:
        for condition, cells in enumerate(self._cells):
            runs = math.ceil(task.effort.particles * cells / self._cells.max())
            self._follow(task, condition, max(runs, _FEWEST_RUNS))

    def _follow(self, task: Task, condition: int, left: int) -> None:
        """`left` counts each candidate's runs that no cell has used, those that failed too."""
        owners = np.flatnonzero(task.possible).repeat(left)
        runs: Any = self.problem.inputs(task.candidates, condition)[owners]
        for tally in self._tallies[condition]:
            if not len(owners):  # no run is left for these cells
                task.estimates["log_likelihood"] = -np.inf
                return
            found = self._advance(task, runs, owners, tally.time)
            outputs, goes_on = found.values[:, 0], ~found.failed
            ends = owners.searchsorted(np.arange(len(task.candidates) + 1))
            for candidate in np.flatnonzero(task.possible):
                task.check()
                first, end = ends[candidate : candidate + 2]
                own = first + np.flatnonzero(goes_on[first:end])
                histogram = _Histogram.of(outputs, own, task.random)
                if task.effort.is_lenient:
                    terms, support, used = self._lenient(task, tally, histogram, left)
                else:
                    terms, support, used = self._without_replacement(task, tally, histogram, left)
                    goes_on[used] = False
                work = found.work[used].max(initial=0)
                task.add(np.array([candidate]), terms[None], work, support[None], tally.rows)
            left -= 0 if task.effort.is_lenient else tally.cells.sum()
            kept = np.flatnonzero(goes_on & task.possible[owners])
            runs, owners = found.states.take(kept), owners[kept]

    def _without_replacement(
        self, task: Task, tally: _Tally, histogram: _Histogram, left: int
    ) -> tuple[Array, Array, Indices]:
        """By reading, its cells' terms and its support; and the runs that are used up."""
        terms, support = np.zeros(len(tally.cells)), np.full(len(tally.cells), np.inf)
        counts, used = histogram.counts.astype(float), list[int]()
        ends = histogram.counts.cumsum()
        for part, logs in self._log_densities(tally, histogram):
            tops = logs.max(axis=1, initial=-np.inf)
            densities = np.exp(logs - np.where(tops > -np.inf, tops, 0)[:, None])
            for i, top, density in zip(part, tops, densities, strict=True):
                term = top * tally.cells[i]
                for share in task.random.random(tally.cells[i]).tolist():
                    sums = (counts * density).cumsum()
                    if not (total := len(sums) and sums.item(-1)):
                        terms[i], support[i] = -np.inf, 0
                        return terms, support, np.array(used, np.intp)
                    chosen = sums.searchsorted(total * (1 - share))
                    used.append(ends.item(chosen) - int(counts.item(chosen)))
                    counts[chosen] -= 1
                    term += math.log(total) - math.log(left)
                    left -= 1
                terms[i], support[i] = term, total
        return terms, support, histogram.runs[used]

    def _lenient(
        self, task: Task, tally: _Tally, histogram: _Histogram, runs: int
    ) -> tuple[Array, Array, Indices]:
        """The same from the plain histogram, with the runs that come nearest to each reading."""
        if not len(histogram.runs):
            return np.full(len(tally.cells), -np.inf), np.zeros(len(tally.cells)), histogram.runs
        drawn, terms, nearest = self._drawn(task, histogram.outputs), [], []
        for part, logs in self._log_densities(tally, histogram):
            logs = np.logaddexp(logs, near_misses(task, tally.readings[part, None], *drawn))
            terms.append(special.logsumexp(logs + np.log(histogram.counts / runs), axis=1))
            nearest.append(logs.argmax(axis=1))
        used = histogram.runs[histogram.counts.cumsum()[np.concatenate(nearest)] - 1]
        return np.concatenate(terms) * tally.cells, np.full(len(used), np.inf), used

    def _log_densities(
        self, tally: _Tally, histogram: _Histogram
    ) -> Iterator[tuple[Indices, Array]]:
        """For some of the readings at a time, by [reading, bin]."""
        size = math.ceil(_DENSITIES_AT_ONCE / max(len(histogram.counts), 1))
        for first in range(0, len(tally.cells), size):
            part = np.arange(first, min(first + size, len(tally.cells)))
            yield part, self.problem.log_density(tally.readings[part, None], histogram.outputs)
