"""What annotated elements mean: draws, derivatives and delays, and what is refused."""

import re
from collections import Counter
from typing import Any
from urllib.parse import unquote

import libsbml

from hybridcli.errors import UnsupportedModelError
from hybridcli.model.expression import ZERO, Expr, apply, draw, number
from hybridcli.model.operations import DRAWS
from hybridcli.sbml.document import DelayDefinition, Document
from hybridcli.sbml.loading import annotations
from hybridcli.sbml.loading.annotations import annotations_of
from hybridcli.sbml.reading.mathml import Arguments, Builtin

_SYNONYMS = {"chisquared": "chisquare", "gaussian": "normal"}
_FILLER = re.compile(r"distribution|truncated|continu?ous|[^a-z]")
_SIDES = ("reactants", "products")
_DELAY_PARAMETERS = {
    "none": (),
    "fixed": ("delay",),
    "gaussian": ("mean", "std"),
    "gamma": ("k", "theta"),
}


def meaning_of(function: Any) -> Builtin | None:
    """What a function definition stands for, where its body is only a placeholder."""
    found = annotations_of(function)
    if annotations.DERIVATIVE in found:
        return lambda args: ("rate_of", args)
    if annotations.DISTRIBUTION in found or annotations.DRAFT_DISTRIBUTION in found:
        return _draw(function, found.get(annotations.DISTRIBUTION, ""))
    return None


def _draw(function: Any, definition: str) -> Builtin:
    """Tools name a distribution by its page at Wikipedia or UncertML."""
    page = unquote(definition).rstrip("/ ").rpartition("/")[2]
    name = _FILLER.sub("", page.lower())
    name, id, body = _SYNONYMS.get(name, name), function.getId(), function.getBody()
    # The body is the mean, and so tells a rate from a scale.
    mean = body.getType() if body is not None else None
    is_inverse = (name, mean) in (("exponential", libsbml.AST_NAME), ("gamma", libsbml.AST_DIVIDE))

    def call(args: Arguments) -> tuple[str, Arguments]:
        # UncertML lacks Rayleigh's, for which libsbml writes Weibull's with one parameter.
        kind = "draw_rayleigh" if name == "weibull" and len(args) % 2 else f"draw_{name}"
        if kind not in DRAWS or name == "geometric":  # on whose parameter tools disagree
            raise UnsupportedModelError(
                f"the function '{id}' is annotated as a distribution ({page[:80] or 'unnamed'}) "
                "that is not supported. Write it with those of the distrib package."
            )
        own, bounds = args[: DRAWS[kind]], args[DRAWS[kind] :]
        if is_inverse and own:
            own = (*own[:-1], 1 / own[-1])
        if name == "binomial" and len(own) == 2:
            own = _trials_first(*own)
        return kind, (*own, *bounds)

    return call


def _trials_first(a: Expr, b: Expr) -> Arguments:
    """libsbml writes binomial(n, p) and iBioSim binomial(p, n). Where both fit, they agree."""
    in_order = apply("and", apply("eq", a, apply("floor", a)), apply("le", b, 1))
    return apply("if", in_order, a, b), apply("if", in_order, b, a)


def delay_of(reaction: Any, document: Document) -> DelayDefinition | None:
    """bioscrape's. The reaction as it is listed comes at once, and the annotation's part later."""
    given = _settings(annotations_of(reaction).get(annotations.DELAY, "type=none"))
    id, kind = reaction.getId(), given.get("type", "").lower()
    sides = [list(filter(None, given.get(side, "").split(","))) for side in _SIDES]
    if kind == "none" and not any(sides):
        return None

    def refusal(cause: str) -> UnsupportedModelError:
        return UnsupportedModelError(
            f"reaction '{id}' has a DelayType annotation from bioscrape {cause}. Correct it, or "
            "remove it and use --delay."
        )

    def value(key: str) -> Expr:
        for name in (f"{id}.{given.get(key)}", given.get(key, "")):
            if name in document.quantities:
                return document.value(name)
        try:
            return number(float(given.get(key, "")))
        except ValueError:
            raise refusal(f"whose '{key}' is neither a parameter nor a number") from None

    if kind not in _DELAY_PARAMETERS:
        raise refusal(f"of the unknown type '{kind[:40]}'")
    if annotations.IN_SUBMODEL in annotations_of(reaction):
        raise refusal("in a submodel, whose ids are not those of the whole model")
    late: Counter[str] = Counter(sides[1])
    late.subtract(sides[0])
    if unknown := [name for name in late if name not in document.species]:
        raise refusal(f"with the unknown species '{unknown[0][:40]}'")
    values, site = list(map(value, _DELAY_PARAMETERS[kind])), len(document.reactions)
    duration = values[0] if values else ZERO
    if kind == "gamma":
        duration = draw("draw_gamma", site, *values)
    if kind == "gaussian":  # bioscrape takes a negative draw for no delay
        duration = apply("max", draw("draw_normal", site, *values), 0)
    return DelayDefinition(duration, {name: number(n) for name, n in late.items() if n})


def refuse_unsupported(element: Any, place: str) -> None:
    found = annotations_of(element)
    frequency = _settings(found.get(annotations.RULE_FREQUENCY, "")).get("rule_frequency", "repeat")
    is_rate_rule = element.getTypeCode() == libsbml.SBML_RATE_RULE
    if frequency not in ("repeat", "repeated") and not (frequency == "dt" and is_rate_rule):
        raise UnsupportedModelError(
            f"{place} has a BioscrapeRule annotation with rule_frequency={frequency}, and rules "
            "that hold only at times are not supported. Use an initial assignment or an event."
        )
    if annotations.POPULATION in found:
        raise UnsupportedModelError(
            f"{place} has the iBioSim annotation '{found[annotations.POPULATION]}', and grids and "
            "populations of cells are not supported. Export the flattened model of one cell."
        )


def _settings(text: str) -> dict[str, str]:
    return dict(word.partition("=")[::2] for word in text.split())
