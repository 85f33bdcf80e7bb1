"""The likelihood of time courses on one box, by the forward algorithm."""

import numpy as np

from hybridcli.fitting.data import Array, Data, Indices
from hybridcli.fitting.emissions import Densities, Emissions
from hybridcli.fitting.truncated import LEAST_CHANCE, Outcome, first_laws, lost_by, work_left
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.propagation import Propagation
from hybridcli.master_equation.boxes.squaring import (
    WORK_IN_BLAS,
    expected_jumps,
    squaring_work,
    transition_matrices,
)

_MOST_ENTRIES = 4_000_000  # of the transition matrices that are held at once
_DIGITS = 12  # intervals that agree in so many, as shares of the whole time, are one


class Courses:
    """A term is a row of readings, given the earlier ones of its cell.

    Where rates are constant, the cells may share a transition matrix for each kind of interval.
    """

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
        gaps = np.empty(len(elapsed))
        for course in courses:
            gaps[course.rows] = np.diff(
                elapsed[course.rows], prepend=self._firsts[course.condition]
            )
        costs = np.array([(gaps[x.rows] + gaps.mean()).sum() for x in courses])
        self._shares = costs / costs.sum()  # of the work
        keys = np.c_[data.condition, np.round(gaps / elapsed.max(), _DIGITS)]
        moving = np.flatnonzero(gaps)
        _, examples, kinds, self._counts = np.unique(keys[moving], True, True, True, axis=0)
        self._kinds = np.full(len(gaps), -1)  # by row
        self._kinds[moving] = kinds.ravel()
        self._durations = gaps[moving[examples]]  # by kind, like the next
        self._kind_conditions = data.condition[moving[examples]]

    def on(
        self, box: Box, emissions: Emissions, rows: Array, tolerances: Array, work: Array
    ) -> Outcome:
        count, kinds = len(rows), len(self._durations)
        room = _MOST_ENTRIES // (kinds * box.width**2)
        if not (room and box.family.is_homogeneous):
            return self._filtered(box, emissions, rows, tolerances, work, None)
        of_kinds = rows[:, self._kind_conditions].reshape(count * kinds, -1)
        jumps = expected_jumps(box, of_kinds, np.tile(self._durations, count)).reshape(count, kinds)
        products = self._counts * WORK_IN_BLAS * box.width**2
        shared = (squaring_work(box, jumps) + products).sum(axis=1)
        is_cheaper = shared < (jumps + 6 * np.sqrt(jumps) + 5) @ self._counts * box.work_of_a_jump
        outcome = Outcome.blank(box, len(self.weights), work - shared)
        if len(own := np.flatnonzero(~is_cheaper)):
            found = self._filtered(box, emissions, rows[own], tolerances[own], work[own], None)
            outcome.put(own, found)
        affordable = np.flatnonzero(is_cheaper & (shared <= work))
        for own in (affordable[at : at + room] for at in range(0, len(affordable), room)):
            left = (work - shared)[own]
            found = self._filtered(box, emissions, rows[own], tolerances[own], left, jumps[own])
            outcome.put(own, found)
        return outcome

    def _filtered(
        self,
        box: Box,
        emissions: Emissions,
        rows: Array,
        tolerances: Array,
        work: Array,
        jumps: Array | None,
    ) -> Outcome:
        """By transition matrices if it is given the `jumps`, by [candidate, kind of interval]."""
        count, conditions = rows.shape[:2]
        laws = first_laws(self._propagation, box, rows, tolerances, work)
        self._propagation.advance(box, laws, np.tile(self._firsts, count))
        work, places = work_left(laws, count), np.arange(count)[:, None] * conditions
        if jumps is not None:
            of_kinds = laws.take((places + self._kind_conditions).ravel())
            durations = np.tile(self._durations, count)
            matrices = transition_matrices(
                self._propagation, box, of_kinds, durations, jumps.ravel()
            ).reshape(count, -1, box.width, box.width)
        laws = laws.take((places + self._conditions).ravel())
        laws.work = np.outer(work, self._shares).ravel()
        outcome, first = Outcome.blank(box, len(self.weights), work), 0
        shape = count, self.laws_held, -1
        for which in self._rounds:
            cells, ends = len(which), laws.times.copy()
            ends.reshape(count, -1)[:, :cells] = self._elapsed[which]
            own = laws.probabilities.reshape(shape)[:, :cells]
            if jumps is None:
                self._propagation.advance(box, laws, ends)
            else:
                laws.times, kinds = ends, self._kinds[which]
                for kind in set(kinds.tolist()) - {-1}:
                    alike = slice(None) if (kinds == kind).all() else kinds == kind
                    own[:, alike] = own[:, alike] @ matrices[:, kind]
            relative, logs, peaks = emissions.densities(which, laws.rows.reshape(shape)[:, :cells])
            joint = own[..., : len(box)]
            joint *= relative.take(emissions.point_of, axis=-1)
            chances = joint.sum(axis=-1)
            terms = slice(first, first := first + cells)
            lost = lost_by(box, laws, count)[:, :cells]
            outcome.add(terms, self.weights[terms], Densities(chances, logs, peaks), lost)
            joint *= 1 / np.maximum(chances, LEAST_CHANCE)[..., None]
            own[..., len(box) :], laws.steps[:] = 0, 0
        outcome.work = work_left(laws, count)
        return outcome
