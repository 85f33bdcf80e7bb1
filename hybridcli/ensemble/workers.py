"""Any work on a job, shared out among threads or Dask workers.

`run` has blocks whose size follows the clock. Other commands have tasks of their own making.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Protocol, TypeVar

from hybridcli.ensemble.cpus import usable_cpus
from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import CancelledError, Check, poll

if TYPE_CHECKING:
    from distributed import Client

A = TypeVar("A")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

# A function at the top level of a module, so that a worker can import it. It passes `Check` to the
# kernel as `on_progress`, or calls it often itself: that raises once the result is unwanted.
Work = Callable[[Job, A, Check], T]

_TASKS_PER_THREAD = 2  # in flight, so that no thread waits for the caller


class Call(Protocol[T_co]):
    """Work that has been handed out."""

    def wait(self) -> tuple[T_co] | None:
        """None if it is still under way after a tenth of a second."""

    def cancel(self) -> None: ...


class Executor(Protocol):
    """Threads, or a cluster."""

    @property
    def threads(self) -> int: ...

    def call(self, work: Work[A, T], argument: A) -> Call[T]: ...


class Workers:
    """On a cluster, arguments and results are pickled, and each worker sets the job up once."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    @property
    def threads(self) -> int:
        return self._executor.threads

    def map(
        self,
        work: Work[A, T],
        arguments: Iterable[A],
        meanwhile: Callable[[], None] = lambda: None,
    ) -> Generator[T, None, None]:
        """The results in order. `arguments` may be endless: closing this cancels what is left.

        `meanwhile` is called on the caller's thread while it waits, and may raise.
        """
        waiting, calls = iter(arguments), deque[Call[T]]()
        try:
            while True:
                room = max(0, _TASKS_PER_THREAD * self.threads - len(calls))
                calls.extend(self._executor.call(work, each) for each in islice(waiting, room))
                if not calls:
                    return
                while (result := calls[0].wait()) is None:
                    meanwhile()
                calls.popleft()
                yield result[0]
        finally:
            for call in calls:
                call.cancel()


@contextmanager
def workers_for(
    job: Job, client: "Client | None" = None, say: Callable[[str], None] = lambda _: None
) -> Iterator[Workers]:
    """Those that the job's `jobs` and `scheduler` name, or those of a Dask `client`."""
    settings = job.settings
    with ExitStack() as stack:
        if client is None and settings.scheduler is None:
            threads = _Threads(job, settings.jobs or usable_cpus())
            yield Workers(stack.enter_context(closing(threads)))
        else:
            from hybridcli.ensemble.cluster import Cluster, connect

            client = client or stack.enter_context(connect(settings.scheduler or ""))
            yield Workers(Cluster(job, client, say))


class _Threads:
    """This machine's."""

    def __init__(self, job: Job, threads: int) -> None:
        self.threads, self._job = threads, job
        self._executor = ThreadPoolExecutor(threads, "hybridsim")

    def call(self, work: Work[A, T], argument: A) -> Call[T]:
        return _ThreadCall(self._executor, lambda check: work(self._job, argument, check))

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


class _ThreadCall(Call[T]):
    """Work on one of this machine's threads."""

    def __init__(self, executor: ThreadPoolExecutor, work: Callable[[Check], T]) -> None:
        self._is_unwanted = threading.Event()
        self._future = executor.submit(lambda: (work(self._check),))

    def wait(self) -> tuple[T] | None:
        return poll(self._future)

    def cancel(self) -> None:
        self._is_unwanted.set()
        self._future.cancel()

    def _check(self, _: float) -> None:
        if self._is_unwanted.is_set():
            raise CancelledError
