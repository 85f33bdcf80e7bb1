"""The likelihood on one box: of snapshots, or of time courses by the forward algorithm."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybridcli.fitting.data import Array, Data, Indices
from hybridcli.fitting.emissions import Emissions
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.kernel import Laws
from hybridcli.master_equation.boxes.propagation import Propagation

_LEAST, _LARGEST = 1e-290, 1e290


@dataclass
class Outcome:
    """Each field is by candidate first."""

    log_terms: Array
    # How much the log-likelihood could gain from what is in each sink of the box, and then from
    # the absolute error of the integration: for a reading y, that times max p(y | x) / p(y).
    gains: Array
    unsound: Array  # the chance of meeting a rate or a firing that makes no sense
    work: Array  # that is left. Below 0 the rest means nothing.

    @classmethod
    def blank(cls, box: Box, terms: int, work: Array) -> "Outcome":
        count, sinks = len(work), box.width - len(box)
        return cls(np.empty((count, terms)), np.zeros((count, sinks + 1)), np.zeros(count), work)

    def add(self, terms: slice, chances: Array, logs: Array, lost: Array, weights: Array) -> None:
        """`lost` is by [candidate, reading or 1, cause]; the others by [candidate, reading]."""
        with np.errstate(divide="ignore", over="ignore"):
            self.log_terms[:, terms] = np.log(chances) + logs
            leverage = np.minimum(weights / np.maximum(chances, _LEAST), _LARGEST)
        if lost.shape[1] == 1:
            leverage = leverage.sum(axis=1, keepdims=True)
        self.gains += np.einsum("cr,crs->cs", leverage, lost)
        self.unsound = np.maximum(self.unsound, lost[:, :, -2].max(axis=1))


def _lost(box: Box, laws: Laws, count: int) -> Array:
    """By [candidate, law, cause]."""
    lost = np.column_stack([laws.probabilities[:, len(box) :], laws.floors * (laws.times > 0)])
    return lost.reshape(count, -1, lost.shape[1])


def _start(propagation: Propagation, box: Box, rows: Array, floors: Array, work: Array) -> Laws:
    """From `rows` by [candidate, condition, :]."""
    each = rows.shape[1]
    rows = rows.reshape(len(rows) * each, -1)
    return propagation.start(box, rows, floors.repeat(each), (work / each).repeat(each))


def _work_left(laws: Laws, count: int) -> Array:
    work = laws.work.reshape(count, -1)
    return np.where((work < 0).any(axis=1), -1.0, work.sum(axis=1))


class Snapshots:
    """A term is a distinct row of readings at one time and condition, weighted by its cells."""

    def __init__(self, data: Data, elapsed: Array, propagation: Propagation) -> None:
        self._data, self._elapsed, self._propagation = data, elapsed, propagation
        self.laws_held = len(data.conditions)
        self._distinct, self._terms, weights, first = [], [], [], 0
        self._rounds: list[list[int]] = []  # the first snapshot of each condition, the second...
        ranks = np.zeros(len(data.conditions), int)
        for n, snapshot in enumerate(data.snapshots):
            readings = np.nan_to_num(snapshot.readings, nan=np.inf)
            _, places, counts = np.unique(readings, True, axis=0, return_counts=True)
            self._distinct.append(snapshot.rows[places])
            self._terms.append(slice(first, first := first + len(places)))
            weights.append(counts)
            if ranks[snapshot.condition] == len(self._rounds):
                self._rounds.append([])
            self._rounds[ranks[snapshot.condition]].append(n)
            ranks[snapshot.condition] += 1
        self.weights: Array = np.concatenate(weights).astype(np.float64)

    def on(
        self, box: Box, emissions: Emissions, rows: Array, floors: Array, work: Array
    ) -> Outcome:
        laws = _start(self._propagation, box, rows, floors, work)
        outcome = Outcome.blank(box, len(self.weights), work)
        for n, own in self._visit(box, laws):
            means, logs, peaks = emissions.of_one_law(
                self._distinct[n], own.probabilities, own.rows
            )
            terms = self._terms[n]
            outcome.add(terms, means, logs, _lost(box, own, len(rows)), self.weights[terms] * peaks)
        outcome.work = _work_left(laws, len(rows))
        return outcome

    def replicate(
        self, box: Box, emissions: Emissions, rows: Array, floor: float, random: np.random.Generator
    ) -> Array:
        """Readings like the data's, for the one candidate of `rows`."""
        laws = _start(self._propagation, box, rows, np.array([floor]), np.array([np.inf]))
        readings = np.empty_like(self._data.readings)
        for n, own in self._visit(box, laws):
            cells = self._data.snapshots[n].rows
            readings[cells] = emissions.draw(random, cells, own.probabilities[0], own.rows[0])
        return np.where(np.isnan(self._data.readings), np.nan, readings)

    def _visit(self, box: Box, laws: Laws) -> Iterator[tuple[int, Laws]]:
        """Each snapshot, with its laws by candidate."""
        snapshots, step = self._data.snapshots, self.laws_held
        for due in self._rounds:
            ends = laws.times.copy()
            for n in due:
                ends[snapshots[n].condition :: step] = self._elapsed[snapshots[n].rows[0]]
            self._propagation.advance(box, laws, ends)
            for n in due:
                yield n, laws.take(slice(snapshots[n].condition, None, step))


class Courses:
    """A term is a row of readings, given the earlier ones of its cell."""

    def __init__(self, data: Data, elapsed: Array, propagation: Propagation) -> None:
        self._elapsed, self._propagation = elapsed, propagation
        # The longest first, so that those that go on are always the first ones.
        courses = sorted(data.courses, key=lambda course: -len(course.rows))
        self.laws_held, self.weights = len(courses), np.ones(len(data.readings))
        self._conditions = np.array([course.condition for course in courses])
        self._rounds: list[Indices] = [
            np.array([course.rows[j] for course in courses if j < len(course.rows)])
            for j in range(len(courses[0].rows))
        ]
        self._firsts = np.full(len(data.conditions), np.inf)
        np.minimum.at(self._firsts, data.condition, elapsed)
        spans = elapsed[[course.rows[-1] for course in courses]] - self._firsts[self._conditions]
        self._shares = (spans + spans.mean()) / (2 * spans.sum())  # of the work

    def on(
        self, box: Box, emissions: Emissions, rows: Array, floors: Array, work: Array
    ) -> Outcome:
        count, conditions = rows.shape[:2]
        laws = _start(self._propagation, box, rows, floors, work)
        self._propagation.advance(box, laws, np.tile(self._firsts, count))
        work = _work_left(laws, count)
        laws = laws.take((np.arange(count)[:, None] * conditions + self._conditions).ravel())
        laws.work = np.outer(work, self._shares).ravel()
        outcome, first = Outcome.blank(box, len(self.weights), work), 0
        shape = count, self.laws_held, -1
        for which in self._rounds:
            cells, ends = len(which), laws.times.copy()
            ends.reshape(count, -1)[:, :cells] = self._elapsed[which]
            self._propagation.advance(box, laws, ends)
            relative, logs, peaks = emissions.densities(which, laws.rows.reshape(shape)[:, :cells])
            own = laws.probabilities.reshape(shape)[:, :cells]
            joint = own[..., : len(box)] * relative[..., emissions.point_of]
            chances = joint.sum(axis=-1)
            terms = slice(first, first := first + cells)
            outcome.add(terms, chances, logs, _lost(box, laws, count)[:, :cells], peaks)
            own[..., : len(box)] = joint / np.maximum(chances, _LEAST)[..., None]
            own[..., len(box) :], laws.steps[:] = 0, 0
        outcome.work = _work_left(laws, count)
        return outcome
