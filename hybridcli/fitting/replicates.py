"""Data sets like the measured one, drawn from the fitted model."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from time import monotonic

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import Check
from hybridcli.ensemble.propagator import propagator_for
from hybridcli.ensemble.workers import Workers
from hybridcli.errors import InputError
from hybridcli.fitting.data import Array, Indices
from hybridcli.fitting.likelihoods import Chosen
from hybridcli.fitting.problem import Problem

_RUNS_PER_TASK, _RUNS_FOR_BLAME = 1000, 10_000
_MOST_WORK = 1e7  # firings in a run, since one in which counts explode would never end


def replicates(
    chosen: Chosen, workers: Workers, candidates: Array, seed: list[int], deadline: float
) -> Array:
    """[replicate, row, column]: one for each candidate, unless a run fails or the time is up."""
    data = chosen.problem.data
    size = max(1, _RUNS_PER_TASK // len(np.unique(data.cell)))
    tasks = (
        (chosen, candidates[i : i + size], [*seed, i]) for i in range(0, len(candidates), size)
    )
    made = [np.empty((0, *data.readings.shape))]
    in_time = _raising_after(deadline)
    with suppress(TimeoutError), closing(workers.map(_replicate, tasks, in_time)) as results:
        for result in results:
            made.append(result)
            in_time()
    drawn, is_read = np.concatenate(made), ~np.isnan(data.readings)
    return np.where(is_read, drawn[np.isfinite(drawn[:, is_read]).all(axis=1)], np.nan)


def _raising_after(deadline: float) -> Callable[[], None]:
    def check() -> None:
        if monotonic() > deadline:
            raise TimeoutError

    return check


def _replicate(job: Job, task: tuple[Chosen, Array, list[int]], check: Check) -> Array:
    chosen, candidates, seed = task
    problem, random = chosen.problem, np.random.default_rng(seed)
    replicate = getattr(chosen.likelihood, "replicate", None)
    if replicate and not problem.data.has_courses:  # from the exact laws
        return np.array([replicate(candidate, random) for candidate in candidates])
    return problem.draw(random, _arguments(problem, job, candidates, random, check))


def impossible_reading(problem: Problem, job: Job) -> InputError | None:
    """For when no likelihood was above 0: the earliest that no run from the priors could give."""
    data, priors, random = problem.data, problem.priors, np.random.default_rng(0)
    count = math.ceil(_RUNS_FOR_BLAME / len(data.time))
    candidates = priors.candidates(priors.quantiles(random.random((count, len(priors)))))
    arguments = _arguments(problem, job, candidates, random, lambda _: None)
    for snapshot in sorted(data.snapshots, key=lambda each: each.time):
        runs = arguments[:, snapshot.rows].reshape(-1, arguments.shape[-1])
        for j, each in enumerate(problem.observations):
            only = np.where(np.arange(len(data.columns)) == j, snapshot.readings, np.nan)
            for i in np.sort(np.unique(only[:, j], return_index=True)[1]):
                if problem.log_density(only[i], runs).max() == -np.inf:
                    return data.mistake(
                        snapshot.rows[i],
                        f"{each.column} is {only[i, j]:g} at time {snapshot.time:g}, which "
                        f"{each.text} did not give in any of {len(runs):,} simulated cells",
                    )
    return None


def _arguments(
    problem: Problem, job: Job, candidates: Array, random: np.random.Generator, check: Check
) -> Array:
    """Those of the observations, by [candidate, row, argument], from a run for each cell."""
    outputs = [each for arguments in problem.arguments(job.network) for each in arguments]
    propagator = propagator_for(job, outputs)
    values = np.empty((len(candidates), len(problem.data.time), len(outputs)))
    alike: dict[tuple[float, ...], list[Indices]] = {}
    for course in problem.data.courses:
        alike.setdefault(tuple(course.times.tolist()), []).append(course.rows)
    for times, cells in alike.items():
        rows = np.array(cells)  # [cell, time]
        inputs = problem.inputs(candidates[:, None], problem.data.condition[rows[:, 0]])
        runs = propagator.start(
            len(candidates) * len(rows),
            times,
            int(random.integers(2**63)),
            inputs=inputs.reshape(-1, inputs.shape[-1]),
            most_work=_MOST_WORK,
            check=check,
        )
        values[:, rows] = runs.values.reshape(len(candidates), *rows.shape, -1)
    return values
