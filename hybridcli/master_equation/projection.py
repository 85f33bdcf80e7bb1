"""A finite set of states, with one sink for all the others."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hybridcli.master_equation.arrays import Array, Indices
from hybridcli.master_equation.state_space import StateSpace


class Projection:
    """Its vectors and matrices have the start first, and the sink after the last state."""

    def __init__(self, space: StateSpace, numbers: Indices) -> None:
        self.numbers = numbers  # in `space`
        self.states = space.states[numbers]
        self.stopped = space.stopped[numbers]
        self.rates = space.rates[numbers]
        places = np.full(len(space), len(numbers))
        places[numbers] = np.arange(len(numbers))
        self._targets = places[space.targets[numbers]]

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def start(self) -> Array:
        return np.eye(1, len(self) + 1).ravel()

    def transitions(self, weights: Array) -> sparse.csc_array:
        """The rates by [to, from], each times its weight by channel or by [state, channel]."""
        rates = self.rates * weights
        sources, channels = np.nonzero(rates)
        places = self._targets[sources, channels], sources
        entries = rates[sources, channels].astype(np.longdouble)
        return sparse.csc_array((entries, places), shape=(len(self) + 1,) * 2)

    @cached_property
    def generator(self) -> sparse.csc_array:
        """A of dp/dt = A p. In extended precision, since a rounded diagonal leaks probability."""
        moves = self.transitions((self._targets != np.arange(len(self))[:, None]) * 1.0)
        return sparse.csc_array(moves - sparse.diags_array(moves.sum(axis=0)))
