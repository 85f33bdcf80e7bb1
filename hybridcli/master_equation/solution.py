"""The way in: a network and times in, its law at those times out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hybridcli.errors import InputError
from hybridcli.master_equation.arrays import Array, in_states
from hybridcli.master_equation.evolution import Evolution
from hybridcli.master_equation.limits import MOST_STATES, Limits
from hybridcli.master_equation.projection import Projection
from hybridcli.master_equation.scope import as_markov_chain, refusal
from hybridcli.model.expression import Expr
from hybridcli.model.network import Network
from hybridcli.results.contents.laws import Law

TOLERANCE, LEAST_TOLERANCE = 1e-6, 1e-100


@dataclass(frozen=True)
class Solution:
    """The probability of any set of states is at least its sum here, and at most `lost` more.

    That is a theorem about the projection. The integration in time adds about `integration_error`.
    """

    network: Network  # without the timer of a stop
    times: tuple[float, ...]
    projection: Projection  # all states that the law has covered
    probabilities: Array  # [time, state]
    lost: Array  # [time]: the chance that a run has left the projection
    integration_error: Array  # [time]: an estimate, summed over the states
    warnings: tuple[str, ...]  # of the network's checks that fail within the projection

    @property
    def states(self) -> Array:
        """By [state, variable]."""
        return self.projection.states

    @property
    def stopped(self) -> Array:
        """By time: the chance that a run has stopped. It then keeps its state."""
        return self.probabilities @ self.projection.stopped.astype(np.float64)

    def values(self, quantity: Expr, point: int = -1) -> Array:
        """By state, at `times[point]`."""
        return values_of(quantity, self.projection, self.times[point])

    def mean(self, quantity: Expr) -> Array:
        """By time, among the runs that are not lost. That of a condition is its probability."""
        laws = enumerate(self.probabilities)
        return np.array([law @ self.values(quantity, j) / law.sum() for j, law in laws])

    def law(self, quantity: Expr, point: int = -1) -> Law:
        """At `times[point]`."""
        return marginal(self.values(quantity, point), self.probabilities[point])

    def law_at_stop(self, quantity: Expr, point: int = -1) -> Law:
        """In the runs that have stopped by `times[point]`. It adds up to `stopped[point]`."""
        stopped = self.projection.stopped
        return marginal(self.values(quantity)[stopped], self.probabilities[point, stopped])


def solve(
    network: Network,
    times: Sequence[float],
    tolerance: float = TOLERANCE,
    most_states: int = MOST_STATES // 4,
    seconds: float = math.inf,
) -> Solution:
    """The whole law at each of the `times`. No more than `tolerance` is lost by the last."""
    evolution = begin(network, times, tolerance, most_states, seconds)
    snapshots = [
        (each.projection.numbers, each.probabilities, each.lost, each.error)
        for each in evolution.through(times)
    ]
    whole = Projection(evolution.space, evolution.visited)
    laws = np.array([whole.vector(numbers, law)[:-1] for numbers, law, *_ in snapshots])
    lost, errors = np.array([each[2:] for each in snapshots]).T
    network, warnings = evolution.space.network, tuple(evolution.warnings)
    return Solution(network, tuple(map(float, times)), whole, laws, lost, errors, warnings)


def begin(
    network: Network,
    times: Sequence[float],
    tolerance: float = TOLERANCE,
    most_states: int = MOST_STATES,
    seconds: float = math.inf,
    on_progress: Callable[[float], None] | None = None,
) -> Evolution:
    """For a caller that takes the laws one by one, and so needs the memory of one."""
    if not (len(times) and times[0] >= 0 and all(a < b for a, b in pairwise((*times, math.inf)))):
        raise InputError("The master equation needs finite times that increase, from 0 or later.")
    if not LEAST_TOLERANCE <= tolerance < 1:
        raise InputError(f"The master equation needs a tolerance from {LEAST_TOLERANCE:g} to 1.")
    limits = Limits(float(times[-1]), most_states, seconds, on_progress)
    return Evolution(as_markov_chain(network), tolerance, limits)


def values_of(quantity: Expr, projection: Projection, time: float) -> Array:
    network = projection.space.network
    if "draw" in quantity.kinds or ("time" in quantity.kinds and network.stop is not None):
        raise refusal(
            "a recorded quantity that holds a draw, or reads the time beside --stop",
            "--select others",
        )
    return in_states([quantity], network, projection.states, time)[:, 0]


def marginal(values: Array, probabilities: Array) -> Law:
    distinct, places = np.unique(values, return_inverse=True)
    return Law(distinct, np.bincount(places, probabilities).astype(np.float64))
