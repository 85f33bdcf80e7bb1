"""The likelihood of snapshots on one box."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from hybridcli.fitting.data import Array, Data, Snapshot
from hybridcli.fitting.emissions import Emissions
from hybridcli.fitting.truncated import Outcome, first_laws, lost_by, work_left
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.kernel import Laws
from hybridcli.master_equation.boxes.propagation import Propagation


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
        self, box: Box, emissions: Emissions, rows: Array, tolerances: Array, work: Array
    ) -> Outcome:
        laws = first_laws(self._propagation, box, rows, tolerances, work)
        outcome = Outcome.blank(box, len(self.weights), work)
        for n, own in self._visit(box, laws):
            means = emissions.of_one_law(self._distinct[n], own.probabilities, own.rows)
            terms = self._terms[n]
            outcome.add(terms, self.weights[terms], means, lost_by(box, own, len(rows)))
        outcome.work = work_left(laws, len(rows))
        return outcome

    def laws(self, box: Box, rows: Array, tolerances: Array) -> list[tuple[Snapshot, Laws]]:
        """Each snapshot, with its laws by candidate."""
        laws = first_laws(self._propagation, box, rows, tolerances, np.full(len(rows), np.inf))
        return [(self._data.snapshots[n], deepcopy(own)) for n, own in self._visit(box, laws)]

    def _visit(self, box: Box, laws: Laws) -> Iterator[tuple[int, Laws]]:
        snapshots, step = self._data.snapshots, self.laws_held
        for due in self._rounds:
            ends = laws.times.copy()
            for n in due:
                ends[snapshots[n].condition :: step] = self._elapsed[snapshots[n].rows[0]]
            self._propagation.advance(box, laws, ends)
            for n in due:
                yield n, laws.take(slice(snapshots[n].condition, None, step))
