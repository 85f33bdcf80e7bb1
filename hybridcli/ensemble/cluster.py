"""Blocks on Dask workers. Each task carries the model, so workers need no shared disk."""

import json
import logging
import threading
import time
import zlib
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from hybridcli.ensemble.job import SET_UP, Job
from hybridcli.ensemble.pool import POLL_SECONDS, Task, Timed, timed
from hybridcli.errors import ClusterError, HybridsimError, InputError
from hybridcli.results.provenance import Provenance
from hybridcli.sbml import Model
from hybridcli.version import __version__

_CONNECT_SECONDS = 3
_CENSUS_SECONDS = 2.0
_BYTES_PER_BLOCK = 2**23  # larger than on threads: a task costs milliseconds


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


class Cluster:
    def __init__(self, job: Job, client: Any, say: Callable[[str], None]) -> None:
        self.largest_block = job.runs_in(_BYTES_PER_BLOCK)
        self._client = client
        self._say = say
        self._packed = zlib.compress(json.dumps(job.provenance.to_dict()).encode())
        self._futures: set[Any] = set()
        self._census = (-_CENSUS_SECONDS, 1)  # when, and how many threads

    @property
    def threads(self) -> int:
        """Workers come and go, as a queue grants them."""
        if time.monotonic() - self._census[0] >= _CENSUS_SECONDS:
            with _explained():
                count = sum(self._client.nthreads().values())
            if not count:
                self._say("the Dask scheduler has no workers; waiting for one")
            self._census = (time.monotonic(), max(count, 1))
        return self._census[1]

    def submit(self, point: int, runs: range) -> Task:
        with _explained():
            future = self._client.submit(
                simulate_block, self._packed, point, runs.start, runs.stop, pure=False
            )
        self._futures.add(future)
        return _ClusterTask(future, len(runs), self._futures.discard)

    def close(self) -> None:
        for future in self._futures:
            future.release()


class _ClusterTask:
    def __init__(self, future: Any, runs: int, on_collected: Callable[[Any], None]) -> None:
        self._future = future
        self._runs = runs
        self._on_collected = on_collected
        self._is_done = is_done = threading.Event()
        future.add_done_callback(lambda _: is_done.set())

    @property
    def progress(self) -> float:
        return self._runs if self._future.status == "finished" else 0

    def wait(self) -> Timed | None:
        # A time limit on `result` would also cut off a slow download, each time it was tried.
        if not self._is_done.wait(POLL_SECONDS):
            return None
        with _explained():
            result: Timed = self._future.result()
        self._on_collected(self._future)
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
    return timed(_unpacked(packed), point, range(start, stop), None)


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Job:
    provenance = Provenance.from_dict(json.loads(zlib.decompress(packed)), "the Dask client's job")
    if (wanted := provenance.versions["hybridsim"]) != __version__:
        raise ClusterError(f"a Dask worker has hybridsim {__version__}; install {wanted} there")
    with SET_UP:
        model = Model.from_text(provenance.sbml, provenance.model_name)
    return Job(model, provenance.settings)
