"""Replacing symbols by their definitions, in whatever order those depend on each other."""

from collections.abc import Callable

from hybridcli.errors import InputError
from hybridcli.model.expression import ONE, TIME, ZERO, Expr, apply, substitute, with_args
from hybridcli.sbml.document import Document, Symbol, time_derivative
from hybridcli.sbml.names import listing

# By species, the net stoichiometry of each reaction that changes it.
Changes = dict[str, dict[str, Expr]]


def net_changes(document: Document) -> Changes:
    changes: Changes = {}
    for reaction in document.reactions.values():
        special = reaction.special_changes
        for id in reaction.reactants | reaction.products | special:
            taken, made = reaction.reactants.get(id, ZERO), reaction.products.get(id, ZERO)
            if (taken is made and id not in special) or document.species[id].is_fixed:
                continue
            if id in document.assignment_rules or id in document.rate_rules:
                raise InputError(
                    f"species '{id}' is changed both by a rule and by reaction '{reaction.id}'. "
                    'Remove the rule, or give the species boundaryCondition="true".'
                )
            changes.setdefault(id, {})[reaction.id] = made if taken is ZERO else made - taken
    return changes


class SymbolResolver:
    """Turns expressions of symbols into expressions of something else.

    `stored` gives the final expression of each symbol that has one. `define` may give others a
    definition in terms of symbols. The rest mean what rules and reactions make them mean.
    """

    def __init__(
        self,
        document: Document,
        changes: Changes,
        stored: dict[Symbol, Expr],
        define: Callable[[Symbol], Expr | None] = lambda _: None,
        time: Expr = TIME,
    ) -> None:
        self._document = document
        self._changes = changes
        self._define = define
        self._known = {document.symbols.leaf(symbol): value for symbol, value in stored.items()}
        self._known[TIME] = time

    def __call__(self, root: Expr) -> Expr:
        known = self._known
        pending = [root]
        defining: dict[Expr, Expr] = {}  # the chain of symbols that wait for their definitions
        while pending:
            node = pending[-1]
            if node in known:
                pending.pop()
            elif node.op != "variable":
                if missing := [arg for arg in node.args if arg not in known]:
                    pending += missing
                else:
                    known[node] = with_args(node, [known[arg] for arg in node.args])
            elif node not in defining:
                defining[node] = self._definition(self._document.symbols.symbol(node))
                pending.append(defining[node])
            elif defining[node] in known:
                known[node] = known[defining.pop(node)]
            else:
                raise self._circular(list(defining), node)
        return known[root]

    def _circular(self, chain: list[Expr], node: Expr) -> InputError:
        ids = [self._document.symbols.symbol(leaf).id for leaf in chain[chain.index(node) :]]
        return InputError(
            f"the definition of {listing(ids)} is circular. Break the loop of rules, initial "
            "assignments and rate laws."
        )

    def _definition(self, symbol: Symbol) -> Expr:
        document, id = self._document, symbol.id
        if own := self._define(symbol):
            return own
        if symbol.aspect == "rate":
            return self._rate_of(id)
        if symbol.aspect == "count":
            return document.amount(id) * document.molecules(id)
        if id in document.reactions:
            return document.reactions[id].law
        if symbol.aspect == "value" and id in document.assignment_rules:
            return document.assignment_rules[id]
        species = document.species[id]  # one of its two aspects is known, and gives the other
        size = species.size if species.is_concentration else ONE
        return document.amount(id) / size if symbol.aspect == "value" else document.value(id) * size

    def _rate_of(self, id: str) -> Expr:
        document = self._document
        if id in document.rate_rules:
            return document.rate_rules[id]
        # SBML forbids rateOf for what a formula sets, but modelling tools export it.
        if id in document.assignment_rules:
            return time_derivative(document.symbols, document.assignment_rules[id])
        if id in document.reactions:
            return time_derivative(document.symbols, document.reactions[id].law)
        if id not in document.species:
            return ZERO
        species = document.species[id]
        for reaction in map(document.reactions.__getitem__, self._changes.get(id, ())):
            if reaction.delay or id in reaction.bursts:
                raise InputError(
                    f"rateOf({id}) has no formula, since reaction '{reaction.id}' has a delay or a "
                    "burst. Write out the rate that you mean."
                )
        flows = [net * document.value(r) for r, net in self._changes.get(id, {}).items()]
        rate = species.conversion * apply("add", *flows)
        if not species.is_concentration:
            return rate
        compartment = species.compartment
        if compartment in document.rate_rules or compartment in document.assignment_rules:
            growth = {document.value(compartment): document.rate(compartment)}
            rate -= document.value(id) * substitute([species.size], growth)[0]
        return rate / species.size
