"""The amounts that a network rounds to whole molecules. A step must move them by whole ones."""

from collections.abc import Iterator

import numpy as np

from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import ONE, TIME, Expr, captured, number, substitute, walk
from hybridcli.model.network import Network
from hybridcli.model.operations import DRAWS
from hybridcli.results.contents.moments import Array

_WHOLE_DRAWS = ("draw_bernoulli", "draw_binomial", "draw_geometric", "draw_poisson")


def assigned_values(network: Network) -> Iterator[Expr]:
    """By events."""
    for event in network.events:
        values = {captured(j): value for j, value in enumerate(event.values)}
        yield from substitute([value for _, value in event.assignments], values)


def rounded_formulas(network: Network) -> list[Expr]:
    """Doses, drawn starts, bursts and the trials of a binomial draw.

    One with a continuous draw is left out, since that spreads it over the roundings.
    """
    given = [*assigned_values(network), *(value for _, value in network.random_start)]
    given += [x for each in network.channels for _, x in each.changes if "draw" in x.kinds]
    nodes = [x for x in given if x.op == "round"]
    nodes += [x for x in walk(given) if x.op == "draw_binomial" and network.stochastic]
    return [
        node.args[0]
        for node in nodes
        if all(x.op in _WHOLE_DRAWS for x in walk(node.args[:1]) if x.op in DRAWS)
    ]


def rounded_amounts(network: Network, state: list[float], time: float = 0.0) -> Array:
    """The starting counts, and those formulas in that state with 1 for whatever is drawn."""
    formulas = rounded_formulas(network)
    known = {x: ONE for x in walk(formulas) if x.op in (*DRAWS, "captured")}
    formulas = substitute(formulas, known | {TIME: number(time)})
    amounts = evaluate(formulas, [each.value for each in network.parameters], state)
    return np.nan_to_num([*(each.unrounded or 0.0 for each in network.variables), *amounts])
