"""SED-ML's MathML as the formulas that settings hold, with every operand kept in its place."""

import math
import re
from collections.abc import Callable

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.model import expression
from hybridcli.model.expression import Expr
from hybridcli.protocols.sedml.elements import Node
from hybridcli.sbml.document import Document
from hybridcli.sbml.reading.infix import MAX_FORMULA_LENGTH, InfixReader
from hybridcli.sbml.reading.infix_syntax import Passage
from hybridcli.sbml.reading.operators import OPERATORS

_SIGNS = {"plus": "+", "minus": "-", "times": "*", "divide": "/", "power": "^"}
_SIGNS |= {"and": "&&", "or": "||", "lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "=="}
_CONSTANTS = {"pi": math.pi, "exponentiale": math.e, "true": 1.0, "false": 0.0}
_CONSTANTS |= {"infinity": math.inf, "notanumber": math.nan}
_DRAWS = ("uniform", "normal", "lognormal", "gamma", "poisson")
_PLAIN_NUMBER = re.compile(r"[0-9.]+(e[-+][0-9]+)?")
_QUALIFIERS = ("degree", "logbase")


class FormulaWriter:
    """For one model, whose ids and functions must not capture a word of the formula."""

    def __init__(self, document: Document) -> None:
        parts = document.quantities | document.reactions
        self._reader = InfixReader(document, {id: part.name for id, part in parts.items()})
        self.spelling = self._reader.spelling

    def formula(self, owner: Node, meaning_of: Callable[[str], str]) -> str:
        """That of an element with <math>, in brackets if it needs them to be an operand."""
        holders = [owner, *owner.named("function")]  # as a functionalRange of Version 2 may have
        roots = [root for holder in holders for x in holder.named("math") for root in x.children]
        if len(roots) != 1:
            raise InputError(f"{owner} needs one formula in <math>. Correct it.")
        constants = {each.id: number(each.number("value")) for each in owner.listed("Parameters")}
        return self._text(roots[0], lambda name: constants.get(name) or meaning_of(name))

    def value(self, formula: str, owner: Node) -> Expr:
        """Of one that reads nothing: a number, unless it draws."""

        if _PLAIN_NUMBER.fullmatch(formula):  # quickly, for a long range
            return expression.number(float(formula))

        def refuse(name: str, _: str) -> Expr:
            raise InputError(f"'{name}' has no value here.")

        value = self._reader.read(Passage.of(str(owner), formula), refuse)
        if not value.kinds <= {"draw"} or (value.op == "number" and not math.isfinite(value.value)):
            raise InputError(f"{owner} does not give a finite number. Correct its formula.")
        return value

    def has_draw(self, owner: Node) -> bool:
        return _function_of(owner) in _DRAWS or any(map(self.has_draw, owner.children))

    def _text(self, node: Node, meaning_of: Callable[[str], str]) -> str:
        def texts(nodes: list[Node]) -> list[str]:
            return [self._text(each, meaning_of) for each in nodes]

        if node.name == "ci":
            text = meaning_of(node.text)
        elif node.name == "cn":
            text = number(_number_in(node))
        elif node.name in _CONSTANTS:
            text = number(_CONSTANTS[node.name])
        elif node.name == "csymbol" and node.get("definitionURL").endswith("/time"):
            text = self.spelling("time")
        elif node.name in ("semantics", *_QUALIFIERS) and node.children:
            text = self._text(node.children[0], meaning_of)
        elif node.name == "piecewise":
            sizes = {"piece": 2, "otherwise": 1}
            parts = sorted(node.children, key=lambda part: part.name == "otherwise")
            is_sound = all(len(part.children) == sizes.get(part.name) for part in parts)
            if not is_sound or len(node.named("otherwise")) > 1:
                raise InputError(f"{node} is not made of pieces and one otherwise. Correct it.")
            text = self._call("piecewise", [x for part in parts for x in texts(part.children)])
        elif node.name == "apply" and node.children:
            head, *operands = node.children
            operands.sort(key=lambda each: each.name not in _QUALIFIERS)
            text = self._applied(head, texts(operands))
        else:
            raise UnsupportedModelError(f"<{node.name}> in line {node.line} is not supported here.")
        if len(text) > MAX_FORMULA_LENGTH // 2:
            raise InputError(f"the formula in line {node.line} is too long. Simplify it.")
        return text

    def _applied(self, head: Node, operands: list[str]) -> str:
        name, count = _function_of(head) or head.name, len(operands)
        if head.name == "csymbol" and name not in _DRAWS:
            raise UnsupportedModelError(
                f"the function {name} in line {head.line} is not supported."
            )
        if name in _DRAWS:
            return self._call(name, operands)
        if name not in OPERATORS or not OPERATORS[name].most:
            raise UnsupportedModelError(f"<{name}> in line {head.line} is not supported here.")
        if not OPERATORS[name].fewest <= count <= OPERATORS[name].most:
            raise InputError(f"<{name}> in line {head.line} cannot take {count} operand(s).")
        if name in _SIGNS and count > 1:
            return f"({f' {_SIGNS[name]} '.join(operands)})"
        if name == "minus":
            return f"(-{operands[0]})"
        return self._call("log10" if (name, count) == ("log", 1) else name, operands)

    def _call(self, name: str, operands: list[str]) -> str:
        return f"{self.spelling(name)}({', '.join(map(bare, operands))})"


def number(value: float) -> str:
    if not math.isfinite(value):
        return f"({0 if math.isnan(value) else int(math.copysign(1, value))} / 0)"
    text = repr(value).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def bare(formula: str) -> str:
    """Without the brackets around one that a `FormulaWriter` has made."""
    return formula[1:-1] if formula.startswith("(") else formula


def _function_of(node: Node) -> str:
    """Of a csymbol, such as `normal`."""
    url = node.get("definitionURL") if node.name == "csymbol" else ""
    return url.replace("#", "/").rpartition("/")[2]


def _number_in(node: Node) -> float:
    parts = [text.strip() for text in node.texts]
    try:
        match node.get("type"), parts:
            case "rational", (above, below):
                return int(above) / int(below)
            case "e-notation", (mantissa, exponent):
                return float(f"{mantissa}e{exponent}")
            case "" | "real" | "double", (text,) if node.get("base") in ("", "10"):
                return float(text)
            case "integer", (text,):
                return float(int(text, int(node.get("base") or 10)))
    except (ValueError, ArithmeticError):
        pass
    raise InputError(f"the number in line {node.line} cannot be read. Correct it.")
