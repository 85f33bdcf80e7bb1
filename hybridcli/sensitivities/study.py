"""What all estimators work with: the question at one point of a scan, and the workers."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.workers import Work, Workers
from hybridcli.results.contents.moments import Array
from hybridcli.sensitivities.question import Question
from hybridcli.settings import Settings

A = TypeVar("A")
T = TypeVar("T")

Values = tuple[tuple[str, float], ...]  # what a task sets, beside the settings of the workers' job


def settings_at(job: Job, values: Values) -> Settings:
    return replace(job.settings, scan={}, set={**job.settings.set, **dict(values)})


@dataclass(frozen=True)
class Study:
    """`job` is that of this point alone. The workers have that of the whole scan."""

    job: Job
    question: Question
    scanned: dict[str, float]
    workers: Workers
    say: Callable[..., None]  # takes any number of notices
    advance: Callable[[float], None]  # hears the share of one parameter's work that was just done

    @property
    def times(self) -> Array:
        return np.array(self.job.settings.output_times)

    def values(self, id: str | None = None, value: float = 0.0) -> Values:
        return tuple((self.scanned | ({id: value} if id else {})).items())

    def map(self, work: Work[A, T], tasks: Iterable[A]) -> Iterator[T]:
        with closing(self.workers.map(work, tasks, lambda: self.advance(0))) as results:
            yield from results
