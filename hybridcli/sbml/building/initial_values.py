"""Values at the start: attributes, then overrides, then initial assignments and rules."""

import math
from collections.abc import Mapping

from hybridcli.errors import InputError
from hybridcli.model.expression import ONE, ZERO, Expr, number, walk
from hybridcli.sbml.building.resolver import Changes, SymbolResolver
from hybridcli.sbml.document import Document, Symbol
from hybridcli.sbml.names import find, listing


class InitialValues:
    """The model at the start. Calling it gives a value: a number, unless runs differ in it."""

    def __init__(
        self, document: Document, changes: Changes, overrides: Mapping[str, float]
    ) -> None:
        self._document = document
        numbers = {id: number(value) for id, value in _by_id(document, overrides).items()}
        self.overrides = numbers | document.overrides
        self._resolve = SymbolResolver(document, changes, {}, self._define, time=ZERO)
        self._missing = [
            quantity
            for id, quantity in document.quantities.items()
            if quantity.value is None
            and id not in self.overrides
            and id not in document.initial_assignments
            and id not in document.assignment_rules
        ]
        self._refuse_missing_parameters()

    def __call__(self, expression: Expr) -> Expr:
        return self._resolve(expression)

    def stated_value(self, id: str) -> float | None:
        """That of a quantity without a rule, if it takes no working out."""
        if id in self._document.species or id in self._document.initial_assignments:
            return None
        if id in self._document.overrides or id in self._document.resumed:
            return None
        given = self.overrides.get(id)
        value = given.value if given else self._document.quantities[id].value
        return None if value is None else float(value)

    def notices(self) -> list[str]:
        if not self._missing:
            return []
        sized = (
            set(walk(species.size for species in self._document.species.values())) | self._used()
        )
        notices = []
        for kind, text in (
            ("compartment", "A missing compartment size is read as 1"),
            ("stoichiometry", "A missing stoichiometry is read as 1"),
            ("species", "A missing initial amount is read as 0"),
        ):
            ids = [quantity.id for quantity in self._missing if quantity.kind == kind]
            if kind == "compartment":
                ids = [id for id in ids if self._document.value(id) in sized]
            if ids:
                notices.append(f"{text} for {listing(ids)}; --set gives another value.")
        return notices

    def is_given_as_concentration(self, id: str) -> bool:
        """An override means what the initial assignment or attribute that it replaces meant."""
        species = self._document.species[id]
        if id in self._document.initial_assignments:
            return species.is_concentration
        return species.starts_as_concentration

    def _define(self, symbol: Symbol) -> Expr | None:
        document, id = self._document, symbol.id
        if symbol.aspect == "rate" or id in document.reactions or id in document.assignment_rules:
            return None
        given = self._given(id)
        if id not in document.species:
            return given
        species = document.species[id]
        wants_concentration = symbol.aspect == "value" and species.is_concentration
        if wants_concentration == self.is_given_as_concentration(id):
            return given
        return given / species.size if wants_concentration else given * species.size

    def _given(self, id: str) -> Expr:
        if id in self.overrides:
            return self.overrides[id]
        if id in self._document.initial_assignments:
            return self._document.initial_assignments[id]
        quantity = self._document.quantities[id]
        if quantity.value is not None:
            return number(quantity.value)
        defaults = {"species": ZERO, "compartment": ONE, "stoichiometry": ONE}
        return defaults.get(quantity.kind, number(math.nan))

    def _refuse_missing_parameters(self) -> None:
        ids = [quantity.id for quantity in self._missing if quantity.kind.endswith("parameter")]
        used = self._used() if ids else set()
        for id in ids:
            if self._document.value(id) in used or id in self._document.rate_rules:
                raise InputError(f"parameter '{id}' has no value. Give it one: --set {id}=VALUE.")

    def _used(self) -> set[Expr]:
        document = self._document
        formulas = [
            *(f for id, f in document.initial_assignments.items() if id not in self.overrides),
            *document.overrides.values(),
            *document.definitions.values(),
            *filter(None, [document.stop]),
            *document.assignment_rules.values(),
            *document.rate_rules.values(),
            *(species.conversion for species in document.species.values()),
            *(constraint.condition for constraint in document.constraints),
        ]
        for reaction in document.reactions.values():
            formulas += [reaction.law, *reaction.reactants.values(), *reaction.products.values()]
            formulas += [
                *reaction.bursts.values(),
                *([x.duration] if (x := reaction.delay) else []),
            ]
        for event in document.events:
            formulas += filter(None, [event.trigger, event.delay, event.priority])
            formulas += event.assignments.values()
        return set(walk(formulas))


def _by_id(document: Document, overrides: Mapping[str, float]) -> dict[str, float]:
    names = {id: item.name for id, item in document.quantities.items()} if overrides else {}
    values = {}
    for key, value in overrides.items():
        if key in document.reactions:
            raise InputError(f"cannot set '{key}', a reaction. Set a parameter of its rate law.")
        id = find(names, key)
        if id in document.assignment_rules:
            raise InputError(
                f"cannot set '{key}', since an assignment rule gives its value at all times. "
                "Set what that rule reads."
            )
        if id in values:
            raise InputError(f"'{id}' is set twice, by its id and by its name. Keep one.")
        values[id] = value
    return values
