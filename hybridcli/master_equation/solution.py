"""The way in: a network and times in, its law at those times out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hybridcli.errors import InputError
from hybridcli.master_equation.arrays import Array, in_states
from hybridcli.master_equation.exponential import propagate
from hybridcli.master_equation.growth import projections
from hybridcli.master_equation.projection import Projection
from hybridcli.master_equation.scope import as_markov_chain, require_state_alone
from hybridcli.master_equation.state_space import StateSpace
from hybridcli.model.expression import Expr
from hybridcli.model.network import Network

_LEAST_TOLERANCE = 1e-9
_STEP_SHARE, _LEAST_STEP_TOLERANCE = 1e-3, 1e-10  # below the latter, rounding decides


class Law(NamedTuple):
    """The distribution of one quantity."""

    values: Array  # increasing
    probabilities: Array


@dataclass(frozen=True)
class Solution:
    """The probability of any set of states is at least its sum here, and at most `lost` more.

    That is a theorem about the projection. The integration in time adds about `integration_error`.
    """

    network: Network  # without the timer of a stop
    times: tuple[float, ...]
    projection: Projection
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

    def values(self, quantity: Expr) -> Array:
        """By state."""
        require_state_alone(quantity, "a recorded quantity")
        return in_states([quantity], self.network, self.states)[:, 0]

    def mean(self, quantity: Expr) -> Array:
        """By time, among the runs that are not lost. That of a condition is its probability."""
        means: Array = self.probabilities @ self.values(quantity) / self.probabilities.sum(axis=1)
        return means

    def law(self, quantity: Expr, point: int = -1) -> Law:
        """At `times[point]`."""
        return _marginal(self.values(quantity), self.probabilities[point])

    def law_at_stop(self, quantity: Expr, point: int = -1) -> Law:
        """In the runs that have stopped by `times[point]`. It adds up to `stopped[point]`."""
        stopped = self.projection.stopped
        return _marginal(self.values(quantity)[stopped], self.probabilities[point, stopped])


def solve(
    network: Network, times: Sequence[float], tolerance: float = 1e-6, most_states: int = 500_000
) -> Solution:
    """The law at `times`, on a projection that loses no more than `tolerance` by the last."""
    times = tuple(map(float, times))
    if not (times and times[0] >= 0 and all(a < b for a, b in pairwise((*times, math.inf)))):
        raise InputError("The master equation needs finite times that increase, from 0 or later.")
    if not _LEAST_TOLERANCE <= tolerance < 1:
        raise InputError(f"The master equation needs a tolerance from {_LEAST_TOLERANCE:g} to 1.")
    network = as_markov_chain(network)
    step_tolerance = max(_STEP_SHARE * tolerance, _LEAST_STEP_TOLERANCE)
    for projection in projections(StateSpace(network), times[-1], tolerance, most_states):
        laws, errors = propagate(projection.generator, projection.start, times, step_tolerance)
        errors += np.abs(laws.sum(axis=1) - 1)  # rounding, which the steps' estimates do not see
        laws = laws.clip(0, 1)
        if (lost := laws[:, -1])[-1] <= tolerance:
            warnings = _warnings(network, projection)
            return Solution(network, times, projection, laws[:, :-1], lost, errors, warnings)
    raise InputError(
        f"The master equation needs too many states: {len(projection):,} still lose a probability "
        f"of {lost[-1]:.2g}. Use fewer molecules or species, an earlier time or a larger "
        "tolerance, or simulate the model."
    )


def _marginal(values: Array, probabilities: Array) -> Law:
    distinct, places = np.unique(values, return_inverse=True)
    return Law(distinct, np.bincount(places, probabilities).astype(np.float64))


def _warnings(network: Network, projection: Projection) -> tuple[str, ...]:
    holds = in_states([check.condition for check in network.checks], network, projection.states)
    pairs = zip(network.checks, holds.T, strict=True)
    return tuple(check.warning for check, by_state in pairs if not by_state.all())
