"""Expressions as text, in the infix notation of SBML Level 3."""

from collections import Counter
from collections.abc import Iterable

from hybridcli.model.expression import Expr, apply, fold, with_args
from hybridcli.model.network import Network
from hybridcli.model.operations import DRAWS, SIGNED_DRAWS

LONGEST = 2000  # characters; written out in full, shared subexpressions can grow without bound
_LARGEST_POWER = 100

_OR, _AND, _RELATION, _SUM, _PRODUCT, _UNARY, _POWER, _ATOM = range(8)
_INFIX = {
    "or": (" || ", _OR),
    "and": (" && ", _AND),
    "lt": (" < ", _RELATION),
    "le": (" <= ", _RELATION),
    "eq": (" == ", _RELATION),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": (" * ", _PRODUCT),
    "div": (" / ", _PRODUCT),
    "pow": ("^", _POWER),
}
_PREFIX = {"neg": "-", "not": "!"}

_Text = tuple[str, int]  # and how tightly it binds


def formulas(network: Network, roots: Iterable[Expr]) -> list[str]:
    """One that is longer than `LONGEST` is cut, and ends in three dots."""

    def visit(node: Expr, args: list[_Text]) -> _Text:
        text, binding = _operation(node, args) if node.args else _leaf(network, node)
        return text[: LONGEST + 1], binding

    texts = (text for text, _ in fold(roots, visit))
    return [text if len(text) <= LONGEST else f"{text[:LONGEST]}..." for text in texts]


def simplified(roots: Iterable[Expr]) -> list[Expr]:
    """Without factors that cancel, as conversions of units do. For reading: 0/0 becomes 1."""
    powers: dict[Expr, Counter[Expr]] = {}  # of the factors of each product

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = with_args(node, args)
        total: Counter[Expr] = Counter()
        cancels = False
        for operand, exponent in _factors(node):
            for factor, power in powers.get(operand, {operand: 1}).items():
                cancels |= total[factor] * power * exponent < 0
                total[factor] += power * exponent
        if cancels:
            node = _product(+total) / _product(-total)
        if total:
            powers[node] = total
        return node

    return fold(roots, visit)


def _factors(node: Expr) -> list[tuple[Expr, int]]:
    """With their exponents. None unless it is a product, a quotient or a whole power."""
    match node.op, node.args:
        case "mul", operands:
            return [(operand, 1) for operand in operands]
        case "div", (above, below):
            return [(above, 1), (below, -1)]
        case "pow", (base, exponent) if exponent.op == "number" and exponent.value % 1 == 0:
            return [(base, int(exponent.value))] if abs(exponent.value) < _LARGEST_POWER else []
    return []


def _product(powers: Counter[Expr]) -> Expr:
    return apply("mul", *(factor**power for factor, power in powers.items()))


def shortest(value: float) -> str:
    return repr(value).removesuffix(".0")


def _leaf(network: Network, node: Expr) -> _Text:
    match node.op:
        case "number":
            text = shortest(node.value)
            return text, _UNARY if text.startswith("-") else _ATOM
        case "variable":
            return network.variables[node.index].id, _ATOM
        case "parameter":
            return network.parameters[node.index].id, _ATOM
    return node.op, _ATOM


def _operation(node: Expr, args: list[_Text]) -> _Text:
    if node.op == "abs" and node.args[0].op in DRAWS and node.args[0].op not in SIGNED_DRAWS:
        return args[0]
    if node.op == "entry":
        return node.column.label, _ATOM
    if node.op in _PREFIX:
        return _PREFIX[node.op] + _bound(args[0], _POWER), _UNARY
    if node.op in _INFIX and len(args) > 1:
        sign, binding = _INFIX[node.op]
        first = _bound(args[0], binding + (binding in (_POWER, _RELATION)))
        rest = (_bound(arg, binding + (node.op not in ("add", "mul"))) for arg in args[1:])
        return sign.join([first, *rest]), binding
    name = node.op.removeprefix("draw_")
    if node.op == "if":
        name, args = "piecewise", [args[1], args[0], args[2]]
    return f"{'ln' if name == 'log' else name}({', '.join(text for text, _ in args)})", _ATOM


def _bound(operand: _Text, least: int) -> str:
    text, binding = operand
    return text if binding >= least else f"({text})"
