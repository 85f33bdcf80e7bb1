"""Differences of simulated runs, in pairs that share as much of their noise as pays."""

import hashlib
import math

import numpy as np

from hybridcli.errors import InputError
from hybridcli.model.block import cut
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.violations import Violation, notices_of, summed
from hybridcli.sensitivities.pairs import Pairs, Runs, Sample, simulate, simulate_pairs
from hybridcli.sensitivities.parameters import WIDEST_STEP, Interval
from hybridcli.sensitivities.question import largest_influence
from hybridcli.sensitivities.steps import Measured
from hybridcli.sensitivities.study import Study
from hybridcli.sensitivities.what_to_split import (
    channels_to_split,
    obstacle_to_splitting,
    splitting_pays,
)
from hybridcli.statistics.estimators import of_samples
from hybridcli.statistics.influence import linearised

SPLIT, COMMON = "split-coupling", "common-random-numbers"
_FEWEST_RUNS = 100
_TRIAL_SHARE = 1 / 4  # of the runs; near the best share for the wider step of an extrapolation
_PILOT_SHARE, _SMALLEST_PILOT, _LARGEST_PILOT = 1 / 64, 64, 1024  # to compare the couplings
_MOST_VALUES = 2**26  # of both sides, which are held in memory: 512 MiB
_BLOCKS_PER_THREAD, _SMALLEST_BLOCK, _LARGEST_BLOCK = 8, 256, 8192


class Sampling:
    """An `Estimator`. `wanted` is one of the two couplings, or None to choose by parameter."""

    widest_step, tolerance = WIDEST_STEP, 0.02

    def __init__(self, study: Study, wanted: str | None) -> None:
        self._study, self._settings, self._wanted = study, study.job.settings, wanted
        self._check_size()
        obstacle = obstacle_to_splitting(study.job)
        if wanted == SPLIT and obstacle:
            raise InputError(f"--estimator {SPLIT} does not go with {obstacle}; use {COMMON}")
        self.values, work = self._measure()
        self._split: tuple[int, ...] = ()
        if wanted != COMMON and not obstacle:
            (self._split,) = study.map(channels_to_split, [(study.values(), work)])
        if wanted == SPLIT and not self._split:
            raise InputError(
                f"--estimator {SPLIT} needs reactions that jump, and here they diffuse or are "
                f"averaged; use {COMMON}, or --method ssa"
            )
        self.name, self._id = COMMON, ""  # of the latest parameter
        self._trial: tuple[int, list[Pairs]] = (-1, [])  # with its seed

    def difference(self, id: str, interval: Interval, is_trial: bool) -> Measured:
        """The runs of a trial are the first of the whole. Each step has streams of its own."""
        study, runs = self._study, self._settings.runs
        if is_trial and not self._settings.tables:  # whose first rows may be unlike the rest
            runs = math.ceil(runs * _TRIAL_SHARE)
        digest = hashlib.sha256(f"{study.job.seed} {id} {interval.high!r}".encode()).digest()
        sides = tuple(study.values(id, value) for value in interval)
        task = Runs(sides, int.from_bytes(digest[:6]), range(runs), self._split)
        if id != self._id:
            self.name, self._id = self._choose(task._replace(seed=int.from_bytes(digest[-6:]))), id
        blocks = self._trial[1] if self._trial[0] == task.seed else []
        self._trial = (task.seed, blocks) if is_trial else (-1, [])
        done = sum(len(each.low.outputs) for each in blocks)
        task = task._replace(runs=range(done, runs), split=task.split * (self.name == SPLIT))
        for pairs in study.map(simulate_pairs, self._cut(task)):
            blocks.append(pairs)
            study.advance(len(pairs.low.outputs) / self._settings.runs / (1 + _TRIAL_SHARE))
        return self._compare(blocks)

    def _choose(self, task: Runs) -> str:
        if self._wanted or not task.split:
            return self._wanted or COMMON
        runs = min(max(int(self._settings.runs * _PILOT_SHARE), _SMALLEST_PILOT), _LARGEST_PILOT)
        pilots = [task._replace(runs=range(runs), split=each) for each in (task.split, ())]
        split, common = (
            (self._compare([pairs]).error, pairs.work)
            for pairs in self._study.map(simulate_pairs, pilots)
        )
        return SPLIT if splitting_pays(self._study.job, len(task.split), split, common) else COMMON

    def _compare(self, blocks: list[Pairs]) -> Measured:
        sides = Sample.joined([x.low for x in blocks]), Sample.joined([x.high for x in blocks])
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
        task = Runs((study.values(),), settings.seed or 0, range(settings.runs))
        blocks, work, violations = [], Work(), tuple[Violation, ...]()
        for batch in study.map(simulate, self._cut(task)):
            blocks.append(Sample.of(batch, bool(settings.stop)))
            work, violations = work + batch.work, summed(violations, batch.violations)
            study.say(*batch.notices)
            study.advance(len(batch.runs) / settings.runs)
        study.say(*notices_of(violations, settings.runs))
        outputs, stop_times = Sample.joined(blocks)
        rows = [
            of_samples(x, study.question.samples(x, outputs, study.times, stop_times))[:2]
            for x in study.question.statistics
        ]
        return Measured(*np.swapaxes(rows, 0, 1)), work

    def _cut(self, task: Runs) -> list[Runs]:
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
