"""SBML's Level 3 infix syntax to steps in postfix order, by Dijkstra's shunting-yard algorithm.

libsbml's parser drops the brackets around comparisons, and copies the operands of % and of chains.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hybridcli.errors import InputError

_SHOWN = 34  # characters on either side of a mistake
_TOKEN = re.compile(
    r"""(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d]\w*(\.[^\W\d]\w*)*)(?P<call>\s*\()?
    |"(?P<quoted>[^"]*)"
    |[<>=!]\s*=|<\s*>|>\s*<|&\s*&|\|\s*\||[!-~]""",
    re.VERBOSE,
)
_BRACKET, _LOGIC, _RELATION, _SUM, _PRODUCT, _PREFIX, _POWER = range(7)
_RELATIONS = {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq"}
_RELATIONS |= dict.fromkeys(("!=", "<>", "><"), "neq")
_INFIX = {
    **{"&&": ("and", _LOGIC), "||": ("or", _LOGIC)},
    **{sign: (kind, _RELATION) for sign, kind in _RELATIONS.items()},
    **{"+": ("plus", _SUM), "-": ("minus", _SUM), "^": ("power", _POWER)},
    **{"*": ("times", _PRODUCT), "/": ("divide", _PRODUCT), "%": ("modulo", _PRODUCT)},
}
_PREFIXES = {"-": "minus", "+": "plus", "!": "not"}
_ASSOCIATIVE = ("plus", "times", "and", "or")
_HINTS = {
    r"\b(and|or|not)\b(?!\s*\()": "Write && for and, || for or, and ! for not.",
    r"\*\*": "Write a power with ^.",
    r"(?<![<>=!])=(?!=)": "Compare with ==, >= or <=.",
    r"^[^(]*\d,\d": "Write numbers with a decimal point.",
    r"\b\d+ *[A-DF-Za-df-z(]": "Write a product with *.",
}


class Passage(NamedTuple):
    """Part of what was given to a flag."""

    flag: str
    whole: str
    start: int
    stop: int

    @classmethod
    def of(cls, flag: str, whole: str, start: int = 0) -> "Passage":
        return cls(flag, whole, start, len(whole))

    @property
    def text(self) -> str:
        return self.whole[self.start : self.stop]

    def part(self, start: int, stop: int | None = None) -> "Passage":
        end = self.stop if stop is None else self.start + stop
        return self._replace(start=self.start + start, stop=end)

    def cut(self, marks: str) -> list["Passage"]:
        """At those of the marks that are outside quotes, and but for a colon, outside brackets."""
        parts, start, depth = [], 0, 0
        for token in re.finditer(r'"[^"]*"|.', self.text):
            depth += (token[0] == "(") - (token[0] == ")")
            if token[0] in marks and (depth <= 0 or token[0] == ":"):
                parts.append(self.part(start, token.start()))
                start = token.end()
        return [*parts, self.part(start)]

    def assignments(self, example: str) -> list[tuple["Passage", "Passage"]]:
        """The two sides of each, where commas or semicolons part them."""
        sides = []
        for part in self.cut(",;"):
            if not (sign := re.match(r'(?:"[^"]*"|[^=<>!+*/-])+=(?!=)', part.text)):
                raise part.mistake(f"expected an assignment, as in {example}.")
            sides.append((part.part(0, sign.end() - 1), part.part(sign.end())))
        return sides

    def mistake(self, cause: str, at: int | None = None) -> InputError:
        """With a mark under the position `at`, or else under the passage's first character."""
        place = self.start + (len(self.text) - len(self.text.lstrip()) if at is None else at)
        first = max(0, place - _SHOWN)
        shown = self.whole[first : place + _SHOWN]
        return InputError(f"{self.flag}: {cause}\n  {shown}\n  {' ' * (place - first)}^")


class Term(NamedTuple):
    """A number, a name, a quoted name, a call, an operator, or a chain of comparisons."""

    kind: str
    text: str
    place: int
    operands: int = 0


class Parsed(NamedTuple):
    """A formula."""

    terms: list[Term]
    mixes_logic: bool  # as in a || b && c, which SBML reads from the left, unlike C or Python


@dataclass
class _Open:
    """An operator or a bracket whose last operand is still being read."""

    binding: int
    place: int
    operands: int
    names: list[str] = field(default_factory=list)  # of a function, or of operators

    def closed(self) -> Term:
        kind = {_BRACKET: "call", _RELATION: "chain"}.get(self.binding, "operator")
        return Term(kind, " ".join(self.names), self.place, self.operands)


def parse(passage: Passage) -> Parsed:
    terms: list[Term] = []
    pending: list[_Open] = []
    wants_operand, mixes_logic, previous = True, False, ""

    def close_above(binding: int) -> None:
        while pending and pending[-1].binding > binding:
            terms.append(pending.pop().closed())

    for token in _tokens(passage):
        sign, place = "".join(token[0].split()), token.start()
        if wants_operand and (token["call"] or sign == "("):
            pending.append(_Open(_BRACKET, place, 1, [token["name"]] if token["call"] else []))
        elif wants_operand and token.lastgroup:
            terms.append(Term(token.lastgroup, token[token.lastgroup], place))
            wants_operand = False
        elif wants_operand and sign in _PREFIXES:
            pending.append(_Open(_PREFIX, place, 1, [_PREFIXES[sign]]))
        elif wants_operand and sign == ")" and previous.endswith("(") and pending[-1].names:
            terms.append(pending.pop().closed()._replace(operands=0))
            wants_operand = False
        elif not wants_operand and sign in _INFIX:
            name, binding = _INFIX[sign]
            close_above(binding)
            last = pending[-1] if pending and pending[-1].binding == binding else None
            if last and (binding == _RELATION or (last.names == [name] and name in _ASSOCIATIVE)):
                last.operands += 1
                last.names += [name] * (binding == _RELATION)
            else:
                mixes_logic |= bool(last) and name == "and"
                if binding != _POWER:  # which groups from the right
                    close_above(binding - 1)
                pending.append(_Open(binding, place, 2, [name]))
            wants_operand = True
        elif not wants_operand and sign in (",", ")"):
            close_above(_BRACKET)
            if not pending or (sign == "," and not pending[-1].names):
                raise _unreadable(passage, place)
            if wants_operand := sign == ",":
                pending[-1].operands += 1
            elif (bracket := pending.pop()).names:
                terms.append(bracket.closed())
        else:
            raise _unreadable(passage, place)
        previous = sign
    close_above(_BRACKET)
    if wants_operand or pending:
        raise passage.mistake("the formula ends too soon.", len(passage.text))
    return Parsed(terms, mixes_logic)


def _tokens(passage: Passage) -> Iterator[re.Match[str]]:
    text, position = passage.text, 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        elif token := _TOKEN.match(text, position):
            yield token
            position = token.end()
        else:
            cause = f"'{text[position]}' is not part of SBML's formulas. Use ASCII."
            raise passage.mistake(cause, position)


def _unreadable(passage: Passage, place: int) -> InputError:
    hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, passage.text))
    return passage.mistake(f"the formula cannot be read here. {next(hints, '')}".strip(), place)
