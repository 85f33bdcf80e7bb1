"""The likelihood from the master equation, with a bound on what its truncation loses.

The bound is that of Fox, Neuert and Munsky (2016): what has left the box could at most have gone
to the state that suits a reading best. A candidate's box grows until that does not matter.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.job import solver_options
from hybridcli.fitting.data import Array, Indices
from hybridcli.fitting.emissions import Emissions
from hybridcli.fitting.exact_snapshots import Snapshots
from hybridcli.fitting.filtering import Courses
from hybridcli.fitting.problem import Problem
from hybridcli.fitting.truncated import Outcome
from hybridcli.master_equation.arrays import in_states
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.family import Family
from hybridcli.master_equation.boxes.kernel import Laws
from hybridcli.master_equation.boxes.propagation import Propagation
from hybridcli.master_equation.limits import TooLargeError
from hybridcli.master_equation.scope import refusal

TOLERANCE = 0.02  # of the log-likelihood
_MARGIN = 20  # by which the first box to be tried is better than that, at its own candidate
_FIRST_FLOOR, _LEAST_FLOOR = 1e-9, 1e-250
_FIRST_RELATIVE, _LEAST_RELATIVE = 1e-3, 1e-9
_UNSOUND, _RARE = 1e-9, 1e-6  # chances: of a rate that makes no sense, and of a failed check
# In operations on vectors, of which a core does about half a billion a second for 8 candidates.
# Simulating a candidate takes longer the more readings there are.
_LEAST_LIMIT, _FOR_EACH_READING, _MOST_LIMIT, _LIMIT_IF_FORCED = 1e8, 1e6, 1e9, 2e10
_FOR_GROWING, _LEAST_ALLOWED = 4, 0.5  # times that limit: for a first box, and for any candidate
_ALLOWED = 10  # times the work on the first box
_FAR_BELOW = 200
_MOST_PROBABILITIES = 20_000_000  # held at once
_LEVELS_TO_DOUBLE = 3
_FAR_TOO_SMALL = 1e6  # in tolerances
_REMEMBERED = 16
_CHECKED = 64  # samples


class _Truncation(NamedTuple):
    levels: tuple[int, ...]  # of the bounds, by axis
    floor: float  # the absolute error of the integration
    relative: float  # that of a step of the implicit method

    @property
    def tolerances(self) -> tuple[float, float]:
        return self.floor, self.relative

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
        arguments = problem.arguments(job.network)
        formulas = [formula for each in arguments for formula in each]
        if any("draw" in formula.kinds for formula in formulas):
            raise refusal("a draw inside the law of a reading", "Use one plain law")
        self._problem, self._family = problem, Family(job.network, formulas, times[-1])
        self._propagation = Propagation(self._family)
        self._snapshots = Snapshots(data, elapsed, self._propagation)
        self._cells = (
            Courses(data, elapsed, self._propagation) if data.has_courses else self._snapshots
        )
        self.weights = self._cells.weights
        self._emissions = lru_cache(_REMEMBERED)(
            lambda x: Emissions(problem, arguments, elapsed, x)
        )
        self._fitted_to = lru_cache(_REMEMBERED)(self._fit_to)
        limit = min(_LEAST_LIMIT + _FOR_EACH_READING * len(data.readings), _MOST_LIMIT)
        self._limit = _LIMIT_IF_FORCED if forced else limit
        levels = tuple(_level(count) for count in self._family.start_of_counts)
        self._smallest = _Truncation(levels, _FIRST_FLOOR, _FIRST_RELATIVE)
        self._first = start = self._fitted_to(*problem.start.tolist())
        if not start.is_sound:
            raise self._propagation.last_refusal or refusal(
                "a rate that is not finite, or products that are negative or not whole",
                "Correct it",
            )
        if start.gain > TOLERANCE or start.work > self._limit:
            raise TooLargeError("more than it can afford for each candidate")

    def log_likelihood(self, candidates: Array, seed: int = 0, near: Array | None = None) -> Array:
        """It is quickest for candidates close to `near`, or without that to the start."""
        return np.array([x.log_terms @ self.weights for x in self._results(candidates, near)])

    def log_terms(self, candidates: Array, near: Array | None = None) -> Array:
        """By [candidate, term], for a search. Those that are surely far below `near` are rough."""
        needed = -math.inf
        if near is not None and (known := self._fitted_to(*near.tolist())).gain <= TOLERANCE:
            needed = known.log_terms @ self.weights - _FAR_BELOW
        return np.array([each.log_terms for each in self._results(candidates, near, needed)])

    def notices(self, candidates: Array) -> list[str]:
        """About the best fit, or about samples by [sample, id]."""
        candidates = np.atleast_2d(candidates)
        candidates = candidates[:: math.ceil(len(candidates) / _CHECKED)]
        if max(each.gain for each in self._results(candidates, candidates[0])) > TOLERANCE:
            return [
                "At some of the fitted values the master equation needs more states than it can "
                "afford. Their likelihood is then too low, so the answer may lack values with many "
                "molecules. Start nearer to them with --set, or use another --likelihood."
            ]
        family, warnings = self._family, dict[str, None]()
        checks = family.network.checks
        for box, _, laws in self._laws_at(candidates[0]) if checks else ():
            states, conditions = (
                family.filled(laws.rows[0], box.counts),
                (x.condition for x in checks),
            )
            fails = in_states(conditions, family.network, states, laws.times[0]) == 0
            chances = laws.probabilities[0, : len(box)] @ fails
            warnings |= {x.warning: None for x, p in zip(checks, chances, strict=True) if p > _RARE}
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

    def _laws_at(self, candidate: Array) -> Iterator[tuple[Box, Indices, Laws]]:
        """For each time and condition: the rows of the data, and the law that knows no reading."""
        truncation = self._results(candidate[None], None)[0].truncation
        box, tolerances = (
            self._propagation.box(truncation.bounds),
            np.array([truncation.tolerances]),
        )
        for snapshot, laws in self._snapshots.laws(box, self._rows(candidate[None]), tolerances):
            yield box, snapshot.rows, laws

    def _results(
        self, candidates: Array, near: Array | None, needed: float = -math.inf
    ) -> list[_Result]:
        first = self._first if near is None else self._fitted_to(*near.tolist())
        first = first if first.gain <= TOLERANCE else self._first
        work = max(_ALLOWED * first.work, _LEAST_ALLOWED * self._limit)
        results = self._refined(candidates, first.truncation, TOLERANCE, work, needed)
        # A candidate with faster rates may afford only a smaller box, and need no more.
        if failed := [n for n, each in enumerate(results) if each.work == math.inf]:
            smallest = self._smallest._replace(relative=first.truncation.relative)
            again = self._refined(candidates[failed], smallest, TOLERANCE, work, needed)
            for n, result in zip(failed, again, strict=True):
                results[n] = result
        return results

    def _fit_to(self, *candidate: float) -> _Result:
        """A small box that serves it with a margin, and steps that finer ones confirm."""

        def solved(first: _Truncation, tolerance: float = TOLERANCE / _MARGIN) -> _Result:
            work = self._limit * _FOR_GROWING
            return self._refined(np.array([candidate]), first, tolerance, work)[0]

        least, found = self._smallest.levels, solved(self._smallest)
        if found.gain > TOLERANCE or not np.isfinite(found.log_terms).all():
            return found
        for axis in range(len(least)):  # growth overshoots, most of all along several axes
            while (levels := list(found.truncation.levels))[axis] > least[axis]:
                levels[axis] -= 1
                smaller = solved(found.truncation._replace(levels=tuple(levels)), math.inf)
                if smaller.gain > TOLERANCE / _MARGIN:
                    break
                found = smaller
        while (relative := found.truncation.relative / 10) >= _LEAST_RELATIVE:
            finer = solved(found.truncation._replace(relative=relative), math.inf)
            if (
                not TOLERANCE / 2
                < abs((finer.log_terms - found.log_terms) @ self.weights)
                < math.inf
            ):
                break
            found = finer
        return found

    def _rows(self, candidates: Array) -> Array:
        conditions = np.arange(len(self._problem.data.conditions))
        inputs = self._problem.inputs(candidates[:, None], conditions)
        rows = self._family.rows(inputs.reshape(-1, inputs.shape[-1]))
        return rows.reshape(len(candidates), len(conditions), -1)

    def _refined(
        self,
        candidates: Array,
        first: _Truncation,
        tolerance: float,
        most_work: float,
        needed: float = -math.inf,
    ) -> list[_Result]:
        """No candidate is refined once its log-likelihood is surely less than is `needed`."""
        impossible = np.full(len(self.weights), -np.inf)
        results = [_Result(impossible, math.inf, first, math.inf)] * len(candidates)
        rows, work = self._rows(candidates), np.full(len(candidates), most_work)
        waiting = dict.fromkeys(range(len(candidates)), first)
        while waiting:
            levels = min(each.levels for each in waiting.values())
            tried = {n: waiting.pop(n) for n, x in [*waiting.items()] if x.levels == levels}
            for n, outcome, j in self._outcomes(tried, rows, work):
                spent, work[n] = work[n] - outcome.work[j], outcome.work[j]
                *gains, _, of_floor = outcome.gains[j].tolist()
                result = _Result(outcome.log_terms[j], sum(gains) + of_floor, tried[n], spent)
                if outcome.unsound[j] > _UNSOUND:
                    result = result._replace(log_terms=impossible, gain=0.0, is_sound=False)
                elif outcome.ceiling[j] == -math.inf:
                    result = result._replace(gain=0.0)
                elif outcome.ceiling[j] < needed:
                    result = result._replace(log_terms=outcome.floored[j])
                elif result.gain > tolerance:
                    if finer := _finer(tried[n], gains, of_floor, tolerance):
                        waiting[n] = finer
                    else:  # the data are less likely than arithmetic can tell
                        result = result._replace(gain=0.0)
                results[n] = result
        return results

    def _outcomes(
        self, tried: dict[int, _Truncation], rows: Array, work: Array
    ) -> Iterator[tuple[int, Outcome, int]]:
        """On one box. For each candidate that can afford it: its outcome, and its place in that."""
        try:
            box = self._propagation.box(next(iter(tried.values())).bounds)
        except TooLargeError:
            return
        emissions, size = (
            self._emissions(box),
            _MOST_PROBABILITIES // (box.width * self._cells.laws_held),
        )
        left = work - emissions.work(len(self.weights))
        able = [n for n in tried if left[n] >= 0]
        for at in range(0, len(able), size) if size else ():
            group = able[at : at + size]
            tolerances = np.array([tried[n].tolerances for n in group])
            outcome = self._cells.on(box, emissions, rows[group], tolerances, left[group])
            yield from ((n, outcome, j) for j, n in enumerate(group) if outcome.work[j] >= 0)


def _finer(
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
