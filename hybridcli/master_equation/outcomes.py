"""What a firing can do: one thing, or for a burst one for each size."""

from typing import NamedTuple

import numpy as np

from hybridcli.master_equation.arrays import Array
from hybridcli.master_equation.scope import refusal
from hybridcli.model.burst_laws import law_of
from hybridcli.model.expression import Expr, walk
from hybridcli.model.network import Channel, Network
from hybridcli.model.operations import DRAWS

_MOST_OUTCOMES = 10**7


class Outcomes(NamedTuple):
    """Of one channel."""

    changes: list[tuple[int, Expr]]  # that are not drawn
    bursts: Array  # [outcome, variable]
    chances: Array


def outcomes_of(channel: Channel, network: Network, negligible: float) -> Outcomes:
    """The rarest sizes, with `negligible` of the chance together, are shared among the rest."""
    receivers: dict[Expr, list[int]] = {}
    for i, change in channel.changes:
        if "draw" in change.kinds:
            receivers.setdefault(change, []).append(i)
    bursts, chances = np.zeros((1, len(network.variables))), np.ones(1)
    are_independent = len(receivers) == sum(node.op in DRAWS for node in walk(receivers))
    for size, variables in receivers.items():
        law = law_of(size, [each.value for each in network.parameters])
        if not (law and are_independent and len(chances) * len(law.sizes) <= _MOST_OUTCOMES):
            raise refusal(
                f"the burst of '{channel.id}'",
                "Give each species one draw of a few hundred molecules at most, with a fixed law",
            )
        joint = np.outer(chances, law.chances)
        order = np.argsort(joint, axis=None)
        kept = np.sort(order[np.cumsum(joint.ravel()[order]) > negligible / len(receivers)])
        earlier, sizes = np.unravel_index(kept, joint.shape)
        bursts, chances = bursts[earlier], joint.ravel()[kept]
        bursts[:, variables] = law.sizes[sizes, None]
    fixed = [(i, change) for i, change in channel.changes if change not in receivers]
    return Outcomes(fixed, bursts, chances / chances.sum())
