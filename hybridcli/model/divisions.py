"""Rate laws with fewer divisions, which take several times as long as any other arithmetic.

A law reads each concentration as a count over a scale over a volume.
"""

from typing import NamedTuple

from hybridcli.model.calculus import Signs
from hybridcli.model.expression import Expr, apply, fold, with_args

# A last digit of an operand changes only the last digits of these.
_WELL_CONDITIONED = {"mul", "div", "neg", "abs", "sqrt", "min", "max"}


class _Forms(NamedTuple):
    """Of one expression. 300/1000 is 0.3 to the last digit, and 300 times 1/1000 need not be."""

    divided: Expr
    multiplied: Expr


def with_fewer_divisions(law: Expr, signs: Signs) -> Expr:
    """Constant divisors are joined, and become factors unless a difference or a test reads them."""

    def visit(node: Expr, inner: list[_Forms]) -> _Forms:
        if node.is_constant:
            return _Forms(node, node)
        divided = with_args(node, [forms.divided for forms in inner])
        if node.op == "div" and node.args[1].is_constant:
            return _Forms(_joined(divided), _scaled(inner[0].multiplied, 1 / node.args[1]))
        if node.op == "pow":
            return _Forms(divided, inner[0].multiplied ** inner[1].divided)
        if node.op in _WELL_CONDITIONED or (node.op == "add" and signs.non_negative(node)):
            return _Forms(divided, with_args(node, [forms.multiplied for forms in inner]))
        return _Forms(divided, divided)

    return fold([law], visit)[0].multiplied


def _joined(quotient: Expr) -> Expr:
    numerator, divisor = quotient.args
    if numerator.op == "div" and numerator.args[1].is_constant:
        return numerator.args[0] / (numerator.args[1] * divisor)
    return quotient


def _scaled(value: Expr, factor: Expr) -> Expr:
    if value.op == "mul" and value.args[0].is_constant:
        return apply("mul", value.args[0] * factor, *value.args[1:])
    return factor * value
