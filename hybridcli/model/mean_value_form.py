"""Tighter bounds on a formula that reads what moves more than once, such as t / (1 + t).

Plain interval arithmetic lets each reading move by itself, so its bounds are too wide by a factor
that does not fall with the range. The mean value form (Moore 1966) bounds the slope instead, and
its excess falls with the square of the range.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hybridcli.model.calculus import partial_derivative
from hybridcli.model.expression import ONE, ZERO, Expr, apply, walk, with_args
from hybridcli.model.intervals import Interval, enclose, product

# Wherever their derivatives are finite, these have no jumps.
_CONTINUOUS = {
    *("add", "sub", "neg", "mul", "div", "pow", "sqrt", "abs", "min", "max", "exp", "log", "log10"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "atan"),
}


class _Curve(NamedTuple):
    """A node as a continuous function of one leaf."""

    leaf: Expr
    middle: Expr  # its value at the middle of the leaf's range
    slope: Interval


def enclose_tightly(roots: Iterable[Expr], ranges: Mapping[Expr, Interval]) -> list[Interval]:
    """As `enclose`, and never wider."""
    roots, bounds = list(roots), dict(ranges)
    curves = {leaf: _Curve(leaf, (a + b) * 0.5, (ONE, ONE)) for leaf, (a, b) in ranges.items()}
    for node in walk(roots, stop=ranges.__contains__):
        moving = [arg for arg in node.args if arg in bounds]
        if node in ranges or not moving:
            continue
        near = {arg: bounds[arg] for arg in moving}
        (bounds[node],) = enclose([node], near)
        leaves = {curves[arg].leaf if arg in curves else None for arg in moving}
        leaf = leaves.pop()
        if leaves or leaf is None or node.op not in _CONTINUOUS:
            continue
        middle = with_args(node, (curves[arg].middle if arg in near else arg for arg in node.args))
        curves[node] = _Curve(leaf, middle, _slope(node, near | {node: bounds[node]}, curves))
        if len(moving) > 1:
            bounds[node] = _narrowed(bounds[node], curves[node], ranges[leaf])
    return [bounds.get(root, (root, root)) for root in roots]


def _slope(node: Expr, near: dict[Expr, Interval], curves: dict[Expr, _Curve]) -> Interval:
    """By the chain rule. An extreme has the slope of any operand that may reach it."""
    slopes = [curves[arg].slope if arg in near else (ZERO, ZERO) for arg in node.args]
    if node.op in ("min", "max"):
        (lowest, highest), ends = near[node], (near.get(arg, (arg, arg)) for arg in node.args)
        apart = [apply("or", apply("lt", b, lowest), apply("lt", highest, a)) for a, b in ends]
        pairs = list(zip(apart, slopes, strict=True))
        return (
            apply("min", *(apply("if", is_apart, math.inf, a) for is_apart, (a, _) in pairs)),
            apply("max", *(apply("if", is_apart, -math.inf, b) for is_apart, (_, b) in pairs)),
        )
    terms = [
        product(enclose([partial_derivative(node, position)], near)[0], slopes[position])
        for position, arg in enumerate(node.args)
        if arg in near
    ]
    return apply("add", *(low for low, _ in terms)), apply("add", *(high for _, high in terms))


def _narrowed(bounds: Interval, curve: _Curve, extent: Interval) -> Interval:
    """A slope that is not a number changes nothing."""
    reach = apply("max", -curve.slope[0], curve.slope[1]) * ((extent[1] - extent[0]) * 0.5)
    (low, high), least, most = bounds, curve.middle - reach, curve.middle + reach
    return (
        apply("if", apply("lt", low, least), least, low),
        apply("if", apply("lt", most, high), most, high),
    )
