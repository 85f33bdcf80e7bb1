"""A quick forecast of how many states a law covers, from the spread of a few simulated runs."""

import math
import time

import numpy as np

from hybridcli.errors import HybridsimError
from hybridcli.master_equation.arrays import Array
from hybridcli.model.expression import variable
from hybridcli.model.network import Network
from hybridcli.protocols.timers import with_timers
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.simulator import Simulator

_RUNS, _TIMES, _SECONDS = 32, 8, 1.0
_REACH = 5  # in sd, beyond which a millionth of the probability lies


class _TooSlowError(Exception):
    """With the share of the time that the runs have covered."""


def estimate_states(network: Network, end: float) -> float:
    """At the time at which they are most. If runs are slow, only their start is seen."""
    try:
        try:
            values = _sample(network, end)
        except _TooSlowError as error:
            values = _sample(network, end * error.args[0] / 2)
    except (_TooSlowError, HybridsimError):
        return 0.0
    return max(_lattice_points(values[:, j]) for j in range(_TIMES))


def _sample(network: Network, end: float) -> Array:
    times = tuple(np.linspace(0, end, _TIMES + 1)[1:].tolist())
    outputs = [variable(i) for i, each in enumerate(network.variables) if each.discrete]
    options = SolverOptions(times, averaging=False, scheme="ito")
    simulator, began = Simulator(with_timers(network), options, outputs, _RUNS), []

    def watch(done: float) -> None:
        began.append(time.thread_time())
        if done < _RUNS and began[-1] - began[0] > _SECONDS:
            raise _TooSlowError(max(done / _RUNS, 1e-9))

    return simulator.simulate(0, range(_RUNS), on_progress=watch).values


def _lattice_points(sample: Array) -> float:
    """In the ellipsoid of the covariance. Each count's sd is taken given the wider ones."""
    residuals, points = sample - sample.mean(axis=0), 1.0
    ranges = np.ptp(sample, axis=0)
    for dimension in range(1, min(sample.shape[1], _RUNS // 2) + 1):
        sds = np.sqrt((residuals**2).sum(axis=0) / (_RUNS - dimension))
        if sds.max() < 0.3:
            break
        widest = residuals[:, sds.argmax()]
        residuals = residuals - np.outer(widest, widest @ residuals) / (widest @ widest)
        # The volume of a ball over that of one with a dimension less.
        chord = math.sqrt(math.pi) * math.gamma(dimension / 2 + 0.5) / math.gamma(dimension / 2 + 1)
        points *= max(1.0, chord * min(_REACH * sds.max(), 1.25 * ranges[sds.argmax()]))
    return points
