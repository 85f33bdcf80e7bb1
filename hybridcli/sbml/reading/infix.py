"""What the formulas that users type mean. None is ever executed."""

import math
from collections.abc import Callable, Iterator, Mapping

from hybridcli.errors import InputError
from hybridcli.model.expression import Expr
from hybridcli.model.operations import DRAWS
from hybridcli.sbml.document import Document
from hybridcli.sbml.names import matches
from hybridcli.sbml.reading.infix_syntax import Passage, Term, parse
from hybridcli.sbml.reading.mathml import Step, Translator
from hybridcli.sbml.reading.operators import OPERATORS

MAX_FORMULA_LENGTH = 20_000
# As in count(X), which means the same whatever the output shows.
QUANTITIES = {"count": "counts", "amount": "amounts", "concentration": "concentrations"}
_CONSTANTS = {
    **{name: Step(name) for name in ("time", "pi", "avogadro", "true", "false")},
    "exponentiale": Step("e"),
    **dict.fromkeys(("inf", "infinity"), Step("number", value=math.inf)),
    **dict.fromkeys(("nan", "notanumber"), Step("number", value=math.nan)),
}
_FUNCTIONS = {
    **{kind: kind for kind, operator in OPERATORS.items() if operator.most},
    **{f"a{kind[3:]}": kind for kind in OPERATORS if kind.startswith("arc")},
    **{kind.removeprefix("draw_"): kind for kind in DRAWS},
    **{"ceil": "ceiling", "pow": "power", "equals": "eq", "rateof": "rate_of", "delay": "delay"},
}
_OF_ONE_OPERAND = {
    "sqrt": [Step("root", 1)],
    "log10": [Step("log", 1)],
    "sqr": [Step("number", value=2.0), Step("power", 2)],
}

LookUp = Callable[[str, str], Expr]  # from a name, and one of the `QUANTITIES` or nothing


class InfixReader:
    """Reads the formulas of one protocol. Each of their draws is independent of all others."""

    def __init__(
        self,
        document: Document,
        names: Mapping[str, str],
        rate_of: Callable[[Expr], Expr] | None = None,
    ) -> None:
        """`names` are by id."""
        self._translator: Translator = document.translator.copy(document.value, rate_of)
        self._names = names
        self.notices: dict[str, None] = {}

    def read(self, passage: Passage, look_up: LookUp) -> Expr:
        if not passage.text.strip():
            raise passage.mistake("a formula is missing here.")
        if len(passage.text) > MAX_FORMULA_LENGTH:
            raise passage.mistake(f"it is over the limit of {MAX_FORMULA_LENGTH:,} characters.")
        terms, mixes_logic = parse(passage)
        if mixes_logic:
            self.notices[
                f"{passage.flag}: as in SBML, a || b && c is read from the left, as (a || b) && c. "
                "Add brackets to say which you mean."
            ] = None
        steps: list[Step] = []
        meanings: dict[str, Expr] = {}
        for term, quantity in self._with_quantities(terms):
            try:
                if term.kind == "quoted" or (term.kind == "name" and not self._constant(term.text)):
                    meanings[str(term.place)] = look_up(term.text, quantity)
                    steps.append(Step("name", name=str(term.place)))
                else:
                    steps += self._steps(term)
            except InputError as error:
                raise passage.mistake(str(error), term.place) from None
        try:
            return self._translator.run(steps, meanings)
        except InputError as error:
            raise passage.mistake(str(error)) from None

    def spelling(self, word: str) -> str:
        """Of one of SBML's own functions or constants, such that nothing of the model hides it."""
        spellings = (word, word.upper(), word.title(), word.title().swapcase())
        if word in _CONSTANTS:
            return next(filter(self._constant, spellings), word)
        return next((each for each in spellings if not self._translator.knows(each)), word)

    def _constant(self, word: str) -> Step | None:
        """An id hides one. So does a name such as Pi, unless it is in lower case."""
        if word.lower() not in _CONSTANTS or word in self._names:
            return None
        if not word.islower() and matches(self._names, word):
            return None
        return _CONSTANTS[word.lower()]

    def _with_quantities(self, terms: list[Term]) -> Iterator[tuple[Term, str]]:
        """Each term, but a name together with a call such as count() around it."""
        remaining = iter(zip(terms, [*terms[1:], None], strict=True))
        for term, call in remaining:
            quantity = ""
            is_name = term.kind == "quoted" or (
                term.kind == "name" and not self._constant(term.text)
            )
            if is_name and call and (call.kind, call.operands) == ("call", 1):
                is_own = self._translator.knows(call.text)
                quantity = "" if is_own else QUANTITIES.get(call.text.lower(), "")
            if quantity:
                next(remaining)
            yield term, quantity

    def _steps(self, term: Term) -> list[Step]:
        match term.kind:
            case "number":
                return [Step("number", value=float(term.text))]
            case "name":
                if term.text != "time" and matches(self._names, term.text):
                    self.notices[
                        f"{term.text} is read as SBML's constant. For the model's part of that "
                        f'name, write "{term.text}" in double quotes.'
                    ] = None
                return [_CONSTANTS[term.text.lower()]]
            case "chain":
                return [Step("chain", term.operands, term.text)]
            case "operator":
                return [Step(term.text, term.operands)]
        return self._call(term.text, term.operands)

    def _call(self, name: str, operands: int) -> list[Step]:
        if self._translator.knows(name):
            return [Step("function", operands, name)]
        word = name.lower()
        if word in QUANTITIES:
            raise InputError(f"{name} takes one species, as in {word}(X).")
        if word in _OF_ONE_OPERAND:
            if operands != 1:
                raise InputError(f"'{name}' cannot take {operands} argument(s). Give it one.")
            return _OF_ONE_OPERAND[word]
        if word not in _FUNCTIONS:
            raise InputError(f"neither SBML nor the model has a function '{name}'.")
        if word == "log" and operands == 1:
            self.notices["As in libsbml, log(x) is to base 10; ln(x) is to base e."] = None
        return [Step(_FUNCTIONS[word], operands)]
