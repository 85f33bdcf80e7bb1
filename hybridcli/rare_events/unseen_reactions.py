"""Finding reactions so slow that no walker fires them, though they may bring the event about.

Splitting multiplies the runs that have come some way. It cannot bring about a single firing.
"""

from typing import Any

import numpy as np

from hybridcli.model.expression import Expr
from hybridcli.model.network import Network
from hybridcli.model.on_arrays import on_arrays
from hybridcli.model.saved_states import Array, SavedStates
from hybridcli.rare_events.coordinates import causes_of

_FEWEST_FIRINGS = 10  # among all walkers, for the repeats to show what a reaction leads to


def expected_firings(network: Network, states: SavedStates, weights: Array) -> Array:
    """[2, channel], per unit time: among all the walkers, and with their weights."""

    def leaf(node: Expr) -> Any:
        if node.op == "variable":
            return states.values[:, node.index]
        return network.parameters[node.index].value if node.op == "parameter" else states.time

    rates = on_arrays((channel.rate for channel in network.channels), leaf)
    counted = np.array([np.ones(len(weights)), weights])
    sums = [counted @ np.broadcast_to(np.fmax(rate, 0), len(weights)) for rate in rates]
    return np.reshape(sums, (len(rates), 2)).T


def unseen_reactions(network: Network, firings: Array, chances: Array) -> dict[str, float]:
    """Those that bear on the event, each with its chance of firing in a run."""
    causes = set(causes_of(network))
    return {
        channel.id: float(chance)
        for channel, count, chance in zip(network.channels, firings, chances, strict=True)
        if count < _FEWEST_FIRINGS and any(i in causes for i, _ in channel.changes)
    }
