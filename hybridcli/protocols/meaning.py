"""Whether two formulas mean the same, however they are written."""

import hashlib
from collections.abc import Iterable

from hybridcli.model.columns import LOOKUPS
from hybridcli.model.expression import Expr, fold
from hybridcli.sbml.document import Document, EventDefinition

_ASSOCIATIVE = ("add", "mul", "and", "or", "min", "max")
_COMMUTATIVE = (*_ASSOCIATIVE, "eq", "xor")


def meaning(document: Document, formulas: Iterable[Expr]) -> str:
    """A digest that is blind to the order and the brackets of sums, products and the like."""
    operands: dict[Expr, list[str]] = {}

    def visit(node: Expr, digests: list[str]) -> str:
        if node.op == "variable":
            return _digest(document.symbols.symbol(node))
        if node.op == "number":
            return repr(node.value + 0.0)
        if node.op in LOOKUPS:
            return _digest([str(node.index), *digests])
        operands[node] = parts = []
        for arg, digest in zip(node.args, digests, strict=True):
            is_nested = arg.op == node.op and node.op in _ASSOCIATIVE
            parts += operands[arg] if is_nested and len(operands[arg]) < 100 else [digest]
        return _digest([node.op, *(sorted(parts) if node.op in _COMMUTATIVE else parts)])

    return _digest(fold(formulas, visit))


def meaning_of_event(document: Document, event: EventDefinition) -> str:
    pairs = sorted(event.assignments.items(), key=lambda pair: pair[0])
    parts = (part for id, value in pairs for part in (document.value(id), value))
    return meaning(document, [event.trigger, *parts]) + " division" * bool(event.division)


def _digest(words: Iterable[str]) -> str:
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:32]
