"""Expressions, evaluated on NumPy arrays."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hybridcli.model.expression import Expr, fold, operation_of


def _chained(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: functools.reduce(function, args)


# Only for speed. The rest are applied to one element at a time.
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "add": _chained(np.add),
    "mul": _chained(np.multiply),
    "min": _chained(np.minimum),
    "max": _chained(np.maximum),
    "sub": np.subtract,
    "neg": np.negative,
    "div": np.divide,
    "pow": np.power,
    "exp": np.exp,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "and": lambda *args: functools.reduce(np.logical_and, args, np.True_) * 1.0,
    "or": lambda *args: functools.reduce(np.logical_or, args, np.False_) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "not": lambda a: np.equal(a, 0) * 1.0,
    "if": np.where,
    "round": np.rint,
    **{name: getattr(np, name) for name in ("abs", "floor", "ceil", "sqrt", "log")},
}


def on_arrays(roots: Iterable[Expr], leaf: Callable[[Expr], Any]) -> list[Any]:
    """An array or a number for each root. `leaf` gives those of leaves and draws."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "number":
            return node.value
        if not (operation := operation_of(node)):
            return leaf(node)
        if not any(isinstance(arg, np.ndarray) for arg in args):
            return operation(*map(float, args))
        return (_ON_ARRAYS.get(node.op) or np.vectorize(operation, "d"))(*args)

    with np.errstate(all="ignore"):
        return list(fold(roots, visit))
