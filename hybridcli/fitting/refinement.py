"""Growing each candidate's box, and lowering its error in time, until neither matters.

The bound on the truncation is that of Fox, Neuert and Munsky (2016): what has left the box could at
most have gone to the state that suits a reading best.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hybridcli.fitting.data import Array
from hybridcli.fitting.emissions import Emissions
from hybridcli.fitting.exact_snapshots import Snapshots
from hybridcli.fitting.filtering import Courses
from hybridcli.fitting.truncated import Outcome
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.propagation import Propagation
from hybridcli.master_equation.limits import TooLargeError

TOLERANCE = 0.02  # of the log-likelihood
_WITH_A_MARGIN = TOLERANCE / 20  # so that a box serves the neighbouring candidates too
_FIRST_FLOOR, _LEAST_FLOOR = 1e-9, 1e-250
_FIRST_RELATIVE, _LEAST_RELATIVE = 1e-3, 1e-9
_UNSOUND = 1e-9  # the chance of meeting a rate that makes no sense
_MOST_PROBABILITIES = 20_000_000  # held at once
_LEVELS_TO_DOUBLE = 3
_FAR_TOO_SMALL = 1e6  # in tolerances


class Truncation(NamedTuple):
    """Bounds and floors lie on a grid, so that neighbouring candidates share them."""

    levels: tuple[int, ...]  # of the bounds, by axis
    floor: float = _FIRST_FLOOR  # the absolute error of the integration
    relative: float = _FIRST_RELATIVE  # that of a step of the implicit method

    @property
    def tolerances(self) -> tuple[float, float]:
        return self.floor, self.relative

    @property
    def bounds(self) -> tuple[int, ...]:
        return tuple(map(_bound, self.levels))

    def finer(self, gains: list[float], of_floor: float, tolerance: float) -> "Truncation | None":
        """A loss below the floor is not known well enough to be acted on."""
        allowed = tolerance / (len(gains) + 1)
        levels = tuple(
            _grown(level, gain / tolerance) if gain > max(allowed, of_floor) else level
            for level, gain in zip(self.levels, gains, strict=True)
        )
        if levels != self.levels:
            return self._replace(levels=levels)
        if self.floor <= _LEAST_FLOOR:
            return None
        floor = max(self.floor * allowed / of_floor / 2, self.floor**2, _LEAST_FLOOR)
        return self._replace(floor=10.0 ** math.floor(math.log10(floor)))


class Result(NamedTuple):
    """Of one candidate, on the last box that it could afford."""

    log_terms: Array
    gain: float  # by which the log-likelihood may be too low
    truncation: Truncation
    work: float  # on that box; infinite if there was none
    is_sound: bool = True

    @property
    def is_accurate(self) -> bool:
        return self.gain <= TOLERANCE


class Refinement:
    """A candidate is given by its rows of the family, one for each condition."""

    def __init__(
        self,
        propagation: Propagation,
        cells: Snapshots | Courses,
        emissions: Callable[[Box], Emissions],
    ) -> None:
        self._propagation, self._cells, self._emissions = propagation, cells, emissions
        levels = tuple(_level(count) for count in propagation.family.start_of_counts)
        self._smallest = Truncation(levels)

    def results(self, rows: Array, first: Truncation, work: float, needed: float) -> list[Result]:
        """No candidate is refined once its log-likelihood is surely less than is `needed`."""
        results = self._refined(rows, first, TOLERANCE, work, needed)
        # One with faster rates may afford only a smaller box than the first, and need no more.
        if failed := [n for n, each in enumerate(results) if each.work == math.inf]:
            smallest = self._smallest._replace(relative=first.relative)
            again = self._refined(rows[failed], smallest, TOLERANCE, work, needed)
            for n, result in zip(failed, again, strict=True):
                results[n] = result
        return results

    def fitted_to(self, rows: Array, work: float) -> Result:
        """For one candidate: a small box with a margin, and steps that finer ones confirm."""

        def on(first: Truncation, tolerance: float = math.inf) -> Result:
            return self._refined(rows[None], first, tolerance, work, -math.inf)[0]

        found = on(self._smallest, _WITH_A_MARGIN)
        if not (found.is_accurate and np.isfinite(found.log_terms).all()):
            return found
        for axis, least in enumerate(self._smallest.levels):  # growth overshoots
            while (levels := list(found.truncation.levels))[axis] > least:
                levels[axis] -= 1
                smaller = on(found.truncation._replace(levels=tuple(levels)))
                if smaller.gain > _WITH_A_MARGIN:
                    break
                found = smaller
        while (relative := found.truncation.relative / 10) >= _LEAST_RELATIVE:
            finer = on(found.truncation._replace(relative=relative))
            change = abs((finer.log_terms - found.log_terms) @ self._cells.weights)
            if not TOLERANCE / 2 < change < math.inf:
                break
            found = finer
        return found

    def _refined(
        self, rows: Array, first: Truncation, tolerance: float, most_work: float, needed: float
    ) -> list[Result]:
        impossible = np.full(len(self._cells.weights), -np.inf)
        results = [Result(impossible, math.inf, first, math.inf)] * len(rows)
        work, waiting = np.full(len(rows), most_work), dict.fromkeys(range(len(rows)), first)
        while waiting:
            levels = min(each.levels for each in waiting.values())
            tried = {n: waiting.pop(n) for n, x in [*waiting.items()] if x.levels == levels}
            for n, outcome, j in self._outcomes(tried, rows, work):
                spent, work[n] = work[n] - outcome.work[j], outcome.work[j]
                *gains, _, of_floor = outcome.gains[j].tolist()
                result = Result(outcome.log_terms[j], sum(gains) + of_floor, tried[n], spent)
                if outcome.unsound[j] > _UNSOUND:
                    result = result._replace(log_terms=impossible, gain=0.0, is_sound=False)
                elif outcome.ceiling[j] == -math.inf:
                    result = result._replace(gain=0.0)
                elif result.gain > tolerance:
                    if outcome.ceiling[j] < needed:
                        result = result._replace(log_terms=outcome.floored[j])
                    elif finer := tried[n].finer(gains, of_floor, tolerance):
                        waiting[n] = finer
                    else:  # the data are less likely than arithmetic can tell
                        result = result._replace(gain=0.0)
                results[n] = result
        return results

    def _outcomes(
        self, tried: dict[int, Truncation], rows: Array, work: Array
    ) -> Iterator[tuple[int, Outcome, int]]:
        """On one box. For each candidate that can afford it: its outcome, and its place in that."""
        try:
            box = self._propagation.box(next(iter(tried.values())).bounds)
        except TooLargeError:
            return
        emissions = self._emissions(box)
        size = _MOST_PROBABILITIES // (box.width * self._cells.laws_held)
        left = work - emissions.work(len(self._cells.weights))
        able = [n for n in tried if left[n] >= 0]
        for at in range(0, len(able), size) if size else ():
            group = able[at : at + size]
            tolerances = np.array([tried[n].tolerances for n in group])
            outcome = self._cells.on(box, emissions, rows[group], tolerances, left[group])
            yield from ((n, outcome, j) for j, n in enumerate(group) if outcome.work[j] >= 0)


def _grown(level: int, excess: float) -> int:
    step = 2 if excess > _FAR_TOO_SMALL else 1
    return max(level + step, _level(_bound(level) + 1))


def _bound(level: int) -> int:
    return int(2 ** (level / _LEVELS_TO_DOUBLE))


def _level(count: float) -> int:
    """The first whose bound holds that count."""
    return math.ceil(_LEVELS_TO_DOUBLE * math.log2(max(count, 1)) - 1e-9)
