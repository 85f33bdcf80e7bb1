"""The one notice of a job that will take long: how long, why, and what would help."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import Pool
from hybridcli.solvers.runtime.activity import Survey

T = TypeVar("T")

_SLOW_SECONDS = 180.0
_SECONDS_BETWEEN_SURVEYS = 1.0
_SLOW_FORECASTS = 2  # in a row, so that a brief burst of activity passes
_SECONDS_FOR_TRIAL = 15.0  # beyond these, the notice goes without a word on the hybrid
_UNITS = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))


class SlowJobWatch:
    """Forecasts from the runs under way. It asks and thinks on a thread of its own."""

    def __init__(self, job: Job, pool: Pool, say: Callable[[str], None]) -> None:
        self._job, self._pool, self._say = job, pool, say
        self._started = time.monotonic()
        self._done = 0.0
        self._closed = threading.Event()
        self._notice: Future[str | None] | None = None

    def poll(self, done: float) -> None:
        """On the caller's thread, with the runs that it knows to be done."""
        self._done = done
        if self._notice is None:
            if time.monotonic() - self._started > _SECONDS_BETWEEN_SURVEYS:
                self._notice = _in_background(self._watch)
        elif self._notice.done() and not self._closed.is_set():
            self.close()
            # A job is not worth losing for want of an explanation.
            if not self._notice.exception() and (notice := self._notice.result()):
                self._say(notice)

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> str | None:
        earlier = {survey.id: survey for survey in self._pool.surveys()}
        then, covered, slow = time.monotonic(), self._done, 0
        while not self._closed.wait(_SECONDS_BETWEEN_SURVEYS):
            if not threading.main_thread().is_alive():
                break
            surveys, now = self._pool.surveys(), time.monotonic()
            pairs = [(earlier[each.id], each) for each in surveys if each.id in earlier]
            seconds = sum(new.seconds - old.seconds for old, new in pairs)
            runs = sum(new.runs - old.runs for old, new in pairs)
            threads = math.ceil(seconds / (now - then) - 0.2)
            earlier, then = {survey.id: survey for survey in surveys}, now
            covered = max(covered + runs, self._done)  # workers report only whole blocks
            if threads < 1:  # compiling, or waiting for workers
                continue
            remaining = max(self._job.provenance.total_runs - covered, 0)
            forecast = remaining * seconds / threads / runs if runs > 0 else math.inf
            forecast += now - self._started
            slow = slow + 1 if forecast > _SLOW_SECONDS else 0
            if slow >= _SLOW_FORECASTS and any(survey.glimpses for survey in surveys):
                return self._explain(forecast, surveys)
        return None

    def _explain(self, forecast: float, surveys: list[Survey]) -> str:
        glimpses = [each for survey in surveys for each in survey.glimpses]
        ((point, _),) = Counter(point for point, _ in glimpses).most_common(1)
        simulator = self._job.simulator(point)
        found = simulator.bottleneck([glimpse for at, glimpse in glimpses if at == point])
        remedies = [found.remedy]
        if self._job.settings.method == "ssa":
            with suppress(TimeoutError):
                gain = _in_background(simulator.hybrid_gain).result(_SECONDS_FOR_TRIAL)
                remedies.insert(0, _on_the_hybrid(gain))
        if len(self._job.settings.own_runs) > simulator.lanes:
            remedies.append("Fewer --runs, a shorter --t-end or more cores would help too.")
        else:
            remedies.append("A shorter --t-end would help too.")
        return (
            f"at its present pace this job takes {_duration(forecast)}: {found.cause}. "
            + " ".join(filter(None, remedies))
        )


def _on_the_hybrid(gain: float | None) -> str:
    if gain is None:
        return "In a brief trial, diffusion gained little here."
    if gain > 1000:
        return "In a brief trial, --method hybrid was over 1,000 times as fast."
    return f"In a brief trial, --method hybrid was about {float(f'{gain:.1g}'):,.0f} times as fast."


def _duration(seconds: float) -> str:
    if seconds > 100 * _UNITS[0][1]:
        return "over a century"
    unit, size = next((each for each in _UNITS if seconds >= 2 * each[1]), ("seconds", 1))
    return f"about {seconds / size:.0f} {unit}"


def _in_background(function: Callable[[], T]) -> Future[T]:
    executor = ThreadPoolExecutor(1, "hybridsim")
    future = executor.submit(function)
    executor.shutdown(wait=False)
    return future
