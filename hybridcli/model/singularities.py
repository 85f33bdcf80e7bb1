"""Where a formula is not smooth: its poles, the edges of its domain, its kinks."""

import itertools
import math
from collections.abc import Iterator, Sequence

from hybridcli.model.calculus import Signs, gradients
from hybridcli.model.expression import (
    ZERO,
    Expr,
    apply,
    fold,
    substitute,
    variable,
    variables_in,
    walk,
    with_args,
)

_CAN_OVERFLOW = {"exp", "sinh", "cosh", "tan", "gamma"}
_TOTAL = {"number", "parameter", "variable", "add", "mul"}  # the commonest that have no edges
_GENTLE = _TOTAL | {"sub", "neg", "div", "if", "lt", "le", "eq", "and", "or", "not"}


def is_nan(value: Expr) -> Expr:
    return apply("not", apply("eq", value, value))


def with_absorbing_zeros(rates: Sequence[Expr], signs: Signs) -> list[Expr]:
    """A product or quotient that is NaN counts as zero if a factor or its numerator is zero.

    A rate in which that cannot happen is returned as it is.
    """

    def visit(node: Expr, inner: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
        """The new node, and whether it can be infinite or NaN."""
        if node.is_constant and math.isfinite(signs.value(node)):
            return node, False
        args = [arg for arg, _ in inner]
        singular = node.is_constant or node.op in _CAN_OVERFLOW or any(s for _, s in inner)
        if not singular and (node.op in _TOTAL or not any(_edges(node, signs, counts_vanish=True))):
            return node, False
        value = with_args(node, args)
        if absorbing := _absorbing_factors(node.op, inner, signs):
            has_zero = apply("or", *(apply("eq", factor, 0) for factor in absorbing))
            value = apply("if", apply("and", has_zero, is_nan(value)), 0, value)
        return value, True

    return [rate for rate, _ in fold(rates, visit)]


def _absorbing_factors(op: str, operands: list[tuple[Expr, bool]], signs: Signs) -> list[Expr]:
    """Those that can be zero while the result is NaN. Each operand comes with whether it fails."""
    if op not in ("mul", "div"):
        return []

    def can_vanish(operand: Expr) -> bool:
        return not operand.is_constant or signs.value(operand) == 0

    spoilers = [fails for _, fails in operands]
    if op == "div":
        spoilers[1] |= can_vanish(operands[1][0])
    return [
        factor
        for n, (factor, _) in enumerate(operands if op == "mul" else operands[:1])
        if can_vanish(factor) and any(spoilers[:n] + spoilers[n + 1 :])
    ]


def poles(rates: Sequence[Expr], signs: Signs) -> list[Expr]:
    """The expressions that can change sign, and at whose zero a rate fails, as K − X in √(K − X).

    Those that vanish only when counts do are left out.
    """
    nodes = (n for n in walk(rates, stop=lambda node: node.is_constant) if n.op not in _TOTAL)
    edges = (edge for node in nodes for edge in _edges(node, signs, counts_vanish=False))
    return list(dict.fromkeys(edge for edge in edges if "variable" in edge.kinds))


def kinks(rate: Expr) -> list[Expr]:
    """The expressions at whose zero the slope of a rate jumps, as X − K in max(X − K, 0)."""
    return [gap for _, gap in _kinked_nodes(rate)]


def weighted_kinks(rate: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each kink, with the derivative of the rate by the min, max or abs that has it."""
    for node, gap in _kinked_nodes(rate):
        stand_in = variable(max(variables_in(rate)) + 1)
        (gradient,) = gradients(substitute([rate], {node: stand_in}))
        yield gap, substitute([gradient.get(stand_in, ZERO)], {stand_in: node})[0]


def _kinked_nodes(rate: Expr) -> Iterator[tuple[Expr, Expr]]:
    for node in walk([rate], stop=lambda node: "variable" not in node.kinds):
        if node.op in ("min", "max", "abs"):
            differences = [a - b for a, b in itertools.combinations(node.args, 2)]
            yield from ((node, gap) for gap in differences or node.args if "variable" in gap.kinds)


def may_be_steep(rate: Expr, at_kinks: bool = True) -> bool:
    """Whether it can change by a far larger share than its counts do, as X¹⁰ or e^X can.

    Sums, products and quotients cannot. Conditions and roundings are met exactly, and left out.
    """
    nodes = walk([rate], stop=lambda node: "variable" not in node.kinds)
    gentle = _GENTLE if at_kinks else _GENTLE | {"min", "max", "abs"}
    return any("variable" in node.kinds and node.op not in gentle for node in nodes)


def _edges(node: Expr, signs: Signs, counts_vanish: bool) -> Iterator[Expr]:
    """The expressions at whose zero the operation of `node` fails."""
    match node.op, node.args:
        case ("div" | "rem", (_, operand)) | ("log" | "log10", (operand,)):
            fails_at_zero = True
        case "sqrt", (operand,):
            fails_at_zero = False
        case "pow", (operand, exponent):
            power = signs.value(exponent) if exponent.is_constant else math.nan
            if power >= 0 and power.is_integer():
                return
            fails_at_zero = not power >= 0
        case "asin" | "acos" | "atanh" | "acosh", (operand,):
            yield from (1 - operand, 1 + operand)
            return
        case _:
            return
    if not fails_at_zero and signs.non_negative(operand):
        return
    for factor in factors(operand):
        if factor.is_constant:
            if signs.value(factor) == 0:
                yield factor
        elif not (signs.positive(factor) if counts_vanish else signs.non_negative(factor)):
            yield factor


def factors(expression: Expr) -> Iterator[Expr]:
    """Whatever makes it zero by being zero."""

    def operands(node: Expr) -> tuple[Expr, ...]:
        if node.is_constant or node.op not in ("mul", "div", "pow", "neg", "abs", "sqrt"):
            return ()
        return node.args if node.op == "mul" else node.args[:1]

    pending, seen = [expression], {expression}
    while pending:
        node = pending.pop()
        if not (inner := operands(node)):
            yield node
        pending += [operand for operand in dict.fromkeys(inner) if operand not in seen]
        seen.update(inner)
