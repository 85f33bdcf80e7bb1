"""Interval arithmetic: bounds on an expression over a box, as expressions."""

import functools
import math
from collections.abc import Iterable, Mapping

from hybridcli.model.expression import Expr, apply, as_expr, fold, number, with_args

Interval = tuple[Expr, Expr]

_RISING = {
    *("add", "min", "max", "floor", "ceil", "trunc", "round", "sqrt", "exp", "log", "log10"),
    *("sinh", "tanh", "asin", "atan", "asinh", "acosh", "atanh", "row"),
}
_ANYTHING = (number(-math.inf), number(math.inf))


def enclose(roots: Iterable[Expr], ranges: Mapping[Expr, Interval]) -> list[Interval]:
    """Bounds on each root while some nodes move within `ranges`, and all else stands still."""

    def visit(node: Expr, args: list[Interval]) -> Interval:
        if all(low is high is arg for (low, high), arg in zip(args, node.args, strict=True)):
            return node, node
        return _bounds(node, args)

    return fold(roots, visit, dict(ranges))


def product(left: Interval, right: Interval) -> Interval:
    return _corners("mul", left, right)


def _bounds(node: Expr, args: list[Interval]) -> Interval:
    op, (low, high) = node.op, args[0]
    if op in _RISING:
        return with_args(node, (a for a, _ in args)), with_args(node, (b for _, b in args))
    match op:
        case "neg" | "acos":
            return apply(op, high), apply(op, low)
        case "sub":
            return low - args[1][1], high - args[1][0]
        case "mul":
            return functools.reduce(product, args)
        case "div":
            return _choose(_holds_zero(args[1]), _ANYTHING, _corners("div", *args))
        case "pow":
            at_zero = apply("if", _holds_zero(args[0]), 0, low)
            lowest, highest = _corners("pow", *args)
            inner = at_zero ** args[1][0]
            return apply("min", lowest, inner), apply("max", highest, inner)
        case "abs":
            return apply("max", 0, low, -high), apply("max", -low, high)
        case "cosh":
            return apply(op, apply("max", 0, low, -high)), apply(op, apply("max", -low, high))
        case "sin" | "cos":
            crest = math.pi / 2 if op == "sin" else 0.0
            lowest, highest = _hull(apply(op, low), apply(op, high))
            return (
                apply("if", _passes(args[0], crest + math.pi, math.tau), -1, lowest),
                apply("if", _passes(args[0], crest, math.tau), 1, highest),
            )
        case "tan":
            pole = _passes(args[0], math.pi / 2, math.pi)
            return _choose(pole, _ANYTHING, (apply(op, low), apply(op, high)))
        case "rem":
            first, last = (apply("trunc", end) for end in _corners("div", *args))
            return _choose(apply("eq", first, last), _corners("rem", *args), _ANYTHING)
        case "lt" | "le":
            return apply(op, high, args[1][0]), apply(op, low, args[1][1])
        case "eq":
            other_low, other_high = args[1]
            return (
                apply("and", apply("le", high, other_low), apply("le", other_high, low)),
                apply("and", apply("le", low, other_high), apply("le", other_low, high)),
            )
        case "not":
            surely, possibly = _truth(args[0])
            return apply(op, possibly), apply(op, surely)
        case "and" | "or":
            sure, possible = zip(*map(_truth, args), strict=True)
            return apply(op, *sure), apply(op, *possible)
        case "if":
            surely, possibly = _truth(args[0])
            either = _choose(possibly, _hull(*args[1], *args[2]), args[2])
            return _choose(surely, args[1], either)
    value = with_args(node, (a for a, _ in args))
    return _choose(apply("and", *(apply("eq", *arg) for arg in args)), (value, value), _ANYTHING)


def _hull(*values: Expr) -> Interval:
    distinct = dict.fromkeys(values)
    return apply("min", *distinct), apply("max", *distinct)


def _corners(op: str, left: Interval, right: Interval) -> Interval:
    return _hull(*(apply(op, a, b) for a in left for b in right))


def _choose(condition: Expr, then: Interval, otherwise: Interval) -> Interval:
    low, high = (apply("if", condition, a, b) for a, b in zip(then, otherwise, strict=True))
    return low, high


def _holds_zero(interval: Interval) -> Expr:
    return apply("and", apply("le", interval[0], 0), apply("le", 0, interval[1]))


def _truth(interval: Interval) -> Interval:
    """Whether a condition is surely true, and whether it may be."""
    return apply("not", _holds_zero(interval)), apply("or", *interval)


def _passes(interval: Interval, phase: float, period: float) -> Expr:
    first, last = (apply("floor", (end - as_expr(phase)) / period) for end in interval)
    return apply("lt", first, last)
