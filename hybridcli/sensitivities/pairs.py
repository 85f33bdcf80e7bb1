"""The tasks of threads and workers that simulate runs, singly or in pairs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.job import Job, network_for, solver_options
from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.ensemble.pool import Check
from hybridcli.model.collector import collector_paused
from hybridcli.model.network import Network
from hybridcli.protocols.run_inputs import RunInputs
from hybridcli.results.contents.batch import Batch, Work
from hybridcli.results.contents.moments import Array
from hybridcli.sensitivities.split_coupling import Version, coupled
from hybridcli.sensitivities.study import Values, settings_at
from hybridcli.solvers.simulator import Simulator


class Runs(NamedTuple):
    """A task: the same runs at one set of values, or at two."""

    sides: tuple[Values, ...]
    seed: int
    runs: range
    split: tuple[int, ...] = ()  # the channels; with none, the sides share only their streams


class Sample(NamedTuple):
    """Of one side."""

    outputs: Array  # [run, time, id]
    stop_times: Array  # [run], NaN for a run that has not stopped

    @classmethod
    def of(cls, batch: Batch, has_stop: bool) -> "Sample":
        unstopped = np.full(len(batch.runs), np.nan)
        return cls(batch.values, batch.per_run[:, -1] if has_stop else unstopped)

    @classmethod
    def joined(cls, blocks: Sequence["Sample"]) -> "Sample":
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))


class Pairs(NamedTuple):
    """A block of them."""

    low: Sample
    high: Sample
    work: Work


@lru_cache(maxsize=4)
def job_at(job: Job, values: Values, seed: int = 0) -> Job:
    return Job(job.model, replace(settings_at(job, values), seed=seed))


def simulate(job: Job, task: Runs, check: Check, side: int = 0) -> Batch:
    return job_at(job, task.sides[side], task.seed).batch(0, task.runs, check)


def simulate_pairs(job: Job, task: Runs, check: Check) -> Pairs:
    has_stop = bool(job.settings.stop)
    if not task.split:
        low, high = (simulate(job, task, check, side) for side in (0, 1))
        return Pairs(Sample.of(low, has_stop), Sample.of(high, has_stop), low.work + high.work)
    with SET_UP:
        simulator, network, inputs = _doubled(job, task.sides, task.split)
    rows = inputs.rows(network, task.runs) if inputs else None
    block = simulator.simulate(task.seed, task.runs, on_progress=check, inputs=rows)

    def sample(values: Array) -> Sample:
        if not has_stop:
            return Sample(values, np.full(len(values), np.nan))
        timers = values[:, -1, -1]
        stop_times = np.where(timers < 0, np.nan, timers + job.settings.start_time)
        return Sample(values[:, :, :-1], stop_times)

    first, second = map(sample, np.split(block.values, 2, axis=2))
    return Pairs(first, second, Work(int(block.jumps.sum()), steps=int(block.steps.sum())))


@lru_cache(maxsize=2)
def _doubled(
    job: Job, sides: tuple[Values, ...], split: tuple[int, ...]
) -> tuple[Simulator, Network, RunInputs | None]:
    """With one of its copies, and what gives that its inputs."""
    cache, versions = cache_of(job.model), []
    for values in sides:
        settings = settings_at(job, values)
        network = network_for(job.model, settings)
        shown = (network.observables[id] for id in job.provenance.variables)
        versions.append(Version(network, [getattr(x, settings.quantity) for x in shown]))
    with collector_paused():
        both, outputs = coupled(versions[0], versions[1], split)
        simulator = Simulator(both, solver_options(settings), outputs, cache=cache.kernels)
    return simulator, network, cache.networks.inputs(settings) if settings.tables else None
