"""Blocks on Dask workers. Each task carries the model, so workers need no shared disk."""

import hashlib
import json
import logging
import math
import pickle
import threading
import time
import weakref
import zlib
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.lookahead import Lookahead
from hybridcli.ensemble.model_cache import SET_UP
from hybridcli.ensemble.pool import BLOCKS_PER_THREAD, POLL_SECONDS, Check, Task, Timed, timed
from hybridcli.ensemble.workers import Call, Work
from hybridcli.errors import ClusterError, HybridsimError, InputError
from hybridcli.results.contents.batch import Batch
from hybridcli.results.contents.provenance import Provenance
from hybridcli.sbml import Model
from hybridcli.solvers.runtime.activity import Activity, Survey
from hybridcli.version import __version__

A = TypeVar("A")
T = TypeVar("T")

_CONNECT_SECONDS = 3
_CENSUS_SECONDS = 2.0
_BYTES_PER_BLOCK = 2**23  # larger than on threads: a task costs milliseconds
_MOST_BYTES_PER_TASK = 2**19  # of a job, which a table of parameters can make large
_SHARE_OF_MEMORY = 0.3  # of a worker's, for results; Dask starts to spill them at twice this
_USUAL_BYTES_PER_THREAD = 2**28  # for results, where workers have no limit
_SURVEYED_GLIMPSES = 64  # from all workers together

# On a worker, by the digest of the packed job.
_activities: weakref.WeakValueDictionary[bytes, Activity] = weakref.WeakValueDictionary()


@contextmanager
def connect(scheduler: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install hybridsim with its `cluster` extra: "
            'pip install ".[cluster]"'
        ) from None
    address = _address(scheduler)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors come with tracebacks
    try:
        client = _client_in_time(distributed.Client, address)
    except Exception as error:
        cause = str(error) or "no answer"
        raise InputError(
            f"--scheduler: cannot reach a Dask scheduler at {address} ({cause}); "
            "check the address, and that `dask scheduler` is running there"
        ) from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=0.5)


def _client_in_time(client_class: Any, address: str) -> Any:
    """Dask's own time limit misses a server that accepts the connection and says nothing."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(
                client_class(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, name="hybridsim", daemon=True).start()
    return outcome.result(3 * _CONNECT_SECONDS)


def _address(scheduler: str) -> str:
    path = Path(scheduler).expanduser()
    if "://" in scheduler or (scheduler.rpartition(":")[2].isdigit() and not path.exists()):
        return scheduler
    try:
        return str(json.loads(path.read_bytes())["address"])
    except OSError as error:
        cause = error.strerror
    except (ValueError, KeyError, TypeError):
        cause = "it holds no address"
    raise InputError(
        f"--scheduler: cannot read the scheduler file {scheduler}: {cause}; "
        "give the file of `dask scheduler --scheduler-file`, or an address like tcp://HOST:8786"
    )


class _Census(NamedTuple):
    """The workers at one moment. They come and go, as a queue grants them."""

    taken_at: float
    threads: int
    bytes_per_thread: float  # for results that wait to be collected


class Cluster:
    """A pool of Dask workers."""

    def __init__(self, job: Job, client: Any, say: Callable[[str], None]) -> None:
        import dask.config
        from dask.utils import parse_timedelta

        self._job, self._client = job, client
        self._say = say
        self._packed = zlib.compress(json.dumps(job.provenance.to_dict()).encode())
        self._job_to_send = self._packed
        if len(self._packed) > _MOST_BYTES_PER_TASK:  # sent once, as a task that the others need
            with _explained():
                self._job_to_send = client.submit(bytes, self._packed, pure=False)
        self._futures: dict[str, Any] = {}  # by key, in the order of their runs
        self._census = _Census(-math.inf, 1, _USUAL_BYTES_PER_THREAD)
        target = dask.config.get("distributed.adaptive.target-duration")
        self._lookahead = Lookahead(parse_timedelta(target))

    @cached_property
    def largest_block(self) -> int:
        return self._job.runs_in(_BYTES_PER_BLOCK)

    @property
    def threads(self) -> int:
        if time.monotonic() - self._census.taken_at >= _CENSUS_SECONDS:
            self._census = self._take_census()
        return self._census.threads

    def queue_length(self, remaining_runs: int) -> int:
        least = BLOCKS_PER_THREAD * self.threads
        oldest = islice(self._futures.values(), least)
        if all(future.status == "finished" for future in oldest):
            return least  # the client is the limit, so more workers would only wait
        return self._lookahead.blocks(self.threads, remaining_runs, self._census.bytes_per_thread)

    def submit(self, point: int, runs: range) -> Task:
        with _explained():
            future = self._client.submit(
                simulate_block, self._job_to_send, point, runs.start, runs.stop, pure=False
            )
        self._futures[future.key] = future
        return _ClusterTask(future, len(runs), self._collected)

    def call(self, work: Work[A, T], argument: A) -> Call[T]:
        """Pickled here, since Dask would turn tuples into others, and look for its keys in them."""
        with _explained():
            task = pickle.dumps((work, argument))
            return _ClusterCall(self._client.submit(do_work, self._job_to_send, task, pure=False))

    def surveys(self) -> list[Survey]:
        """None of a worker that does not answer: blocks report a cluster's failure."""
        glimpses = math.ceil(_SURVEYED_GLIMPSES / self._census.threads)
        with suppress(Exception, CancelledError):
            answers = self._client.run(
                survey_worker,
                _digest(self._packed),
                glimpses,
                on_error="ignore",
            )
            surveys = [pickle.loads(answer) for answer in answers.values() if answer]
            return list({survey.id: survey for survey in surveys}.values())
        return []

    def close(self) -> None:
        for future in self._futures.values():
            future.release()

    def _collected(self, key: str, batch: Batch, seconds: float) -> None:
        del self._futures[key]
        self._lookahead.learn(len(batch.runs), seconds, batch.nbytes)

    def _take_census(self) -> _Census:
        with _explained():
            count = sum(self._client.nthreads().values())
            some = self._client.scheduler_info().get("workers", {}).values()
        if not count:
            self._say("the Dask scheduler has no workers; waiting for one")
        limits = [each["memory_limit"] / each["nthreads"] for each in some if each["memory_limit"]]
        room = _SHARE_OF_MEMORY * min(limits) if limits else _USUAL_BYTES_PER_THREAD
        return _Census(time.monotonic(), max(count, 1), room)


class _ClusterCall:
    """Work that has been sent to the scheduler."""

    def __init__(self, future: Any) -> None:
        self._future = future
        self._is_done = is_done = threading.Event()
        future.add_done_callback(lambda _: is_done.set())

    def wait(self) -> Any:
        # A time limit on `result` would also cut off a slow download, each time it was tried.
        if not self._is_done.wait(POLL_SECONDS):
            return None
        with _explained():
            return self._future.result()

    def cancel(self) -> None:
        self._future.release()


class _ClusterTask(_ClusterCall):
    """A block that has been sent to the scheduler."""

    def __init__(
        self, future: Any, runs: int, on_collected: Callable[[str, Batch, float], None]
    ) -> None:
        super().__init__(future)
        self._runs = runs
        self._on_collected = on_collected

    @property
    def progress(self) -> float:
        return self._runs if self._future.status == "finished" else 0

    def wait(self) -> Timed | None:
        result: Timed | None = super().wait()
        if result:
            self._on_collected(self._future.key, *result)
        return result


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except HybridsimError:
        raise
    except (Exception, CancelledError) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise ClusterError(
            f"the Dask cluster failed ({cause}); check that its scheduler is up, "
            f"and that it and its workers have hybridsim {__version__}"
        ) from error


def simulate_block(packed: bytes, point: int, start: int, stop: int) -> Timed:
    """Runs on a worker."""
    return timed(_unpacked(packed), point, range(start, stop), _cancellation())


def do_work(packed: bytes, task: bytes) -> tuple[Any]:
    """Runs on a worker."""
    work, argument = pickle.loads(task)
    return (work(_unpacked(packed), argument, _cancellation()),)


def _cancellation() -> Check:
    """Dask cannot stop a task's thread, so the task watches its own state."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def stop_if_unwanted(_: float) -> None:
        """The scheduler cancels the tasks of a client that lets go of them, or dies."""
        if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise Reschedule  # unlike an error, this does no harm if it is wanted again meanwhile

    return stop_if_unwanted


def survey_worker(digest: bytes, glimpses: int) -> bytes | None:
    """Runs on a worker, beside its tasks. Pickled, since Dask would turn tuples into others."""
    if (activity := _activities.get(digest)) is None:
        return None
    survey = activity.survey()
    return pickle.dumps(survey._replace(glimpses=survey.glimpses[-max(glimpses, 8) :]))


def _digest(packed: bytes) -> bytes:
    return hashlib.sha256(packed).digest()


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Job:
    provenance = Provenance.from_dict(json.loads(zlib.decompress(packed)), "the Dask client's job")
    if (wanted := provenance.versions["hybridsim"]) != __version__:
        raise ClusterError(f"a Dask worker has hybridsim {__version__}; install {wanted} there")
    with SET_UP:
        model = Model.from_text(provenance.sbml, provenance.model_name)
    job = Job(model, provenance.settings)
    job.activity = _activities.setdefault(_digest(packed), job.activity)
    return job
