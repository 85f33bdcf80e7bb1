"""A finite set of states, with one sink for all the others."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hybridcli.master_equation.arrays import Array, Indices, in_states
from hybridcli.master_equation.scope import refusal
from hybridcli.master_equation.state_space import NOWHERE, StateSpace


class Projection:
    """Its vectors and matrices have the sink after the last state. Rates are those of `time`."""

    def __init__(self, space: StateSpace, numbers: Indices, time: float = 0.0) -> None:
        space.explore(numbers)
        self.space, self.numbers, self.time = space, numbers, time  # the numbers increase
        self.states, self.stopped = np.asfortranarray(space.states[numbers]), space.stopped[numbers]
        places = np.full(len(space) + 1, len(numbers), np.int32)
        places[numbers] = np.arange(len(numbers))
        targets = space.targets[numbers]
        self.targets = places[targets]  # by [state, outcome]
        firsts = np.searchsorted(space.channels, np.arange(len(space.propensities)))
        is_impossible = targets == NOWHERE
        self._is_blocked = (
            np.logical_or.reduceat(is_impossible, firsts, axis=1) if len(firsts) else is_impossible
        )

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def rates(self) -> Array:
        return self.rates_at(self.time)

    def rates_at(self, time: float) -> Array:
        """By [state, channel]. One that cannot be fired as it is written has none."""
        rates = in_states(self.space.propensities, self.space.network, self.states, time)
        rates[self._is_blocked | ~np.isfinite(rates)] = 0
        return rates

    def require_sound(self, places: Indices, time: float) -> None:
        """Such a channel matters only where runs go."""
        network, places = self.space.network, places[~self.stopped[places]]
        rates = in_states(self.space.propensities, network, self.states[places], time)
        for n, k in np.argwhere((rates != 0) & (self._is_blocked[places] | ~np.isfinite(rates)))[
            :1
        ]:
            counts = zip(network.variables, self.states[places[n]], strict=True)
            raise refusal(
                f"reaction '{network.channels[k].id}', whose rate is not finite "
                "or whose products are negative or not whole at "
                + ", ".join(f"{each.id} = {count:g}" for each, count in counts),
                "Correct it",
            )

    @cached_property
    def fastest_rate(self) -> float:
        """At which a state is left."""
        return float(self.rates.sum(axis=1).max())

    @cached_property
    def cross_section(self) -> float:
        """About how many states lie across its longest axis. That decides the fill of an LU."""
        longest = max((len(np.unique(column)) for column in self.states.T), default=1)
        return len(self) / longest

    def vector(self, numbers: Indices, probabilities: Array) -> Array:
        """What lies outside goes into the sink."""
        places = np.searchsorted(self.numbers, numbers)
        places[self.numbers[places.clip(max=len(self) - 1)] != numbers] = len(self)
        return np.bincount(places, probabilities, len(self) + 1).astype(np.float64)

    def matrix(self, rates: Array, diagonal: Array | float = 0.0) -> sparse.csc_array:
        """By [to, from], from rates by [state, channel]. Its columns may repeat a row."""
        size, width = len(self), self.targets.shape[1] + 1
        entries, rows = np.empty((size, width)), np.empty((size, width), np.int32)
        entries[:, :-1] = rates[:, self.space.channels] * self.space.chances
        entries[:, -1], rows[:, :-1], rows[:, -1] = diagonal, self.targets, np.arange(size)
        starts = (np.arange(size + 2, dtype=np.int32).clip(max=size)) * width
        return sparse.csc_array((entries.ravel(), rows.ravel(), starts), shape=(size + 1,) * 2)

    def transitions(self, weights: Array | float = 1.0) -> sparse.csc_array:
        """The rates by [to, from], each times the weight of its channel."""
        moves = self.matrix(self.rates * weights).astype(np.longdouble)
        moves.eliminate_zeros()
        moves.sum_duplicates()
        return moves

    @cached_property
    def generator(self) -> sparse.csc_array:
        """A of dp/dt = A p. In extended precision, since a rounded diagonal leaks probability."""
        moves = self.transitions()
        moves = moves - sparse.diags_array(moves.diagonal())
        return sparse.csc_array(moves - sparse.diags_array(moves.sum(axis=0)))

    def entries(self, firings: Array) -> Array:
        """How often each state of the space is entered, from the firings by [state, channel]."""
        space, entries = self.space, np.zeros(len(self.space) + 1)
        for k in range(firings.shape[1]):
            outcomes = np.flatnonzero(space.channels == k)
            targets = space.targets[self.numbers[:, None], outcomes].ravel() + 1
            weights = np.outer(firings[:, k], space.chances[outcomes]).ravel()
            entries += np.bincount(targets, weights, len(entries))
        return entries[1:]
