"""What is to be fitted to what, and what a likelihood and a sampler must offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.errors import InputError
from hybridcli.fitting.data import Array, Data
from hybridcli.fitting.observation import Observation
from hybridcli.fitting.priors import Priors
from hybridcli.model.expression import Expr
from hybridcli.model.network import Network
from hybridcli.sbml import Model
from hybridcli.settings import Settings
from hybridcli.settings.run_table import RunTable

Say = Callable[[str], None]


class ImpossibleDataError(InputError):
    """The likelihood is 0 wherever it was tried."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Plain data, which a worker can be sent. A candidate has a value for each of the `priors`."""

    model: Model
    # Their `times` are the data's. They define and select the arguments of the observations, in
    # order, and give no value to an estimated parameter or a condition.
    settings: Settings
    priors: Priors
    data: Data
    observations: tuple[Observation, ...]  # one for each of the data's columns
    start: Array  # a candidate: the model's own values, where the priors allow them
    of_observations: tuple[str, ...] = ()  # the estimated ids that nothing but an observation knows

    @property
    def input_ids(self) -> tuple[str, ...]:
        return (*self.priors.ids, *self.data.condition_ids)

    def inputs(self, candidates: Array, conditions: Any = 0) -> Array:
        """[..., input id], from candidates [..., id] and indices of conditions that broadcast."""
        parts = candidates, self.data.conditions[conditions]
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in parts], axis=-1)

    def job(self, **changes: Any) -> Job:
        """One whose runs each take a row of `inputs`, as `captured(j)` in `random_start`.

        `job.simulator().simulate(seed, runs, inputs=rows)` gives the observations' arguments at
        the data's times. `changes` are to the settings, as in method="ssa".
        """
        typical = self.inputs(self.start, np.arange(len(self.data.conditions)))
        lowest = np.minimum(typical.min(axis=0), 0)
        lowest[: len(self.priors)] = [0 if x.is_logarithmic else -1 for x in self.priors]
        median = np.median(typical, axis=0)
        # A table tells set-up the typical value of each input, and whether it may be negative.
        table = RunTable(self.input_ids, np.array([lowest, median, median]))
        return Job(
            self.model, replace(self.settings, **{"runs": 1000, **changes}, parameters=table)
        )

    def arguments(self, network: Network) -> list[list[Expr]]:
        """Of each observation."""
        quantity = self.settings.quantity
        return [
            [getattr(network.observables[id], quantity) for id in each.arguments]
            for each in self.observations
        ]

    def log_density(self, readings: Array, outputs: Array) -> Array:
        """Of readings [..., column], given what `job` records [..., argument]. They broadcast."""
        return np.asarray(
            sum(
                each.log_density(readings[..., j], *arguments)
                for j, (each, arguments) in enumerate(self._with_arguments(outputs))
            )
        )

    def draw(self, random: np.random.Generator, outputs: Array) -> Array:
        """Readings [..., column], given what `job` records [..., argument]."""
        drawn = [each.draw(random, *arguments) for each, arguments in self._with_arguments(outputs)]
        return np.stack(drawn, axis=-1)

    def _with_arguments(self, outputs: Array) -> list[tuple[Observation, list[Array]]]:
        columns = iter(np.moveaxis(outputs, -1, 0))
        return [(each, [next(columns) for _ in each.arguments]) for each in self.observations]


class Likelihood(Protocol):
    """Built as `Class(problem)`, here and on each worker. Threads share one.

    That raises an `InputError` with the reason if it does not suit the problem.
    """

    name: str  # as --likelihood takes it
    is_exact: bool  # rather than an estimate that depends on the seed

    def log_likelihood(self, candidates: Array, seed: int) -> Array:
        """For each of candidates [n, id]: -inf where the data are impossible, and never NaN."""
        ...


# Calls a top-level `function(likelihood, argument, check)` for each argument, on the threads or
# workers, and gives the results in order. `check()` raises once the fit is cancelled.
Spread = Callable[[Callable[[Any, Any, Callable[[], None]], Any], Sequence[Any]], list[Any]]


class Sampler(Protocol):
    """Built as `Class(problem, seed)`. It finds the best fit, warms up, and then samples."""

    @property
    def phase(self) -> Literal["search", "warm-up", "sampling"]: ...

    @property
    def best(self) -> Array:
        """The best candidate so far."""

    @property
    def log_likelihood(self) -> float:
        """At `best`."""

    @property
    def log_likelihood_error(self) -> float: ...

    @property
    def draws(self) -> Array:
        """The candidates that are kept, by [chain, draw, id]."""

    @property
    def log_likelihoods(self) -> Array:
        """By [chain, draw]."""

    @property
    def notices(self) -> list[str]: ...

    @property
    def facts(self) -> dict[str, Any]:
        """Plain values for the report, such as the number of particles."""

    def advance(self, spread: Spread) -> None:
        """One round, which depends on the seed and the rounds before it alone.

        Inside `spread`, the state may be taken and the round may be ended by an exception.
        """
        ...

    def state(self) -> dict[str, Any]:
        """For --resume: by name, arrays of numbers or values that JSON can hold."""
        ...

    def restore(self, state: dict[str, Any]) -> None: ...
