"""The feedback loops in which a rate is not linear. Only they can hold a second stable state."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hybridcli.model.expression import Expr, variables_in


class Loop(NamedTuple):
    """Variables that each act on all the others, and the flows that are not linear in them."""

    variables: frozenset[int]
    flows: tuple[int, ...]


def nonlinear_loops(
    changes: Sequence[Sequence[tuple[int, float]]], slopes: Sequence[dict[int, Expr]]
) -> list[Loop]:
    """From what each flow changes, and its derivative by each moving variable that it reads."""
    changed = [[i for i, _ in row] for row in changes]
    acts_on: dict[int, set[int]] = {}
    answers: dict[int, set[int]] = {}
    for targets, gradient in zip(changed, slopes, strict=True):
        for i in gradient:
            acts_on.setdefault(i, set()).update(targets)
        for i in targets:
            answers.setdefault(i, set()).update(gradient)

    loop_of: dict[int, frozenset[int]] = {}
    flows: dict[frozenset[int], dict[int, None]] = {}
    for k, gradient in enumerate(slopes):
        for i, slope in gradient.items():
            if bends_in := variables_in(slope):
                if i not in loop_of:
                    loop = frozenset(_reached(i, acts_on) & _reached(i, answers))
                    loop_of |= dict.fromkeys(loop | {i}, loop)
                if bends_in & loop_of[i] and loop_of[i].intersection(changed[k]):
                    flows.setdefault(loop_of[i], {})[k] = None
    return [Loop(loop, tuple(members)) for loop, members in flows.items()]


def _reached(start: int, edges: dict[int, set[int]]) -> set[int]:
    """By one edge or more."""
    found: set[int] = set()
    front: Iterable[int] = (start,)
    while front := set().union(*(edges.get(i, ()) for i in front)) - found:
        found.update(front)
    return found
