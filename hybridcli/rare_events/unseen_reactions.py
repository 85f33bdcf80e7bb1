"""Finding reactions so slow that no walker fires them, though they may bring the event about.

Splitting multiplies the runs that have come some way. It cannot bring about a single firing.
"""

import numpy as np

from hybridcli.master_equation.arrays import in_states
from hybridcli.model.network import Network
from hybridcli.model.saved_states import Array, SavedStates
from hybridcli.rare_events.coordinates import causes_of

_FEWEST_FIRINGS = 10  # among all walkers, for the repeats to show what a reaction leads to


def expected_firings(network: Network, states: SavedStates, weights: Array) -> Array:
    """[2, channel], per unit time: among all the walkers, and with their weights."""
    formulas = (channel.rate for channel in network.channels)
    rates = np.fmax(in_states(formulas, network, states.values, states.time), 0)
    return np.array([rates.sum(axis=0), weights @ rates])


def unseen_reactions(network: Network, firings: Array, chances: Array) -> dict[str, float]:
    """Those that bear on the event, each with its chance of firing in a run."""
    causes = set(causes_of(network))
    return {
        channel.id: float(chance)
        for channel, count, chance in zip(network.channels, firings, chances, strict=True)
        if count < _FEWEST_FIRINGS and any(i in causes for i, _ in channel.changes)
    }
