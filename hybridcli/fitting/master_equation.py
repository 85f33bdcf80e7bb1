"""The likelihood from the master equation, for networks that are small enough."""

import math
from functools import lru_cache, partial

import numpy as np

from hybridcli.ensemble.job import solver_options
from hybridcli.fitting.data import Array, Indices
from hybridcli.fitting.emissions import Emissions
from hybridcli.fitting.exact_snapshots import Snapshots
from hybridcli.fitting.filtering import Courses
from hybridcli.fitting.problem import Problem
from hybridcli.fitting.refinement import Refinement, Result, Truncation
from hybridcli.master_equation.arrays import in_states
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.family import Family
from hybridcli.master_equation.boxes.kernel import Laws
from hybridcli.master_equation.boxes.propagation import Propagation
from hybridcli.master_equation.limits import TooLargeError
from hybridcli.master_equation.scope import refusal

# The work for the start, in operations on vectors: a core does half a billion a second, for 8
# candidates. Beyond that limit simulation is quicker, though it slows with the number of readings.
_LEAST_LIMIT, _FOR_EACH_READING, _MOST_LIMIT, _LIMIT_IF_FORCED = 1e8, 1e6, 1e9, 1e10
_TIMES_THE_LIMIT, _TIMES_THE_START = 3, 10  # what a candidate may spend on all its boxes
_FAR_BELOW = 200  # in the log-likelihood; no prior makes up for that
_RARE = 1e-6  # the chance of a failed check, or of what replicates leave out
_REMEMBERED = 16
_CHECKED = 64  # samples


class MasterEquation:
    """A value depends on no other candidate, and on no earlier call.

    It is quickest for candidates close to `near`, or without that to the start. `near` moves a
    value within the tolerance only, unless that is surely far below its own: then it is rough.
    """

    name, is_exact, batch = "master-equation", True, 8

    def __init__(self, problem: Problem, forced: bool = False) -> None:
        """Unless it is `forced`, it refuses a network that is quicker to simulate."""
        job, data = problem.job(), problem.data
        times = solver_options(job.settings).times
        elapsed = np.array(times)[np.searchsorted(data.times, data.time)]
        arguments = problem.arguments(job.network)
        formulas = [formula for each in arguments for formula in each]
        if any("draw" in formula.kinds for formula in formulas):
            raise refusal("a draw inside the law of a reading", "Use one plain law")
        self._problem, self._family = problem, Family(job.network, formulas, times[-1])
        self._propagation = propagation = Propagation(self._family)
        self._snapshots = Snapshots(data, elapsed, propagation)
        cells = Courses(data, elapsed, propagation) if data.has_courses else self._snapshots
        self.weights = cells.weights
        self._emissions = lru_cache(_REMEMBERED)(partial(Emissions, problem, arguments, elapsed))
        self._refinement = Refinement(propagation, cells, self._emissions)
        self._fitted_to = lru_cache(_REMEMBERED)(self._fit_to)

        limit = min(_LEAST_LIMIT + _FOR_EACH_READING * len(data.readings), _MOST_LIMIT)
        limit = _LIMIT_IF_FORCED if forced else limit
        self._work_for_near = _TIMES_THE_LIMIT * limit
        self._first = start = self._fitted_to(*problem.start.tolist())
        if not start.is_sound:
            raise propagation.last_refusal or refusal(
                "a rate that is not finite, or products that are negative or not whole",
                "Correct it",
            )
        if not start.is_accurate or start.work > limit:
            raise TooLargeError("more than it can afford for each candidate")
        least = max(min(self._work_for_near, _MOST_LIMIT), limit)
        self._work = max(_TIMES_THE_START * start.work, least)

    def log_likelihood(self, candidates: Array, seed: int = 0, near: Array | None = None) -> Array:
        return np.array([each @ self.weights for each in self.log_terms(candidates, near)])

    def log_terms(self, candidates: Array, near: Array | None = None) -> Array:
        """By [candidate, term]. The log-likelihood is their sum with the `weights`."""
        return np.array([each.log_terms for each in self._results(candidates, near)])

    def notices(self, candidates: Array) -> list[str]:
        """About the best fit, or about samples by [sample, id]."""
        candidates = np.atleast_2d(candidates)
        candidates = candidates[:: math.ceil(len(candidates) / _CHECKED)]
        if not all(each.is_accurate for each in self._results(candidates, candidates[0], math.inf)):
            return [
                "At some of the fitted values the master equation needs more states than it can "
                "afford. Their likelihood is then too low, so the answer may lack values with many "
                "molecules. Name a --likelihood: master-equation then allows more states."
            ]
        network, warnings = self._family.network, dict[str, None]()
        conditions = [check.condition for check in network.checks]
        for box, _, laws in self._laws_at(candidates[0]) if conditions else ():
            states = self._family.filled(laws.rows[0], box.counts)
            fails = in_states(conditions, network, states, laws.times[0]) == 0
            for n in np.flatnonzero(laws.probabilities[0, : len(box)] @ fails > _RARE):
                warnings[network.checks[n].warning] = None
        return list(warnings)

    def replicate(self, candidate: Array, random: np.random.Generator) -> Array | None:
        """Readings like those of snapshots, drawn from the exact laws. None for time courses."""
        data = self._problem.data
        if data.has_courses:
            return None
        readings = np.empty_like(data.readings)
        for box, cells, laws in self._laws_at(candidate):
            law, row = laws.probabilities[0], laws.rows[0]
            readings[cells] = self._emissions(box).draw(random, cells, law, row)
        return np.where(np.isnan(data.readings), np.nan, readings)

    def _laws_at(self, candidate: Array) -> list[tuple[Box, Indices, Laws]]:
        """For each time and condition: the rows of the data, and the law that knows no reading."""
        truncation, rows = Truncation(self._first.truncation.levels), self._rows(candidate[None])
        while True:
            box = self._propagation.box(truncation.bounds)
            found = self._snapshots.laws(box, rows, np.array([truncation.tolerances]))
            lost = np.max([laws.probabilities[0, len(box) : -1] for _, laws in found], axis=0)
            if lost.sum() <= _RARE or not (larger := truncation.finer(lost.tolist(), 0, _RARE)):
                return [(box, snapshot.rows, laws) for snapshot, laws in found]
            truncation = larger

    def _results(
        self, candidates: Array, near: Array | None, far_below: float = _FAR_BELOW
    ) -> list[Result]:
        first, needed = self._first, -math.inf
        if near is not None and (known := self._fitted_to(*near.tolist())).is_accurate:
            first, needed = known, float(known.log_terms @ self.weights) - far_below
        return self._refinement.results(
            self._rows(candidates), first.truncation, self._work, needed
        )

    def _fit_to(self, *candidate: float) -> Result:
        return self._refinement.fitted_to(self._rows(np.array([candidate]))[0], self._work_for_near)

    def _rows(self, candidates: Array) -> Array:
        conditions = np.arange(len(self._problem.data.conditions))
        inputs = self._problem.inputs(candidates[:, None], conditions)
        rows = self._family.rows(inputs.reshape(-1, inputs.shape[-1]))
        return rows.reshape(len(candidates), len(conditions), -1)
