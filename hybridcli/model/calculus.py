"""Derivatives and signs of expressions."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence

from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import ONE, TIME, ZERO, Expr, apply, fold, number

Gradient = dict[Expr, Expr]

_STEPWISE = {"floor", "ceil", "trunc", "round", "lt", "le", "eq", "not", "and", "or", "xor", "row"}

# The derivative of y = f(x), from x and y.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda x, y: number(-1),
    "abs": lambda x, y: apply("if", apply("lt", x, 0), -1, 1),
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log10": lambda x, y: 1 / (x * math.log(10)),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "asinh": lambda x, y: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda x, y: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda x, y: 1 / (1 - x * x),
    # The C library has no digamma function, so this one is a central difference.
    "gamma": lambda x, y: (apply("gamma", x + 1e-5) - apply("gamma", x - 1e-5)) / 2e-5,
}


def gradients(roots: Iterable[Expr]) -> list[Gradient]:
    """Each root's derivatives by the variables and the time that it reads, between its jumps."""
    return fold(roots, _gradient)


def _gradient(node: Expr, inner: list[Gradient]) -> Gradient:
    if node.op == "variable" or node is TIME:
        return {node: ONE}
    if not any(inner) or node.op in _STEPWISE or "draw" in node.kinds:
        return {}
    if node.op == "if":
        _, then, otherwise = inner
        return {
            leaf: apply("if", node.args[0], then.get(leaf, ZERO), otherwise.get(leaf, ZERO))
            for leaf in then | otherwise
        }
    terms: dict[Expr, list[Expr]] = {}
    for position, gradient in enumerate(inner):
        if gradient:
            outer = partial_derivative(node, position)
            for leaf, slope in gradient.items():
                terms.setdefault(leaf, []).append(outer * slope)
    return {leaf: apply("add", *parts) for leaf, parts in terms.items()}


def partial_derivative(node: Expr, position: int) -> Expr:
    """The derivative of a node by one of its operands."""
    args = node.args
    match node.op, position:
        case ("add", _) | ("sub" | "rem", 0):
            return ONE
        case "sub", 1:
            return number(-1)
        case "mul", _:
            return apply("mul", *args[:position], *args[position + 1 :])
        case "div", 0:
            return 1 / args[1]
        case "div", 1:
            return -node / args[1]
        case "pow", 0:
            return args[1] * args[0] ** (args[1] - 1)
        case "pow", 1:
            return node * apply("log", args[0])
        case "rem", 1:
            return -apply("trunc", args[0] / args[1])
        case "min" | "max", _:
            earlier = (apply("not", apply("eq", arg, node)) for arg in args[:position])
            return apply("and", apply("eq", args[position], node), *earlier)
    return _SLOPES[node.op](args[0], node)


class Signs:
    """Proves the signs of expressions. False means only that no proof was found."""

    def __init__(self, parameters: Sequence[float], non_negative: Collection[int]) -> None:
        self._parameters = parameters
        self._variables = set(non_negative)
        self._values: dict[Expr, float] = {}
        self._non_negative: dict[Expr, bool] = {}
        self._positive: dict[Expr, bool] = {}

    def value(self, constant: Expr) -> float:
        if constant not in self._values:
            evaluate([constant], self._parameters, known=self._values)
        return self._values[constant]

    def non_negative(self, expression: Expr) -> bool:
        return fold([expression], self._visit, self._non_negative)[0]

    def positive(self, expression: Expr) -> bool:
        return fold([expression], self._visit_strictly, self._positive)[0]

    def _visit_strictly(self, node: Expr, inner: list[bool]) -> bool:
        if node.is_constant:
            return self.value(node) > 0
        match node.op:
            case "exp" | "cosh":
                return True
            case "add":
                return any(inner) and self.non_negative(node)
            case "mul" | "div" | "min" | "sqrt" | "abs":
                return all(inner)
            case "pow":
                return inner[0]
            case "max":
                return any(inner)
            case "if":
                return inner[1] and inner[2]
        return False

    def _visit(self, node: Expr, inner: list[bool]) -> bool:
        if node.is_constant:
            return self.value(node) >= 0
        match node.op:
            case "variable":
                return node.index in self._variables
            case "time" | "abs" | "sqrt" | "exp" | "cosh" | "acos" | "acosh":
                return True
            case "lt" | "le" | "eq" | "not" | "and" | "or" | "xor":
                return True
            case "add" | "mul" | "div" | "min" | "floor" | "ceil" | "trunc" | "round":
                return all(inner)
            case "tanh" | "sinh" | "atan" | "asinh" | "gamma" | "rem":
                return inner[0]
            case "pow":
                exponent = node.args[1]
                return inner[0] or (exponent.op == "number" and exponent.value % 2 == 0)
            case "max":
                return any(inner)
            case "if":
                return inner[1] and inner[2]
        return False
