"""The likelihood where all cells follow the rate equations, and only the readings are noisy."""

import numpy as np

from hybridcli.errors import InputError
from hybridcli.fitting.data import Array
from hybridcli.fitting.problem import Problem
from hybridcli.model.block import Block
from hybridcli.model.expression import walk
from hybridcli.model.network import Network
from hybridcli.model.operations import DRAWS

_RUNS = 64  # only a hint for the number of lanes


class RateEquations:
    """A term is a row of the data. Each candidate takes one run for each condition."""

    name, is_exact, batch = "rate-equations", True, 64

    def __init__(self, problem: Problem) -> None:
        self._problem, data = problem, problem.data
        job = problem.job(method="ode", runs=_RUNS)
        if _draws(job.network):
            raise InputError(
                "The rate equations give all cells one path, but a random draw makes them differ. "
                "Use a number for it, or another --method than ode."
            )
        self._simulator = job.simulator()
        self._points = np.searchsorted(data.times, data.time)
        self.weights = np.ones(len(data.readings))

    def log_likelihood(self, candidates: Array, seed: int = 0, near: Array | None = None) -> Array:
        return np.asarray(self.log_terms(candidates).sum(axis=1))

    def log_terms(self, candidates: Array, near: Array | None = None) -> Array:
        """By [candidate, term]; -inf after the integration has failed."""
        data, values = self._problem.data, self._simulate(candidates).values
        values = values.reshape(len(candidates), len(data.conditions), *values.shape[1:])
        return self._problem.log_density(data.readings, values[:, data.condition, self._points])

    def notices(self, candidates: Array) -> list[str]:
        """About the best fit, or about samples by [sample, id]."""
        return list(self._simulate(np.atleast_2d(candidates)[: self.batch]).warnings)

    def _simulate(self, candidates: Array) -> Block:
        """The runs are by candidate, then condition."""
        data = self._problem.data
        inputs = self._problem.inputs(candidates[:, None], np.arange(len(data.conditions)))
        rows = np.ascontiguousarray(inputs.reshape(-1, inputs.shape[-1]))
        return self._simulator.simulate(0, range(len(rows)), inputs=rows, keep_going=True)


def _draws(network: Network) -> bool:
    formulas = [formula for _, formula in network.random_start]
    for event in network.events:
        formulas += [*event.values, *(result for _, result in event.assignments)]
        formulas += filter(None, [event.trigger, event.delay, event.priority])
    formulas += [change for channel in network.channels for _, change in channel.changes]
    formulas += [delay.duration for delay in network.delays]
    return any(node.op in DRAWS for node in walk(formulas))
