"""What a chooser must do, and the sum in groups that two of them share."""

from collections.abc import Sequence
from typing import Protocol

from hybridcli.jit import Mask, Number, Real, fma
from hybridcli.model.expression import Expr, apply
from hybridcli.solvers.problem.formulas import Evaluator


class Chooser(Protocol):
    """Sums the propensities, and fires the channel that a random target falls on."""

    @property
    def evaluator(self) -> Evaluator:
        """That of the last `total`, which knows what was computed for it."""

    def prepare(self, time: Real) -> None:
        """Something other than a firing has changed the state."""

    def total(self, time: Real) -> Real:
        """The sum of all propensities, or a bound on it."""

    def fire(self, target: Real, lanes: Mask, time: Real) -> None:
        """Fire the first channel whose partial sum exceeds `target`.

        Where rounding or a bound leaves no such channel, none fires: never one of propensity zero.
        """


def partial_sums(evaluator: Evaluator, propensities: Sequence[Expr]) -> list[Real]:
    sums: list[Real] = []
    for propensity in propensities:
        *factors, last = propensity.args if propensity.op == "mul" else [propensity]
        first: Number = evaluator.number(apply("mul", *factors)) if factors else 1.0
        sums.append(fma(first, evaluator.number(last), sums[-1] if sums else 0.0))
    return sums
