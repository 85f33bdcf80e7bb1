"""Reactions to channels."""

import math
from collections import defaultdict
from functools import lru_cache

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.model.burst_laws import mean_size
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import ONE, ZERO, Expr, apply, number, substitute, variable
from hybridcli.model.network import Channel, Check, Event, RateRule
from hybridcli.sbml.avogadro import as_meant
from hybridcli.sbml.building.law_splitting import LawSplitter
from hybridcli.sbml.building.layout import VariableLayout
from hybridcli.sbml.building.positivity import Positivity
from hybridcli.sbml.building.products import Product
from hybridcli.sbml.document import Reaction
from hybridcli.sbml.names import listing

Amounts = dict[int, Expr]  # by variable

_CONVERSION_TOLERANCE = 1e-6  # conversion factors are written with few digits

_NOTICES = {
    "split": "The net rate of each reversible reaction is split into two channels: {}.",
    "unsplit": "No reverse term was found in the law of reversible {}. Such a law runs by its "
    "sign, so its noise is understated if it hides two directions; write those as two "
    "reactions.",
    "guarded": "A reaction stops when a reactant runs out, even where its law would go on: {}.",
    "power": "A power such as X^2 is taken literally in {}, though X(X-1) counts the pairs of "
    "molecules; --combinatorial rewrites it.",
    "rewritten": "A power such as X^2 is rewritten to X(X-1) in {}, as --combinatorial says.",
}


def deterministic_channels(layout: VariableLayout) -> list[Channel]:
    if delayed := [id for id, reaction in layout.document.reactions.items() if reaction.delay]:
        raise UnsupportedModelError(
            f"--method ode does not solve delay equations, and {listing(delayed)} has a delay. "
            "Use the default method; with a large --molecules-per-unit it has little noise."
        )
    return [
        Channel(reaction.id, reaction.id, layout.resolve(reaction.law), tuple(changes.items()))
        for reaction in layout.document.reactions.values()
        if (changes := _changes(layout, reaction))
    ]


class StochasticChannels:
    """Each reaction as one or two channels whose rates are never negative."""

    def __init__(
        self,
        layout: VariableLayout,
        rules: list[RateRule],
        events: list[Event],
        combinatorial: bool,
    ) -> None:
        self._layout = layout
        self._positivity = Positivity(layout, rules, events)
        self._combinatorial = combinatorial
        self._splitter = LawSplitter(layout, self._positivity, rules, events)
        self._noted: dict[str, list[str]] = defaultdict(list)
        self.channels: list[Channel] = []
        self.checks: list[Check] = []
        for reaction in layout.document.reactions.values():
            if (changes := _changes(layout, reaction)) or reaction.special_changes:
                self._add(reaction, changes)

    def notices(self) -> list[str]:
        return [_NOTICES[kind].format(listing(ids)) for kind, ids in self._noted.items()]

    def _add(self, reaction: Reaction, changes: Amounts) -> None:
        layout, id = self._layout, reaction.id
        reactants = _needs(layout, reaction, reaction.reactants, changes)
        law = layout.resolve(reaction.law) * layout.factor(layout.conversion.firings[id])
        if not reaction.reversible and self._is_plain(law, reactants):
            rate = Product.of(law)
            self._add_channel(id, reaction, rate.expression(), changes, reactants, rate)
            return
        undone = {index: -change for index, change in changes.items()}
        products = _needs(layout, reaction, reaction.products, undone)
        split = (
            self._splitter.split(law, reactants.keys(), products.keys())
            if reaction.reversible
            else None
        )
        forward, reverse = split or (law, ZERO)
        forward, reverse = self._tidy(id, forward, reactants), self._tidy(id, reverse, products)
        doubtful = [rate for rate in (forward, reverse) if not self._positivity.holds(rate)]
        if split:
            self._noted["split"].append(id)
        if doubtful and reaction.reversible and not split:
            self._noted["unsplit"].append(id)
        elif doubtful:
            self.checks.append(_stays_non_negative(id, doubtful))
        forward, reverse = (
            _by_sign(forward, reverse, doubtful),
            _by_sign(reverse, forward, doubtful),
        )
        self._add_channel(id, reaction, forward, changes, reactants)
        if reverse is not ZERO and (reaction.delay or reaction.bursts):
            raise InputError(
                f"the law of reaction '{id}' may run backwards, which a reaction with a delay or a "
                "burst cannot. Write its two directions as two reactions."
            )
        if reverse is not ZERO:
            self._add_channel(f"{id}.reverse", reaction, reverse, undone, products)

    def _is_plain(self, law: Expr, reactants: Amounts) -> bool:
        """Mass action in single molecules, as nearly all of a large network is, needs no more."""
        return (
            law.op == "mul"
            and all(need is ONE for need in reactants.values())
            and all(not factor.args and self._positivity.holds(factor) for factor in law.args)
        )

    def _add_channel(
        self,
        id: str,
        reaction: Reaction,
        rate: Expr,
        changes: Amounts,
        needs: Amounts,
        product: Product | None = None,
    ) -> None:
        product = product or Product.of(rate)
        unread = [c for c in _catalysts(self._layout, reaction) if not product.vanishes_without(c)]
        if unread or any(self._goes_on_without(product, index) for index in needs):
            self._noted["guarded"].append(reaction.id)
        if unread:
            rate = apply("mul", rate, *(apply("lt", 0, catalyst) for catalyst in unread))
        pairs = tuple(changes.items()), tuple(needs.items())
        self.channels.append(Channel(id, reaction.id, rate, *pairs))

    def _goes_on_without(self, rate: Product, index: int) -> bool:
        """Whether the rate is positive without a reactant, at one molecule of all else."""
        if rate.vanishes_without(variable(index)):
            return False
        ones = [1.0] * len(self._layout.variables)
        ones[index] = 0.0
        return evaluate([rate.expression()], self._layout.values, ones)[0] > 0

    def _tidy(self, id: str, rate: Expr, needs: Amounts) -> Expr:
        """Gather the constants, and attend to X^n where n molecules of X react."""
        product = Product.of(rate)
        for index, need in needs.items():
            if need.op != "number" or need.value < 2:
                continue
            count, opened = variable(index), self._with_power_opened(product, need)
            order = opened.powers.get(count, 0)
            if order == need.value:
                self._noted["rewritten" if self._combinatorial else "power"].append(id)
                if self._combinatorial:
                    falling = {count - taken: 1 for taken in range(order)}
                    product = Product(opened.without(count).powers | falling)
        return product.expression()

    def _with_power_opened(self, product: Product, order: Expr) -> Product:
        """With `order` written out wherever a parameter of that value is an exponent."""
        numeric = {
            factor: factor.args[0] ** order
            for factor in product.varying
            if factor.op == "pow"
            and factor.args[1].is_constant
            and self._positivity.value(factor.args[1]) == order.value
        }
        return Product.of(*substitute([product.expression()], numeric)) if numeric else product


def _catalysts(layout: VariableLayout, reaction: Reaction) -> list[Expr]:
    """What is held of each reactant that no reaction changes. It is no count, so any will do."""
    document = layout.document
    return [
        layout.resolve(document.symbols.leaf(layout.document.held(id)))
        for id in reaction.reactants
        if id in reaction.products
        and id not in layout.discrete
        and not document.species[id].is_fixed
    ]


def _by_sign(own: Expr, opposite: Expr, doubtful: list[Expr]) -> Expr:
    """A direction's rate: the positive part of its own, and the negative part of the other's."""
    rate = apply("max", own, 0) if own in doubtful else own
    return rate + apply("max", -opposite, 0) if opposite in doubtful else rate


def _stays_non_negative(id: str, rates: list[Expr]) -> Check:
    return Check(
        apply("not", apply("or", *(apply("lt", rate, 0) for rate in rates))),
        f"The rate law of reaction '{id}' turned negative and ran by its sign, so its noise is "
        "understated. Write the two directions as two reactions.",
    )


def _changes(layout: VariableLayout, reaction: Reaction) -> Amounts:
    changes = {}
    for id in reaction.reactants | reaction.products:
        taken, made = reaction.reactants.get(id, ZERO), reaction.products.get(id, ZERO)
        if taken is not made and not layout.document.species[id].is_fixed:
            change = _per_firing(layout, reaction, id, _difference(made, taken))
            if not (change.op == "number" and change.value == 0):
                changes[layout.index[id]] = change
    for id, size in reaction.bursts.items():
        changes[layout.index[id]] = _burst(layout, reaction, id, layout.resolve(size))
    return {index: change for index, change in changes.items() if change is not ZERO}


def _burst(layout: VariableLayout, reaction: Reaction, id: str, size: Expr) -> Expr:
    """In whole molecules. The rate equations take its mean, in the model's units."""
    if size.is_constant:
        size = number(evaluate([size], layout.values)[0])
    if id in layout.discrete:
        return apply("round", size)
    if (mean := mean_size(size, layout.values)) is None:
        raise InputError(
            f"--burst: the rate equations need the mean of the burst of '{id}' in reaction "
            f"'{reaction.id}', which has no formula. Give a number, or use another --method."
        )
    return mean * (layout.conversion.firings[reaction.id] / layout.conversion.molecules[id])


def late_changes(layout: VariableLayout, reaction: Reaction, late: dict[str, Expr]) -> Amounts:
    species = layout.document.species
    return {
        layout.index[id]: _per_firing(layout, reaction, id, change)
        for id, change in late.items()
        if not species[id].is_fixed and id not in reaction.bursts
    }


def _needs(
    layout: VariableLayout, reaction: Reaction, side: dict[str, Expr], changes: Amounts
) -> Amounts:
    """What stands on the consumed side, and at least what a firing takes away."""
    needs = {
        layout.index[id]: _per_firing(layout, reaction, id, count)
        for id, count in side.items()
        if id in layout.discrete
    }
    for index, change in changes.items():
        if "draw" not in change.kinds:
            needs[index] = _need(needs.get(index, ZERO), change)
    return {index: need for index, need in needs.items() if need.op != "number" or need.value > 0}


@lru_cache(maxsize=64)  # few stoichiometries occur, and each very often
def _difference(made: Expr, taken: Expr) -> Expr:
    return made - taken


@lru_cache(maxsize=64)
def _need(listed: Expr, change: Expr) -> Expr:
    return apply("max", listed, -change)


def _per_firing(layout: VariableLayout, reaction: Reaction, id: str, count: Expr) -> Expr:
    """A stoichiometry in the unit of the species' variable; a number if it is constant."""
    conversion, units = layout.document.species[id].conversion, layout.conversion
    is_whole = count.op == "number" and count.value.is_integer() and count.value
    if is_whole and conversion is ONE and units.molecules[id] == units.firings[reaction.id]:
        return count
    factor = layout.resolve(conversion)
    if id in layout.discrete:
        ratio = units.molecules[id] / units.firings[reaction.id]
        factor = factor * ratio
        if factor is not ONE and factor.is_constant:
            value = evaluate([factor], layout.values)[0]
            if ratio > 0 and _snapped(math.log10(ratio), 1e-9) % 1:  # moles meet items
                value = as_meant(value)
            factor = number(_snapped(value, _CONVERSION_TOLERANCE))
    change = layout.resolve(count) * factor
    if not change.is_constant:
        return change
    value = change.value if change.op == "number" else evaluate([change], layout.values)[0]
    if not math.isfinite(value):
        raise InputError(
            f"reaction '{reaction.id}': the stoichiometry of '{id}' is {value}. Correct it."
        )
    return number(_snapped(value, 1e-12) if id in layout.discrete else value)


def _snapped(value: float, tolerance: float) -> float:
    is_close = math.isfinite(value) and math.isclose(value, round(value), rel_tol=tolerance)
    return round(value) if is_close else value
