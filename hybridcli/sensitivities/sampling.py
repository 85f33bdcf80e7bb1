"""Differences of simulated runs, in pairs that share as much of their noise as is cheap."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.job import Job, network_for, solver_options
from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.ensemble.pool import Check
from hybridcli.errors import InputError
from hybridcli.model.block import cut
from hybridcli.model.collector import collector_paused
from hybridcli.model.network import Network
from hybridcli.protocols.run_inputs import RunInputs
from hybridcli.results.contents.batch import Batch, Work
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.violations import Violation, notices_of, summed
from hybridcli.sensitivities.parameters import WIDEST_STEP, Interval
from hybridcli.sensitivities.question import largest_influence
from hybridcli.sensitivities.split_coupling import Version, coupled
from hybridcli.sensitivities.steps import Measured
from hybridcli.sensitivities.study import Study, Values, settings_at
from hybridcli.sensitivities.what_to_split import channels_to_split, obstacle_to_splitting
from hybridcli.solvers.simulator import Simulator
from hybridcli.statistics.estimators import of_samples
from hybridcli.statistics.influence import linearised

SPLIT, COMMON = "split-coupling", "common-random-numbers"
_FEWEST_RUNS = 100
_TRIAL_SHARE = 1 / 4  # of the runs; near the best share for the wider step of an extrapolation
_MOST_VALUES = 2**26  # of both sides, which are held in memory: 512 MiB
_BLOCKS_PER_THREAD, _SMALLEST_BLOCK, _LARGEST_BLOCK = 8, 256, 8192


class _Runs(NamedTuple):
    """A task: the same runs at one set of values, or at two."""

    sides: tuple[Values, ...]
    seed: int
    runs: range
    split: tuple[int, ...] = ()  # the channels; with none, the sides share only their streams


class _Sample(NamedTuple):
    """Of one side."""

    outputs: Array  # [run, time, id]
    stop_times: Array  # [run], NaN for a run that has not stopped


class Sampling:
    """An `Estimator`. `wanted` is one of the two couplings, or None to choose."""

    widest_step, tolerance = WIDEST_STEP, 0.02

    def __init__(self, study: Study, wanted: str | None) -> None:
        self._study, self._settings = study, study.job.settings
        self._check_size()
        if wanted == SPLIT and (obstacle := obstacle_to_splitting(study.job)):
            raise InputError(f"--estimator {SPLIT} does not go with {obstacle}; use {COMMON}")
        self.values, work = self._measure()
        self._split: tuple[int, ...] = ()
        if wanted != COMMON and not obstacle_to_splitting(study.job):
            (self._split,) = study.map(_choose, [(study.values(), work)])
        if wanted == SPLIT and not self._split:
            raise InputError(
                f"--estimator {SPLIT} needs reactions that jump, and here they diffuse or are "
                f"averaged; use {COMMON}, or --method ssa"
            )
        self.name = SPLIT if self._split else COMMON
        self._trial: tuple[int, list[list[_Sample]]] = (-1, [])  # with its seed

    def difference(self, id: str, interval: Interval, is_trial: bool) -> Measured:
        """The runs of a trial are the first of the whole. Each step has streams of its own."""
        study, runs = self._study, self._settings.runs
        if is_trial and not self._settings.tables:  # whose first rows may be unlike the rest
            runs = math.ceil(runs * _TRIAL_SHARE)
        seed = hashlib.sha256(f"{study.job.seed} {id} {interval.high!r}".encode()).digest()
        sides = tuple(study.values(id, value) for value in interval)
        task = _Runs(sides, int.from_bytes(seed[:6]), range(runs), self._split)
        blocks = self._trial[1] if self._trial[0] == task.seed else []
        self._trial = (-1, [])
        done = sum(len(low.outputs) for low, _ in blocks)
        for pair in study.map(_simulate_pairs, self._cut(task._replace(runs=range(done, runs)))):
            blocks.append(pair)
            study.advance(len(pair[0].outputs) / self._settings.runs / (1 + _TRIAL_SHARE))
        if is_trial:
            self._trial = task.seed, blocks
        return self._compare(*(_joined(side) for side in zip(*blocks, strict=True)))

    def _compare(self, *sides: _Sample) -> Measured:
        question, runs, rows = self._study.question, len(sides[0].outputs), []
        for statistic in question.statistics:
            (low, of_low), (high, of_high) = (
                linearised(statistic, question.samples(statistic, x, self._study.times, stops))
                for x, stops in sides
            )
            # One more pair might have come apart. That matters where few have, or none.
            unseen = np.maximum(*(largest_influence(statistic, x) for x in (of_low, of_high)))
            with np.errstate(invalid="ignore"):
                squares = ((of_high - of_low) ** 2).sum(axis=0) + unseen**2
                rows.append((high - low, np.sqrt(squares / (runs * (runs - 1)))))
        return Measured(*np.swapaxes(rows, 0, 1))

    def _measure(self) -> tuple[Measured, Work]:
        """The statistics of the runs that `run` would give for this seed."""
        study, settings = self._study, self._settings
        task = _Runs((study.values(),), settings.seed or 0, range(settings.runs))
        blocks, work, violations = [], Work(), tuple[Violation, ...]()
        for batch in study.map(_simulate, self._cut(task)):
            blocks.append(_sample_of(study.job, batch))
            work, violations = work + batch.work, summed(violations, batch.violations)
            study.say(*batch.notices)
            study.advance(len(batch.runs) / settings.runs)
        study.say(*notices_of(violations, settings.runs))
        outputs, stop_times = _joined(blocks)
        rows = [
            of_samples(x, study.question.samples(x, outputs, study.times, stop_times))[:2]
            for x in study.question.statistics
        ]
        return Measured(*np.swapaxes(rows, 0, 1)), work

    def _cut(self, task: _Runs) -> list[_Runs]:
        even = math.ceil(len(task.runs) / self._study.workers.threads)
        size = max(min(even, _SMALLEST_BLOCK), min(even // _BLOCKS_PER_THREAD, _LARGEST_BLOCK), 1)
        return [task._replace(runs=block) for block in cut(task.runs, size)]

    def _check_size(self) -> None:
        runs, times = self._settings.runs, self._settings.time_count
        if runs < _FEWEST_RUNS:
            raise InputError(f"--runs: errors need {_FEWEST_RUNS} runs or more; got {runs}")
        if 2 * runs * times * (ids := len(self._study.job.provenance.variables)) > _MOST_VALUES:
            raise InputError(
                f"{runs:,} pairs of runs, at {times:,} times and of {ids:,} variables, are over "
                f"the limit of {_MOST_VALUES:,} values; ask for fewer with --runs, --at or --of"
            )


def _joined(blocks: Sequence[_Sample]) -> _Sample:
    return _Sample(*map(np.concatenate, zip(*blocks, strict=True)))


def _sample_of(job: Job, batch: Batch) -> _Sample:
    unstopped = np.full(len(batch.runs), np.nan)
    return _Sample(batch.values, batch.per_run[:, -1] if job.settings.stop else unstopped)


# The rest runs on threads or workers.


@lru_cache(maxsize=4)
def _job_at(job: Job, values: Values, seed: int) -> Job:
    return Job(job.model, replace(settings_at(job, values), seed=seed))


def _choose(job: Job, task: tuple[Values, Work], check: Check) -> tuple[int, ...]:
    values, work = task
    return channels_to_split(_job_at(job, values, 0), work, check)


def _simulate(job: Job, task: _Runs, check: Check, side: int = 0) -> Batch:
    return _job_at(job, task.sides[side], task.seed).batch(0, task.runs, check)


def _simulate_pairs(job: Job, task: _Runs, check: Check) -> list[_Sample]:
    if not task.split:
        return [_sample_of(job, _simulate(job, task, check, side)) for side in (0, 1)]
    with SET_UP:
        simulator, network, inputs = _doubled(job, task.sides, task.split)
    rows = inputs.rows(network, task.runs) if inputs else None
    values = simulator.simulate(task.seed, task.runs, on_progress=check, inputs=rows).values
    if not job.settings.stop:
        return [_Sample(x, np.full(len(x), np.nan)) for x in np.split(values, 2, axis=2)]
    start = job.settings.start_time
    return [
        _Sample(x[:, :, :-1], np.where(x[:, -1, -1] < 0, np.nan, x[:, -1, -1] + start))
        for x in np.split(values, 2, axis=2)
    ]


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
