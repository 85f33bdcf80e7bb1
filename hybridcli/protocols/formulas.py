"""A protocol's formulas, in terms of the symbols of the document that it is laid over."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Self

from hybridcli.errors import InputError
from hybridcli.model.calculus import Signs
from hybridcli.model.expression import ONE, ZERO, Expr, apply, fold, substitute, walk, with_args
from hybridcli.model.operations import DRAWS, SIGNED_DRAWS
from hybridcli.sbml.document import Document, Quantity, Symbol, time_derivative
from hybridcli.sbml.names import find
from hybridcli.sbml.reading.infix import InfixReader
from hybridcli.sbml.reading.infix_syntax import Passage

_CONDITIONS = ("lt", "le", "eq", "not", "and", "or", "xor", "if")
_TAKEN = ("time", "run", "stop_time")
_DEEPEST = 100


def unused_id(wanted: str, document: Document, defined: Iterable[str]) -> str:
    """For a new definition: `wanted`, with as many underscores as it takes."""
    taken = {*document.quantities, *document.reactions, *defined, *_TAKEN}
    while wanted in taken:
        wanted += "_"
    return wanted


class Formulas:
    """Reads them, and adds the definitions to the document. A species means that `quantity`."""

    def __init__(self, document: Document, quantity: str, definitions: Mapping[str, str]) -> None:
        self._document, self._quantity, self._written = document, quantity, definitions
        self._defining: list[str] = []
        parts = document.quantities | document.reactions
        self.names = {id: part.name for id, part in parts.items()}
        for id in definitions:
            self._check_new_id(id)
        self.names |= dict.fromkeys(definitions, "")
        self._reader = InfixReader(document, self.names, self.rate_of)
        document.definitions = {id: self._definition(id) for id in definitions}

    @property
    def notices(self) -> list[str]:
        return list(self._reader.notices)

    def id_in(self, passage: Passage) -> str:
        try:
            return find(self.names, passage.text.strip().strip('"'))
        except InputError as error:
            raise passage.mistake(str(error)) from None

    def target(self, passage: Passage) -> str:
        """The id of something that can be given a value."""
        document, id = self._document, self.id_in(passage)
        if id not in document.quantities or id in document.assignment_rules:
            raise passage.mistake(f"a formula gives '{id}' at all times. Set what that reads.")
        return id

    def in_counts(self) -> Self:
        """One in whose formulas a species is its count. Definitions keep their meaning."""
        counting = copy.copy(self)
        counting._quantity = "counts"
        return counting

    def read(self, passage: Passage, as_shown: bool = True) -> Expr:
        """Otherwise an id means what it does in the model's mathematics."""
        formula = self._reader.read(passage, self._shown if as_shown else self._in_model)
        return _with_known_signs(self._with_whole_trials(formula) if as_shown else formula)

    def continuous(self, passage: Passage) -> Expr:
        if "draw" in (formula := self.read(passage)).kinds:
            raise passage.mistake(
                "a formula that holds continuously cannot draw. Make a parameter, as with "
                "--define x=0, and draw into it with --set or --event."
            )
        return formula

    def condition(self, passage: Passage) -> Expr:
        condition = self.continuous(passage)
        if condition.op not in _CONDITIONS and condition not in (ZERO, ONE):
            raise passage.mistake("this is a number, not a condition such as X >= 100.")
        return condition

    def unit(self, id: str, quantity: str = "") -> Expr:
        """What the output shows where the id's value in mathematics is 1."""
        document, quantity = self._document, quantity or self._quantity
        if id not in document.species:
            return substitute([document.shown(id, quantity)], {document.value(id): ONE})[0]
        species = document.species[id]
        if quantity == "concentrations":
            return ONE if species.is_concentration else 1 / species.size
        document.counted.add(id)
        amount = species.size if species.is_concentration else ONE
        return amount * (document.molecules(id) if quantity == "counts" else document.magnification)

    def rate_of(self, formula: Expr) -> Expr:
        """Only values have rates, so counts and amounts are put in terms of those."""
        document, values = self._document, {}
        for symbol in self._symbols(formula):
            if symbol.aspect in ("amount", "count"):
                species = document.species[symbol.id]
                amount = document.value(symbol.id) * (
                    species.size if species.is_concentration else 1
                )
                factor = document.molecules(symbol.id) if symbol.aspect == "count" else ONE
                values[document.symbols.leaf(symbol)] = amount * factor
        return time_derivative(document.symbols, substitute([formula], values)[0])

    def _check_new_id(self, id: str) -> None:
        passage = Passage.of("--define", f"{id}={self._written[id]}")
        if not re.fullmatch(r"[A-Za-z_]\w*", id, re.ASCII):
            raise passage.mistake("an id has letters, digits and _, and starts with no digit.")
        if id in self.names or id in _TAKEN:
            raise passage.mistake(f"the id '{id}' is taken. Choose another.")

    def _definition(self, id: str) -> Expr:
        """A plain number becomes a parameter, which can be set, scanned and assigned."""
        document = self._document
        if id not in document.definitions:
            if id in self._defining:
                raise InputError(f"the definition of '{id}' is circular. Break the loop.")
            if len(self._defining) > _DEEPEST:
                raise InputError(f"definitions are nested over {_DEEPEST} deep. Write some out.")
            self._defining.append(id)
            value = self.continuous(
                Passage.of("--define", f"{id}={self._written[id]}", len(id) + 1)
            )
            if value.op == "number":
                document.quantities[id] = Quantity(id, "parameter", "", value.value)
                value = document.value(id)
            document.definitions[self._defining.pop()] = value
        return document.definitions[id]

    def _shown(self, name: str, quantity: str) -> Expr:
        document, id = self._document, find(self.names, name)
        if id in document.species:
            document.counted.add(id)
        elif quantity:
            raise InputError(f"'{name}' is no species, so it has no {quantity[:-1]}.")
        if id in self._written:
            return self._definition(id)
        return document.shown(id, quantity or self._quantity)

    def _in_model(self, name: str, quantity: str) -> Expr:
        document, id = self._document, find(self.names, name)
        if quantity:
            raise InputError(f"a species keeps the model's units here, so write {name} alone.")
        if id not in self._written:
            return document.value(id)
        if any(each.id in document.species for each in self._symbols(self._definition(id))):
            raise InputError(f"'{id}' reads species as the output shows them. Write it out.")
        return self._definition(id)

    def _symbols(self, formula: Expr) -> list[Symbol]:
        return [self._document.symbols.symbol(x) for x in walk([formula]) if x.op == "variable"]

    def _with_whole_trials(self, formula: Expr) -> Expr:
        """binomial(X, p) picks among the molecules of X, in whatever quantity X is shown."""
        document = self._document
        ids = {each.id for each in self._symbols(formula)} & document.species.keys()
        species = {document.shown(id, self._quantity): id for id in ids}

        def counted(trials: Expr) -> tuple[Expr, Expr] | None:
            """The molecules in a sum of species, and how one of them is shown."""
            terms = trials.args if trials.op == "add" else (trials,)
            if not all(term in species for term in terms):
                return None
            kinds = {(x.size, x.unit) for x in (document.species[species[term]] for term in terms)}
            if len(kinds) > 1 and self._quantity != "counts":
                return None
            count = apply("add", *(document.shown(species[term], "counts") for term in terms))
            id = species[terms[0]]
            one = ONE if self._quantity == "counts" else self.unit(id) / self.unit(id, "counts")
            return apply("round", count), one

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op != "draw_binomial" or not (found := counted(args[0])):
                return with_args(node, args)
            count, one = found
            return with_args(node, [count, args[1], *(bound / one for bound in args[2:])]) * one

        return fold([formula], visit)[0] if "draw" in formula.kinds else formula


def _with_known_signs(formula: Expr) -> Expr:
    """A draw that cannot be negative is put in `abs`, which tells that to the proofs of sign."""
    signs = Signs([], [])

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = with_args(node, args)
        if node.op not in DRAWS:
            return node
        least = args[DRAWS[node.op] :][:1] or (args[:1] if node.op == "draw_uniform" else [])
        is_unsigned = node.op not in SIGNED_DRAWS or any(map(signs.non_negative, least))
        return apply("abs", node) if is_unsigned else node

    return fold([formula], visit)[0]
