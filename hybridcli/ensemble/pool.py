"""Where blocks are simulated: the contract, and this machine's threads."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

from hybridcli.ensemble.job import Job
from hybridcli.results.contents.batch import Batch
from hybridcli.solvers.runtime.activity import Survey

T = TypeVar("T")
POLL_SECONDS = 0.1
BLOCKS_PER_THREAD = 3  # in flight, so that one slow block does not idle the other threads
Timed = tuple[Batch, float]  # with the seconds it took
Check = Callable[[float], None]  # hears how far some work has come, and may raise to cancel it


class Task(Protocol):
    """A block that has been handed to a pool."""

    @property
    def progress(self) -> float:
        """Runs finished so far."""

    def wait(self) -> Timed | None:
        """None if it is still under way after `POLL_SECONDS`."""


class Pool(Protocol):
    """Threads or workers that simulate blocks."""

    @property
    def threads(self) -> int: ...

    @property
    def largest_block(self) -> int:
        """In runs, where their trajectories are kept."""

    def queue_length(self, remaining_runs: int) -> int:
        """How many blocks to have in flight."""

    def submit(self, point: int, runs: range) -> Task: ...

    def surveys(self) -> list[Survey]:
        """What the runs are doing, in each process. Any thread may ask."""

    def close(self) -> None:
        """Abandon what is under way, without waiting."""


def timed(job: Job, point: int, runs: range, report: Check | None) -> Timed:
    started = time.perf_counter()
    return job.batch(point, runs, report), time.perf_counter() - started


class CancelledError(Exception):
    """Ends work on a thread once it is unwanted."""


class _ThreadTask:
    """A block on one of this machine's threads."""

    future: Future[Timed]

    def __init__(self, closed: threading.Event) -> None:
        self.progress = 0.0
        self._closed = closed

    def report(self, done: float) -> None:
        if self._closed.is_set():
            raise CancelledError
        self.progress = done

    def wait(self) -> Timed | None:
        return poll(self.future)


class Threads:
    """A pool of this machine's threads, which share one kernel."""

    def __init__(self, job: Job, threads: int) -> None:
        self.threads = threads
        self.largest_block = job.runs_in()
        self._job = job
        self._closed = threading.Event()
        self._executor = ThreadPoolExecutor(threads, "hybridsim")

    def queue_length(self, remaining_runs: int) -> int:
        return BLOCKS_PER_THREAD * self.threads

    def submit(self, point: int, runs: range) -> Task:
        task = _ThreadTask(self._closed)

        def work() -> Timed:
            result = timed(self._job, point, runs, task.report)
            task.progress = len(runs)
            return result

        task.future = self._executor.submit(work)
        return task

    def surveys(self) -> list[Survey]:
        return [self._job.activity.survey()]

    def close(self) -> None:
        self._closed.set()
        self._executor.shutdown(wait=False, cancel_futures=True)


def interruptibly(function: Callable[[], T], meanwhile: Callable[[], None] = lambda: None) -> T:
    """Call on another thread: the main one handles no signal while it is inside the compiler."""
    executor = ThreadPoolExecutor(1, "hybridsim")
    future = executor.submit(lambda: (function(),))
    executor.shutdown(wait=False)
    while (result := poll(future)) is None:
        meanwhile()
    return result[0]


def poll(future: Future[T]) -> T | None:
    try:
        future.exception(POLL_SECONDS)
    except TimeoutError:
        return None
    return future.result()
