"""The plain evaluator, for set-up and reports. Simulation runs on compiled code."""

import math
from collections.abc import Iterable, Sequence

from hybridcli.model.expression import Expr, fold, operation_of
from hybridcli.model.tracing import as_one_step


def evaluate(
    roots: Iterable[Expr],
    parameters: Sequence[float] = (),
    variables: Sequence[float] = (),
    time: float = 0.0,
    known: dict[Expr, float] | None = None,
) -> list[float]:
    """The value of each root. Draws and captured values exist only in a run, and give NaN."""

    def visit(node: Expr, args: list[float]) -> float:
        match node.op:
            case "number":
                return node.value
            case "parameter":
                return parameters[node.index]
            case "variable":
                return variables[node.index]
            case "time":
                return time
        operation = operation_of(node)
        return as_one_step(operation, *args) if operation else math.nan

    return fold(roots, visit, known)
