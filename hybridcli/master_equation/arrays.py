"""Expressions, evaluated in many states at once."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.expression import Expr, fold
from hybridcli.model.network import Network
from hybridcli.model.operations import OPERATIONS

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


def _chained(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: functools.reduce(function, args)


# Only for speed. The rest go through `OPERATIONS`, one state at a time.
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
    "if": np.where,
}


def in_states(roots: Iterable[Expr], network: Network, states: Array) -> Array:
    """By [state, root]. The roots may read only variables and parameters."""

    def visit(node: Expr, args: list[Any]) -> Any:
        match node.op:
            case "number":
                return node.value
            case "parameter":
                return network.parameters[node.index].value
            case "variable":
                return states[:, node.index]
        return (_ON_ARRAYS.get(node.op) or np.vectorize(OPERATIONS[node.op], "d"))(*args)

    with np.errstate(all="ignore"):
        columns = fold(roots, visit)
    values = np.empty((len(states), len(columns)))
    for j, column in enumerate(columns):
        values[:, j] = column
    return values
