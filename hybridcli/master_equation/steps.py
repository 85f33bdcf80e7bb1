"""One step of the law on a fixed projection: with constant rates, or with rates that move."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from hybridcli.errors import SimulationError
from hybridcli.master_equation.arrays import Array
from hybridcli.master_equation.projection import Projection

_SAMPLED = 8  # the occupation only ranks the exits, so it is taken at every so many jumps
_TRUNCATED = 1e-3  # of the allowed loss
_RTOL, _ATOL = 1e-8, 1e-12
_STIFF = 100  # jumps in a step, times the root of the cross-section


class Step(NamedTuple):
    law: Array  # its sink holds what is lost
    firings: Array  # by [state, channel], roughly
    error: float = 0.0  # of the integration, in the 1-norm


class Uniformisation:
    """Jensen's method (1953): a Poisson number of jumps, all at the fastest rate.

    It only adds positive numbers, so the smallest probabilities keep their relative accuracy.
    """

    def __init__(self, projection: Projection) -> None:
        self.projection, self._rate = projection, projection.fastest_rate or 1.0
        shares = projection.rates / self._rate
        self._jump = projection.matrix(shares, np.maximum(1 - shares.sum(axis=1), 0))
        self._jump.eliminate_zeros()
        if (projection.space.chances < 1).any():  # most sizes of a burst lead to the sink
            self._jump.sum_duplicates()

    def step(self, law: Array, duration: float, allowed: float, note: Callable[[], None]) -> Step:
        """It gives up as soon as far more than is `allowed` has been lost."""
        weights, beyond = _poisson_weights(self._rate * duration, allowed * _TRUNCATED)
        result, occupation = np.zeros(len(law)), np.zeros(len(law))
        lost, reaching = 0.0, np.cumsum(weights[::-1])[::-1]
        result[-1] = beyond * law.sum()
        for jumps, weight in enumerate(weights):
            lost += law[-1]
            if weight:
                result[:-1] += weight * law[:-1]
                result[-1] += weight * lost
            if jumps < _SAMPLED or jumps % _SAMPLED == 0:
                occupation += reaching[jumps] * (1 if jumps < _SAMPLED else _SAMPLED) * law
                note()
                if lost * reaching[jumps] > math.sqrt(allowed):
                    result[-1] = math.inf
                    break
            law = self._jump @ law
        return Step(result, self.projection.rates * (occupation[:-1, None] / self._rate))


def _poisson_weights(mean: float, neglected: float) -> tuple[Array, float]:
    """From zero, and the chance of the counts that are left out at either end."""
    depth = -math.log(neglected)
    counts = np.arange(math.ceil(mean + math.sqrt(2 * mean * depth) + depth) + 1)
    weights = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    beyond = special.pdtrc(counts[-1], mean)
    weights *= (1 - beyond) / weights.sum()  # the logarithms have cost them some digits
    is_kept = weights > neglected / len(weights)
    return np.trim_zeros(weights * is_kept, "b"), float(weights[~is_kept].sum() + beyond)


def integrate(
    projection: Projection, law: Array, start: float, end: float, note: Callable[[], None]
) -> Step:
    """Where rates move smoothly: by SciPy's DOP853, or by its Radau IIA if the step is stiff."""
    from scipy.integrate import DOP853, Radau

    last = math.nextafter(end, start)  # at the end itself a rate may have jumped
    stacked = _by_channel(projection)

    def rates(time: float) -> Array:
        return projection.rates_at(min(time, last))

    def slope(time: float, vector: Array) -> Array:
        change: Array = stacked @ (rates(time).T * vector[:-1]).ravel()
        return change

    def generator(time: float, _: Array) -> sparse.csc_array:
        now = rates(time)
        return sparse.csc_array(projection.matrix(now, -now.sum(axis=1)).tocoo())

    fastest = max(rates(time).sum(axis=1).max() for time in np.linspace(start, end, 3))
    is_stiff = fastest * (end - start) > _STIFF * math.sqrt(projection.cross_section)
    method, options = (Radau, {"jac": generator}) if is_stiff else (DOP853, {})
    solver = method(slope, start, law, end, rtol=_RTOL, atol=_ATOL, **options)
    firings, error = np.zeros_like(projection.rates), 0.0
    while solver.status == "running":
        before, earlier = solver.t, np.abs(solver.y[:-1])
        if solver.step():
            raise SimulationError(
                f"The master equation could not be integrated beyond t = {solver.t:g}. "
                "Simulate the model with `hybridsim run`."
            )
        occupation = (earlier + np.abs(solver.y[:-1])) * (solver.t - before) / 2
        firings += (rates(before) + rates(solver.t)) / 2 * occupation[:, None]
        error += _RTOL + _ATOL * len(law)
        note()
    return Step(solver.y.clip(0), firings, error)


def _by_channel(projection: Projection) -> sparse.csr_array:
    """From the firings per unit time by [channel, state] to the change of the law."""
    blocks = [
        projection.matrix(np.broadcast_to(unit, projection.rates.shape), -1.0)[:, :-1]
        for unit in np.eye(projection.rates.shape[1])
    ]
    for block in blocks:
        block.eliminate_zeros()
    return sparse.csr_array(sparse.hstack(blocks))
