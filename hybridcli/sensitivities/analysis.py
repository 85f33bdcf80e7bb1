"""From a job and a question to the ranked rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.workers import Workers
from hybridcli.errors import InputError
from hybridcli.model.expression import walk
from hybridcli.sbml.names import listing
from hybridcli.sensitivities.exact import MasterEquation, RateEquations
from hybridcli.sensitivities.parameters import (
    NoDerivativeError,
    Perturbation,
    constants_of_rates,
)
from hybridcli.sensitivities.question import Question, reads_stop_time
from hybridcli.sensitivities.rows import Row, ranked
from hybridcli.sensitivities.sampling import Sampling
from hybridcli.sensitivities.steps import Derivative, Estimator, differentiate
from hybridcli.sensitivities.study import Study, settings_at
from hybridcli.statistics.vocabulary import Statistic


def is_deterministic(job: Job) -> bool:
    """The rate equations too are random if a protocol draws or lists values."""
    network = job.network
    assigned = [x for event in network.events for x in (*event.values, event.delay) if x]
    draws = any("draw" in node.kinds for node in walk(assigned))
    return not (network.stochastic or network.random_start or draws)


class Analysis:
    """Of each point of the job's scan. `wrt` has ids, or is empty for the constants of rates."""

    def __init__(
        self,
        job: Job,
        question: Question,
        wrt: Sequence[str],
        say: Callable[..., None],
        on_progress: Callable[[float, int], None],
    ) -> None:
        self._question, self._say, self._on_progress = question, say, on_progress
        self._job, self._points = job, []
        for point in range(job.settings.scan_size):
            with job.naming_point(point):
                scanned = job.settings.scan_point(point)
                own = Job(job.model, settings_at(job, tuple(scanned.items())))
                self._points.append((own, scanned, self._perturbations(own, wrt)))
        # The statistics themselves count as one more parameter.
        self._total = sum(len(each) + 1 for *_, each in self._points)
        self._done, self._share = 0, 0.0

    def rows(self, workers: Workers, wanted: str | None, at: Sequence[float]) -> list[Row]:
        """`wanted` names an estimator. `at` are those of the job's times that get rows."""
        rows = []
        for point, (job, scanned, perturbations) in enumerate(self._points):
            study = Study(job, self._question, scanned, workers, self._say, self._advance)
            with self._job.naming_point(point):
                rows += ranked(self._rows_of(study, _estimator(study, wanted), perturbations, at))
        return rows

    def _perturbations(self, job: Job, wrt: Sequence[str]) -> list[Perturbation]:
        if wrt:
            return [Perturbation(job, self._question, id) for id in wrt]
        found, left_out = [], dict[str, list[str]]()
        for id in constants_of_rates(job):
            try:
                found.append(Perturbation(job, self._question, id))
            except NoDerivativeError as error:
                left_out.setdefault(error.reason, []).append(id)
        self._say(
            *(
                f"there is no row for a constant that {why}: {listing(ids)}"
                for why, ids in left_out.items()
            )
        )
        if not found:
            raise InputError("no rate reads a constant that has a derivative; name one with --wrt")
        return found

    def _rows_of(
        self,
        study: Study,
        estimator: Estimator,
        perturbations: list[Perturbation],
        at: Sequence[float],
    ) -> Iterator[Row]:
        self._finish_one()
        question, times, values = self._question, study.times.tolist(), estimator.values
        if not np.isfinite(values.value).any():
            raise InputError(_why_undefined(question.statistics[0], times[-1]))
        for perturbation in perturbations:
            found = differentiate(estimator, perturbation)
            self._say(*_notices_on_the_step(perturbation, found, question))
            disagrees = found.disagrees & (not perturbation.is_one_molecule(found.interval))
            step = float(f"{found.interval.high - perturbation.value:.12g}")
            for i, statistic in enumerate(question.statistics):
                for time in at if question.varies_in_time(statistic) else times[-1:]:
                    cell = i, times.index(time)
                    numbers = np.array([x[cell] for x in (*values, *found.measured)])
                    numbers[~np.isfinite(numbers) | ~np.isfinite(numbers[0])] = np.nan
                    value, value_error, derivative, error = numbers.tolist()
                    row = Row(
                        *(statistic.text, perturbation.id, time, perturbation.value),
                        *(value, value_error, derivative, error, step, not disagrees[cell]),
                        *(estimator.name, study.scanned),
                    )
                    self._say(*_notices_on(row, statistic, times[-1]))
                    yield row
            self._finish_one()

    def _advance(self, share: float) -> None:
        self._share = min(self._share + share, 0.99)  # a step may have to be repeated
        self._on_progress(self._done + self._share, self._total)

    def _finish_one(self) -> None:
        self._done, self._share = self._done + 1, 0.0
        self._advance(0)


def _estimator(study: Study, wanted: str | None) -> Estimator:
    if wanted == MasterEquation.name:
        return MasterEquation(study, only_if_cheap=False)
    if not wanted and is_deterministic(study.job):
        return RateEquations(study)
    if not (wanted or study.job.settings.is_given("method")):
        with suppress(InputError):
            return MasterEquation(study, only_if_cheap=True)
    return Sampling(study, wanted)


def _notices_on_the_step(
    perturbation: Perturbation, found: Derivative, question: Question
) -> Iterator[str]:
    doubted = [
        x.text for x, row in zip(question.statistics, found.disagrees, strict=True) if row.any()
    ]
    if not doubted:
        return
    id, (low, high) = perturbation.id, found.interval
    if perturbation.is_one_molecule(found.interval):
        yield (
            f"{id} moves by whole molecules, and too few for a smooth derivative; its rows are the "
            f"slope from {id} = {low:.6g} to {high:.6g}"
        )
        return
    yield (
        f"the steps disagree for {listing(doubted)} by {id}, even from {low:.6g} to {high:.6g}, "
        "so do not rely on that derivative; the statistic may jump there"
    )


def _why_undefined(statistic: Statistic, end: float) -> str:
    if not reads_stop_time(statistic):
        return (
            f"{statistic.text} is nan where it is undefined, as is the cv of a count that stays 0"
        )
    return (
        f"{statistic.text} is nan where it is undefined, or depends on runs that had not stopped "
        f"by t = {end:.12g}. Give a later --t-end, or ask about min(stop_time, {end:.12g})."
    )


def _notices_on(row: Row, statistic: Statistic, end: float) -> Iterator[str]:
    if math.isnan(row.derivative):
        yield _why_undefined(statistic, end)
    elif row.value == 0:
        yield f"{row.of} has no elasticity where it is 0; see its derivative"
    elif statistic.kind == "quantile" and row.value.is_integer():
        yield (
            f"{row.of} moves in whole steps, so its derivative is that of the quantile "
            "interpolated between them"
        )
