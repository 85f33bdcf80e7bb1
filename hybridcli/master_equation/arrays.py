"""Expressions, evaluated in many states at once."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.expression import Expr
from hybridcli.model.network import Network
from hybridcli.model.on_arrays import on_arrays

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


def in_states(
    roots: Iterable[Expr],
    network: Network,
    states: Array,
    time: float = 0.0,
    drawn: Mapping[Expr, Array] | None = None,
) -> Array:
    """By [state, root]. `drawn` gives each draw's value by state."""

    def leaf(node: Expr) -> Any:
        match node.op:
            case "parameter":
                return network.parameters[node.index].value
            case "variable":
                return states[:, node.index]
            case "time":
                return time
        return (drawn or {})[node]

    columns = on_arrays(roots, leaf)
    values = np.empty((len(states), len(columns)), order="F")
    for j, column in enumerate(columns):
        values[:, j] = column
    return values


def all_but(weights: Array, spared: float) -> Indices:
    """The places of the largest weights, in falling order. The rest add up to `spared` at most."""
    order = np.argsort(weights, kind="stable")
    return order[np.cumsum(weights[order]) > spared][::-1]
