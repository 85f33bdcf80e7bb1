"""The statistics that users ask for, such as `fano(P)` and `quantile(X + Y, 0.95)`."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from hybridcli.model.expression import Expr
from hybridcli.sbml.reading.infix_syntax import Passage
from hybridcli.spelling import did_you_mean

_FORMS = {
    **{kind: f"{kind}(X)" for kind in ("mean", "variance", "sd", "cv", "fano", "median")},
    "quantile": "quantile(X, 0.95)",
    "correlation": "correlation(X, Y)",
}


@dataclass(frozen=True)
class Statistic:
    """A function of the joint law of its arguments. A median is the quantile of level 0.5."""

    text: str  # as it was written
    kind: str
    arguments: tuple[Expr, ...] = ()
    level: float = 0.5  # of a quantile


def parse_statistic(text: str, read: Callable[[Passage], Expr], flag: str = "--of") -> Statistic:
    """`read` gives a formula its meaning."""
    text = " ".join(text.splitlines()).strip()
    whole = Passage.of(flag, text)
    forms = f"The statistics are {', '.join(_FORMS.values())}."
    if not (call := re.fullmatch(r"(\w+)\s*\((.*)\)", text)) or _closes_early(call[2]):
        raise whole.mistake(f"expected one statistic, with any formula inside it. {forms}")
    if (kind := call[1].lower()) not in _FORMS:
        remedy = did_you_mean(kind, _FORMS) or forms
        raise whole.mistake(f"there is no statistic '{call[1]}'. {remedy}")
    parts = whole.part(*call.span(2)).cut(",")
    if len(parts) != _FORMS[kind].count(",") + 1:
        raise whole.mistake(f"write it as in {_FORMS[kind]}.")
    arguments = tuple(map(read, parts))
    for part, argument in zip(parts, arguments, strict=True):
        if "draw" in argument.kinds:
            raise part.mistake("a statistic cannot draw. Draw in the runs, with --set or --event.")
    if kind != "quantile":
        return Statistic(text, "quantile" if kind == "median" else kind, arguments)
    if arguments[1].op != "number" or not 0 < arguments[1].value < 1:
        raise parts[1].mistake("the level is a number between 0 and 1, such as 0.95.")
    return Statistic(text, kind, arguments[:1], arguments[1].value)


def _closes_early(inside: str) -> bool:
    """As in `mean(X) / mean(Y)`, whose outer brackets are no pair."""
    depth = 0
    for token in re.findall(r'"[^"]*"|[()]', inside):
        if (depth := depth + (token == "(") - (token == ")")) < 0:
            return True
    return False
