"""The likelihood from the master equation, with a bound on what its truncation loses.

The bound is that of Fox, Neuert and Munsky (2016): what has left the box could at most have gone
to the state that suits a reading best. A candidate's box grows until that does not matter.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.job import solver_options
from hybridcli.fitting.data import Array
from hybridcli.fitting.emissions import Emissions
from hybridcli.fitting.filtering import Courses, Outcome, Snapshots
from hybridcli.fitting.problem import Problem
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.family import Family
from hybridcli.master_equation.boxes.propagation import Propagation
from hybridcli.master_equation.limits import TooLargeError
from hybridcli.master_equation.scope import refusal

TOLERANCE = 0.02  # of the log-likelihood
_MARGIN = 20  # by which the first box to be tried is better than that, at its own candidate
_FIRST_FLOOR, _LEAST_FLOOR = 1e-9, 1e-250
_UNSOUND = 1e-9
# In operations on vectors, of which a core does about a billion a second for 8 candidates.
_QUICKER_THAN_SIMULATION, _MOST_IF_FORCED = 1e9, 5e10
_FOR_GROWING, _LEAST_ALLOWED, _ALLOWED = 4, 3e8, 15  # the last: times the work at the start
_MOST_PROBABILITIES = 20_000_000  # held at once
_LEVELS_TO_DOUBLE = 3
_FAR_TOO_SMALL = 1e6  # in tolerances
_REMEMBERED = 16
_CHECKED = 64  # samples


class _Truncation(NamedTuple):
    levels: tuple[int, ...]  # of the bounds, by axis
    floor: float  # the absolute error of the integration

    @property
    def bounds(self) -> tuple[int, ...]:
        return tuple(map(_bound, self.levels))


class _Result(NamedTuple):
    """Of one candidate, on the last box that it could afford."""

    log_terms: Array
    gain: float  # by which the log-likelihood may be too low
    truncation: _Truncation
    work: float
    is_sound: bool = True


class MasterEquation:
    """A value depends on the candidate and on `near` alone, and on `near` only within tolerance."""

    name, is_exact, batch = "master-equation", True, 8

    def __init__(self, problem: Problem, forced: bool = False) -> None:
        """Unless it is `forced`, it refuses a network that is quicker to simulate."""
        job, data = problem.job(), problem.data
        times = solver_options(job.settings).times
        elapsed = np.array(times)[np.searchsorted(data.times, data.time)]
        self._problem, self._family = problem, Family(job.network, times[-1])
        self._propagation = Propagation(self._family)
        self._cells = (Courses if data.has_courses else Snapshots)(data, elapsed, self._propagation)
        self.weights = self._cells.weights
        arguments = problem.arguments(job.network)
        if any("draw" in formula.kinds for each in arguments for formula in each):
            raise refusal("a draw inside the law of a reading", "Use one plain law")
        self._emissions = lru_cache(_REMEMBERED)(
            lambda x: Emissions(problem, arguments, elapsed, x)
        )
        self._fitted_to = lru_cache(_REMEMBERED)(self._fit_to)
        limit = _MOST_IF_FORCED if forced else _QUICKER_THAN_SIMULATION
        self._most_work = limit * _FOR_GROWING
        start = self._fitted_to(*problem.start.tolist())
        if not start.is_sound:
            raise refusal(
                "a rate that is not finite, or products that are negative or not whole",
                "Correct it",
            )
        if start.gain > TOLERANCE or start.work > limit:
            states = len(self._propagation.box(start.truncation.bounds))
            raise TooLargeError(f"{states:,} or more, which take too long for each candidate")
        self._most_work = max(_ALLOWED * start.work, _LEAST_ALLOWED)
        self._first = start

    def log_likelihood(self, candidates: Array, seed: int = 0, near: Array | None = None) -> Array:
        return (self.log_terms(candidates, near) * self.weights).sum(axis=1)

    def log_terms(self, candidates: Array, near: Array | None = None) -> Array:
        """By [candidate, term]. It is quickest for candidates close to `near`, or to the start."""
        return np.array([each.log_terms for each in self._results(candidates, near)])

    def notices(self, candidates: Array) -> list[str]:
        """About the best fit, or about samples by [sample, id]."""
        candidates = np.atleast_2d(candidates)
        candidates = candidates[:: math.ceil(len(candidates) / _CHECKED)]
        gain = max(each.gain for each in self._results(candidates, candidates[0]))
        if gain <= TOLERANCE:
            return []
        return [
            "At some of the fitted values the master equation needs more states than it can "
            "afford. Their likelihood is then too low, so the answer may lack values with many "
            "molecules. Start nearer to them with --set, narrow the priors, or use another "
            "--likelihood."
        ]

    def replicate(self, candidate: Array, random: np.random.Generator) -> Array | None:
        """Readings like those of snapshots, drawn from the exact laws. None for time courses."""
        if not isinstance(self._cells, Snapshots):
            return None
        truncation = self._results(candidate[None], None)[0].truncation
        box, rows = self._propagation.box(truncation.bounds), self._rows(candidate[None])
        return self._cells.replicate(box, self._emissions(box), rows, truncation.floor, random)

    def _results(self, candidates: Array, near: Array | None) -> list[_Result]:
        first = self._first if near is None else self._fitted_to(*near.tolist())
        first = first if first.gain <= TOLERANCE else self._first
        work = max(self._most_work, _ALLOWED * first.work)
        return self._refined(candidates, first.truncation, TOLERANCE, work)

    def _fit_to(self, *candidate: float) -> _Result:
        """From the smallest box that holds the start."""
        levels = (_level(count) for count in self._family.start_of_counts)
        smallest = _Truncation(tuple(levels), _FIRST_FLOOR)
        work = self._most_work * _FOR_GROWING if hasattr(self, "_first") else self._most_work
        return self._refined(np.array([candidate]), smallest, TOLERANCE / _MARGIN, work)[0]

    def _rows(self, candidates: Array) -> Array:
        conditions = np.arange(len(self._problem.data.conditions))
        inputs = self._problem.inputs(candidates[:, None], conditions)
        rows = self._family.rows(inputs.reshape(-1, inputs.shape[-1]))
        return rows.reshape(len(candidates), len(conditions), -1)

    def _refined(
        self, candidates: Array, first: _Truncation, tolerance: float, most_work: float
    ) -> list[_Result]:
        impossible = np.full(len(self.weights), -np.inf)
        results = [_Result(impossible, math.inf, first, math.inf)] * len(candidates)
        rows, work = self._rows(candidates), np.full(len(candidates), most_work)
        waiting = dict.fromkeys(range(len(candidates)), first)
        while waiting:
            levels = min(each.levels for each in waiting.values())
            tried = {n: waiting.pop(n) for n, x in [*waiting.items()] if x.levels == levels}
            try:
                box = self._propagation.box(next(iter(tried.values())).bounds)
            except TooLargeError:
                if levels == first.levels:
                    raise
                continue
            size = _MOST_PROBABILITIES // (box.width * self._cells.laws_held)
            for at in range(0, len(tried), size) if size else ():
                group = list(tried)[at : at + size]
                floors = np.array([tried[n].floor for n in group])
                outcome = self._on(box, rows[group], floors, work[group])
                for j, n in enumerate(group):
                    if not outcome.work[j] >= 0:
                        continue
                    spent, work[n] = work[n] - outcome.work[j], outcome.work[j]
                    if outcome.unsound[j] > _UNSOUND:
                        results[n] = _Result(impossible, 0.0, tried[n], spent, is_sound=False)
                        continue
                    *gains, _, of_floor = outcome.gains[j].tolist()
                    gain = sum(gains) + of_floor
                    if gain > tolerance and (next_ := _next(tried[n], gains, of_floor, tolerance)):
                        waiting[n] = next_
                    elif gain > tolerance:
                        gain = 0.0  # the data are less likely than arithmetic can tell
                    results[n] = _Result(outcome.log_terms[j], gain, tried[n], spent)
        return results

    def _on(self, box: Box, rows: Array, floors: Array, work: Array) -> Outcome:
        emissions = self._emissions(box)
        work = work - emissions.work(len(self.weights))
        if (work < 0).all():
            return Outcome.blank(box, len(self.weights), work)
        return self._cells.on(box, emissions, rows, floors, work)


def _next(
    tried: _Truncation, gains: list[float], of_floor: float, tolerance: float
) -> _Truncation | None:
    """A loss below the floor is not known well enough to be acted on."""
    allowed = tolerance / (len(gains) + 1)
    levels = tuple(
        _grown(level, gain / tolerance) if gain > max(allowed, of_floor) else level
        for level, gain in zip(tried.levels, gains, strict=True)
    )
    if levels != tried.levels:
        return tried._replace(levels=levels)
    if tried.floor <= _LEAST_FLOOR:
        return None
    # Whole powers of ten, so that neighbouring candidates have the same.
    floor = 10.0 ** math.floor(
        math.log10(max(tried.floor * allowed / of_floor / 2, tried.floor**2, _LEAST_FLOOR))
    )
    return tried._replace(floor=floor)


def _grown(level: int, excess: float) -> int:
    step = 2 if excess > _FAR_TOO_SMALL else 1
    return max(level + step, _level(_bound(level) + 1))


def _bound(level: int) -> int:
    return int(2 ** (level / _LEVELS_TO_DOUBLE))


def _level(count: float) -> int:
    """The first whose bound holds that count."""
    return math.ceil(_LEVELS_TO_DOUBLE * math.log2(max(count, 1)) - 1e-9)
