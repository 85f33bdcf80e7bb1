"""The likelihood of time courses, by the bootstrap filter of Gordon, Salmond and Smith (1993).

Each cell of each candidate has a filter of its own, and all go through the kernel together.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from hybridcli.fitting.data import Array, Course, Indices
from hybridcli.fitting.problem import Problem
from hybridcli.fitting.simulated_likelihood import SimulatedLikelihood, Task, near_misses


class ParticleFilter(SimulatedLikelihood):
    name = "particle-filter"
    fewest_particles = 16

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        by_times = defaultdict(list)
        for course in problem.data.courses:
            by_times[tuple(course.times)].append(course)
        self._cohorts = list(by_times.values())

    @property
    def runs_per_particle(self) -> float:
        return sum(map(len, self._cohorts))

    def _weigh(self, task: Task) -> None:
        for cohort in self._cohorts:
            self._filter(task, cohort)

    def _filter(self, task: Task, cohort: list[Course]) -> None:
        """For cells that share their times. Runs are by [candidate, cell, particle]."""
        conditions, _, readings, rows = (np.array(each) for each in zip(*cohort, strict=True))
        particles, which = task.effort.particles, np.flatnonzero(task.possible)
        inputs = self.problem.inputs(task.candidates[which, None], conditions)
        runs: Any = inputs.reshape(-1, inputs.shape[-1]).repeat(particles, axis=0)
        for i, time in enumerate(cohort[0].times):
            if not len(which):
                return
            shape = len(which), len(cohort), particles
            found = self._advance(task, runs, which.repeat(len(cohort) * particles), time)
            logs = self._log_weights(task, readings[:, i, None], found.values.reshape(*shape, -1))
            logs[found.failed.reshape(shape)] = -np.inf
            tops = logs.max(axis=2)
            is_possible = (tops > -np.inf).all(axis=1)
            weights = np.exp(logs - np.where(tops > -np.inf, tops, 0)[..., None])
            support, work = weights.sum(axis=2), np.zeros(len(which))
            if is_possible.any():
                firsts = np.arange(0, logs.size, particles).reshape(tops.shape)[is_possible]
                kept = systematic_resampling(weights[is_possible], task.random, particles)
                kept += firsts[..., None]
                work[is_possible] = found.work[kept].max(axis=(1, 2))
                runs = found.states.take(kept.ravel())
            task.add(which, tops + np.log(support / particles), work, support, rows[:, i])
            which = which[is_possible]

    def _log_weights(self, task: Task, readings: Array, outputs: Array) -> Array:
        logs = self.problem.log_density(readings, outputs)
        if task.effort.is_lenient:
            # Drawing is slow, and changes little where a particle fits the readings.
            is_lost = logs.max(axis=2) < near_misses(task, readings, readings, self._spreads)[:, 0]
            if is_lost.any():
                drawn = self._drawn(task, outputs[is_lost])
                misses = near_misses(task, readings[is_lost.nonzero()[1]], *drawn)
                logs[is_lost] = np.logaddexp(logs[is_lost], misses)
        return logs


def systematic_resampling(weights: Array, random: np.random.Generator, count: int) -> Indices:
    """`count` indices into the last axis, for each row of weights (Kitagawa 1996)."""
    sums, rows = weights.cumsum(axis=-1), weights.shape[:-1]
    ends = np.floor(sums / sums[..., -1:] * count + random.random((*rows, 1)))
    copies = np.diff(np.minimum(ends, count).astype(np.intp), axis=-1, prepend=0)
    positions = np.broadcast_to(np.arange(weights.shape[-1]), weights.shape)
    return positions.ravel().repeat(copies.ravel()).reshape(*rows, count)
