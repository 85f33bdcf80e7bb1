"""How often the model's constraints were violated."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.network import Constraint


@dataclass(frozen=True)
class Violation:
    """A constraint that some runs broke."""

    position: int  # among the model's constraints
    label: str
    message: str
    runs: int
    first_time: float

    def notice(self, total_runs: int) -> str:
        share = f"{self.runs / total_runs:.1%} of the runs ({self.runs:,} of {total_runs:,})"
        detail = f": {self.message}" if self.message else "."
        return (
            f"Constraint {self.label} was violated in {share}, first at "
            f"t = {self.first_time:.6g}{detail}"
        )


def violations_of(
    constraints: Sequence[Constraint], times: NDArray[np.float64]
) -> tuple[Violation, ...]:
    """`times` is by [run, constraint], and NaN where the run kept it."""
    return tuple(
        Violation(position, constraint.label, constraint.message, len(broken), float(broken.min()))
        for position, constraint in enumerate(constraints)
        if len(broken := times[~np.isnan(times[:, position]), position])
    )


def summed(earlier: tuple[Violation, ...], later: Iterable[Violation]) -> tuple[Violation, ...]:
    totals = {each.position: each for each in earlier}
    for each in later:
        if known := totals.get(each.position):
            first = min(known.first_time, each.first_time)
            each = replace(each, runs=known.runs + each.runs, first_time=first)
        totals[each.position] = each
    return tuple(totals[position] for position in sorted(totals))


def notices_of(violations: Iterable[Violation], total_runs: int) -> tuple[str, ...]:
    return tuple(each.notice(total_runs) for each in violations)
