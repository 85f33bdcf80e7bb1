"""The law after an event, or at a random start: each state goes to others, by chance."""

from collections.abc import Mapping

import numpy as np

from hybridcli.master_equation.arrays import Array, in_states
from hybridcli.master_equation.limits import TooLargeError
from hybridcli.master_equation.scope import refusal
from hybridcli.model.burst_laws import law_of
from hybridcli.model.expression import Expr, draw, walk
from hybridcli.model.network import Network
from hybridcli.model.operations import DRAWS

_WHOLE_DRAWS = ("draw_bernoulli", "draw_binomial", "draw_geometric", "draw_poisson")
_MOST_BRANCHES = 20_000_000


def assigned(
    network: Network, results: Mapping[int, Expr], states: Array, chances: Array, allowed: float
) -> tuple[Array, Array]:
    """The new states, which may repeat, and their chances. Those lack what is `allowed` at most."""
    drawn: dict[Expr, Array] = {}
    draws = [node for node in walk(results.values()) if node.op in DRAWS]
    for node in draws:
        operands = in_states(node.args, network, states, drawn=drawn)
        rows, values, chances = _branches(node, operands, chances, allowed / len(draws))
        states, drawn = states[rows], {each: drawn[each][rows] for each in drawn} | {node: values}
    states, values = states.copy(), in_states(results.values(), network, states, drawn=drawn)
    for i, column in zip(results, values.T, strict=True):
        is_count = (column >= 0) & (column == np.rint(column))
        if not (np.isfinite(column) & (is_count | (not network.variables[i].discrete))).all():
            name = network.variables[i].id
            raise refusal(f"a value for '{name}' that is not finite or no count", "Correct it")
        states[:, i] = column
    return states, chances


def _branches(
    node: Expr, operands: Array, chances: Array, allowed: float
) -> tuple[np.ndarray, Array, Array]:
    """For each: the row that it comes from, the value of the draw, and its chance."""
    name = node.op.removeprefix("draw_")
    if node.op not in _WHOLE_DRAWS:
        raise refusal(f"a {name} draw, which is continuous", "Use a number or a draw of counts")
    distinct, groups = np.unique(operands, axis=0, return_inverse=True)
    order = np.argsort(groups.ravel(), kind="stable")
    members = np.split(order, np.cumsum(np.bincount(groups.ravel()))[:-1])
    parts, count = [], 0
    for numbers, rows in zip(distinct, members, strict=True):
        if not (law := law_of(draw(node.op, 0, *numbers.tolist()), ())):
            written = ", ".join(f"{each:g}" for each in numbers)
            raise refusal(f"the draw {name}({written})", "Correct it")
        joint = np.outer(chances[rows], law.chances)
        kept, sizes = np.nonzero(joint > allowed / (len(chances) * len(law.sizes)))
        parts.append((rows[kept], law.sizes[sizes], joint[kept, sizes]))
        if (count := count + len(kept)) > _MOST_BRANCHES:
            raise TooLargeError(f"over {count:,} while it draws from {name}")
    rows, values, chances = map(np.concatenate, zip(*parts, strict=True))
    return rows, values, chances
