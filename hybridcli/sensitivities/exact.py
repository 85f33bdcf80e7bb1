"""Differences without sampling: of the master equation's laws, and of the rate equations."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.job import Job, network_for, solver_options
from hybridcli.ensemble.pool import Check
from hybridcli.errors import InputError
from hybridcli.master_equation.limits import MOST_STATES
from hybridcli.master_equation.solution import begin, values_of
from hybridcli.results.contents.moments import Array
from hybridcli.sensitivities.pairs import Sample
from hybridcli.sensitivities.parameters import Interval
from hybridcli.sensitivities.question import Question, largest_influence
from hybridcli.sensitivities.steps import Measured
from hybridcli.sensitivities.study import Study, Values, settings_at
from hybridcli.solvers.error_limits import DEFAULT_RTOL
from hybridcli.statistics.estimators import of_law
from hybridcli.statistics.influence import linearised

# A network within these limits is solved in about a second. They count work, not time, so that a
# busy machine makes the same choice.
_FEW_STATES, _FEW_ROUNDS = 5000, 5000
_LOSS, _LOSS_FOR_TAILS = 1e-12, 1e-30
_ROUNDING, _RESOLVED = 1e-13, 1e-6  # relative
_LOOSER = 10


class _Exact:
    """An `Estimator` whose errors are numerical. They are small, and so can the step be."""

    widest_step, tolerance = 0.02, 0.002

    def __init__(self, difference: Callable[[str, Interval], Measured]) -> None:
        self._difference = lru_cache(maxsize=1)(difference)

    def difference(self, id: str, interval: Interval, is_trial: bool) -> Measured:
        return self._difference(id, interval)


class _Solving(NamedTuple):
    """A task."""

    values: Values
    statistics: tuple[str, ...]
    loss: float
    only_if_cheap: bool = False


class _Solved(NamedTuple):
    """By [statistic, time]."""

    shown: Array
    smooth: Array  # the same, but for quantiles
    error: Array
    warnings: tuple[str, ...]


class MasterEquation(_Exact):
    """Raises `InputError` if the model is out of its scope or too large."""

    name = "master-equation"

    def __init__(self, study: Study, only_if_cheap: bool) -> None:
        if study.question.reads_stop_time:
            raise InputError(
                "The master equation gives no statistics of stop_time. Use another --estimator."
            )
        super().__init__(self._solve_both)
        self._study = study
        texts = tuple(each.text for each in study.question.statistics)
        self._task = _Solving(study.values(), texts, _LOSS)
        (found,) = study.map(_solve, [self._task._replace(only_if_cheap=only_if_cheap)])
        if (found.error > _RESOLVED * np.abs(found.shown)).any():  # as for a rare event
            deeper = self._task._replace(loss=_LOSS_FOR_TAILS)
            with suppress(InputError):
                (found,) = study.map(_solve, [deeper._replace(only_if_cheap=only_if_cheap)])
                self._task = deeper
        self.values = Measured(found.shown, found.error)
        study.say(*found.warnings)

    def _solve_both(self, id: str, interval: Interval) -> Measured:
        tasks = [self._task._replace(values=self._study.values(id, x)) for x in interval]
        low, high = self._study.map(_solve, tasks)
        return Measured(high.smooth - low.smooth, high.error + low.error)


def _solve(job: Job, task: _Solving, check: Check) -> _Solved:
    settings, question = settings_at(job, task.values), Question(job, task.statistics)
    network, elapsed = network_for(job.model, settings), solver_options(settings).times
    rounds = itertools.count()

    def watch(reached: float) -> None:
        check(0)
        if task.only_if_cheap and next(rounds) > _FEW_ROUNDS:
            raise InputError("The master equation is slow.")

    most = _FEW_STATES if task.only_if_cheap else MOST_STATES
    evolution = begin(network, elapsed, task.loss, most, on_progress=watch)
    found = np.empty((3, len(question.statistics), len(elapsed)))
    for j, law in enumerate(evolution.through(elapsed)):
        occurs, time = law.probabilities > 0, np.array(settings.output_times[j : j + 1])
        chances = law.probabilities[occurs, None]
        outputs = np.empty((len(chances), 1, len(question.recorded)))
        for i, output in enumerate(question.outputs(network)):
            outputs[:, 0, i] = values_of(output, law.projection, law.time)[occurs]
        for i, statistic in enumerate(question.statistics):
            samples = question.samples(statistic, outputs, time)
            value, influence = linearised(statistic, samples, chances)
            error = (law.lost + law.error) * largest_influence(statistic, influence)
            error += _ROUNDING * (np.abs(value) + chances[:, 0] @ np.abs(influence))
            found[:, i, j] = np.concatenate([of_law(statistic, samples, chances), value, error])
    return _Solved(found[0], found[1], found[2], tuple(evolution.warnings))


class RateEquations(_Exact):
    """The error of a result is the tolerance, and its distance from that of a looser one."""

    name = "rate-equations"

    def __init__(self, study: Study) -> None:
        if noisy := [x.text for x in study.question.statistics if x.kind != "mean"]:
            raise InputError(
                f"--method ode has no noise, and so no {noisy[0]}. Ask for a mean, or use another "
                "--method."
            )
        super().__init__(self._integrate_both)
        self._study = study
        (found,) = self._integrated([study.values()], study.say)
        self.values = self._with_error(*found)

    def _integrate_both(self, id: str, interval: Interval) -> Measured:
        low, high = self._integrated([self._study.values(id, x) for x in interval])
        value, error = self._with_error(*(high - low))
        return Measured(value, error + _ROUNDING * np.abs(high[0]))

    def _with_error(self, tight: Array, loose: Array) -> Measured:
        return Measured(tight, np.abs(tight - loose) + _rtol(self._study.job) * np.abs(tight))

    def _integrated(self, points: list[Values], say: Callable[..., None] | None = None) -> Array:
        """[point, tolerance, statistic, time]."""
        study, found = self._study, []
        for outputs, stop_times, notices in study.map(_integrate, points):
            if say:
                say(*notices)
            at = outputs, study.times, stop_times
            found.append([study.question.samples(x, *at)[0] for x in study.question.statistics])
        return np.swapaxes(found, 1, 2)


def _rtol(job: Job) -> float:
    return job.settings.rtol or DEFAULT_RTOL["ode"]


def _integrate(job: Job, values: Values, check: Check) -> tuple[Array, Array, tuple[str, ...]]:
    """The two tolerances stand for two runs."""
    own, samples = settings_at(job, values), list[Sample]()
    for factor in (_LOOSER, 1):
        settings = replace(own, rtol=_rtol(job) * factor, atol=own.atol and own.atol * factor)
        batch = Job(job.model, settings).batch(0, range(1), check)
        samples.insert(0, Sample.of(batch, bool(own.stop)))
    return *Sample.joined(samples), batch.notices
