"""Choosing the likelihood, and working it out on threads or Dask workers."""

import pickle
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import Check
from hybridcli.ensemble.workers import Workers
from hybridcli.errors import InputError
from hybridcli.fitting.names import (
    MASTER_EQUATION,
    PARTICLE_FILTER,
    RATE_EQUATIONS,
    SIMULATED,
)
from hybridcli.fitting.problem import Likelihood, Problem, Say


class Chosen:
    """A likelihood. Sent to a worker, it is built again there, once."""

    def __init__(self, problem: Problem, name: str, is_forced: bool) -> None:
        self._packed = zlib.compress(pickle.dumps((problem, name, is_forced)))
        self.problem, self.likelihood = problem, _built(problem, name, is_forced)
        self.is_forced = is_forced

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)

    def spread(
        self,
        workers: Workers,
        meanwhile: Callable[[], None],
        function: Any,
        arguments: Sequence[Any],
    ) -> list[Any]:
        """With its first two arguments bound, it is a `Spread`."""
        meanwhile()
        return list(workers.map(_call, ((self, function, each) for each in arguments), meanwhile))


def choose(problem: Problem, name: str | None, say: Say) -> Chosen:
    """Without a name: the master equation if it is in reach, and otherwise simulation."""
    if name:
        return Chosen(problem, name, is_forced=True)
    if problem.settings.method == "ode":
        return Chosen(problem, RATE_EQUATIONS, is_forced=False)
    if problem.settings.method != "cle":
        try:
            return Chosen(problem, MASTER_EQUATION, is_forced=False)
        except InputError as error:
            say(f"The likelihood is simulated. {str(error).partition('. ')[0].rstrip('.')}.")
    return Chosen(problem, PARTICLE_FILTER if problem.data.has_courses else SIMULATED, False)


def _built(problem: Problem, name: str, is_forced: bool) -> Likelihood:
    if name == MASTER_EQUATION:
        from hybridcli.fitting.master_equation import MasterEquation

        return MasterEquation(problem, forced=is_forced)
    if name == RATE_EQUATIONS:
        from hybridcli.fitting.rate_equations import RateEquations

        return RateEquations(problem)
    if name == PARTICLE_FILTER:
        from hybridcli.fitting.particle_filter import ParticleFilter

        return ParticleFilter(problem)
    from hybridcli.fitting.simulated_snapshots import SimulatedSnapshots

    return SimulatedSnapshots(problem)


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Chosen:
    return Chosen(*pickle.loads(zlib.decompress(packed)))


def _call(_: Job, task: tuple[Chosen, Any, Any], check: Check) -> Any:
    chosen, function, argument = task
    return function(chosen.likelihood, argument, lambda *_: check(0.0))
