"""How far rate laws are from their tangents, some way from a state."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from hybridcli.jit import Array, Index, Ragged, Real, Var, fma, subroutine, where
from hybridcli.model.expression import Expr, apply, captured, substitute, variable
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.problem.run_state import RunState


class ProbedLaw(NamedTuple):
    """A sum of flows, each with its sign and its formula, and the variables that are moved."""

    terms: Sequence[tuple[int, float, Expr]]
    moved: Collection[int]


class RateProbe:
    """Evaluates each law at a point of its own, where all its variables push it the same way.

    That is the worst case of any correlation between them.
    """

    def __init__(self, state: RunState, jacobian: Jacobian, laws: Sequence[ProbedLaw]) -> None:
        places, formulas = itertools.count(), []
        moves: list[list[tuple[int, int, float]]] = []
        slopes: list[list[tuple[int, float]]] = []
        for terms, moved in laws:
            moves.append([(i, next(places), float(len(moved) > 1)) for i in sorted(moved)])
            net = apply("add", *(formula * sign for _, sign, formula in terms))
            formulas += substitute([net], {variable(i): captured(p) for i, p, _ in moves[-1]})
            slopes += (
                [(at, sign) for k, sign, _ in terms for j, at in jacobian.reads[k] if j == i]
                for i in sorted(moved)
            )
        self._moves, self._slopes = Ragged(moves, hot=True), Ragged(slopes, hot=True)
        self._rates = Ragged(([(k, sign) for k, sign, _ in law.terms] for law in laws), hot=True)
        self.points = state.program.scratch(Real, len(slopes))
        self.places = {(n, i): place for n, row in enumerate(moves) for i, place, _ in row}
        self._formulas = state.formulas(formulas, captured=self.points)
        self.values = state.program.scratch(Real, len(laws))

    def __len__(self) -> int:
        return len(self._formulas)

    def remainders(
        self,
        centre: Array[Real],
        time: Real,
        rates: Array[Real],
        slopes: Array[Real],
        ends: tuple[Array[Real], Array[Real]],
    ) -> Iterator[tuple[Index, Real]]:
        """By law. A variable goes to the first of its `ends`, or the second if the law falls."""
        self.evaluate(centre, time, slopes, *ends)
        for n in self._moves.indices():
            remainder = Var(self.values[n] - self._rates.dot(n, rates))
            for i, place, _ in self._moves[n]:
                move = centre[i] - self.points[place]
                remainder.value = fma(self._slopes.dot(place, slopes), move, remainder.value)
            yield n, remainder.value

    @subroutine
    def evaluate(
        self,
        centre: Array[Real],
        time: Real,
        slopes: Array[Real],
        first: Array[Real],
        second: Array[Real],
    ) -> None:
        for n in self._moves.indices():
            # Laws of one variable all move it the same way, so that their remainders can cancel.
            for i, place, turns in self._moves[n]:
                falls = self._slopes.dot(place, slopes) * turns < 0
                self.points[place] = where(falls, second[i], first[i])
        for n, value in self._formulas.at(centre, time):
            self.values[n] = value
