"""Cutting an ensemble into blocks, and collecting them in order.

The clock decides only where the cuts fall, and no result depends on that.
"""

import math
from collections import deque
from collections.abc import Callable, Generator

from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import Pool, Task
from hybridcli.results.contents.batch import Batch

Progress = Callable[[float, int], None]  # runs done, of how many

_SECONDS_PER_BLOCK = 1.0  # about what an interruption loses on each thread
_FASTEST_GROWTH = 8
_FIRING_BYTES_PER_BLOCK = 2**23


def in_order(
    job: Job, pool: Pool, done: int = 0, on_progress: Progress | None = None
) -> Generator[Batch, None, None]:
    """The batches after the first `done` runs, counted over the scan. Closes the pool."""
    cutter = _Cutter(job, pool, done)
    tasks: deque[Task] = deque()
    try:
        while done < cutter.total:
            length = pool.queue_length(cutter.remaining) if cutter.remaining else 0
            while cutter.remaining and len(tasks) < length:
                tasks.append(pool.submit(*cutter.next_block()))
            if on_progress:
                on_progress(done + sum(task.progress for task in tasks), cutter.total)
            if result := tasks[0].wait():
                tasks.popleft()
                batch, seconds = result
                cutter.learn(len(batch.runs), seconds, batch.firings.nbytes)
                done += len(batch.runs)
                yield batch
        if on_progress:
            on_progress(done, cutter.total)
    finally:
        pool.close()


class _Cutter:
    """Cuts the remaining runs into blocks that take about a second each."""

    def __init__(self, job: Job, pool: Pool, done: int) -> None:
        self.total = job.provenance.total_runs
        self.remaining = self.total - done
        self._pool = pool
        self._runs = job.settings.own_runs
        self._lanes = job.simulator().lanes
        self._largest = self.total if job.settings.summary else pool.largest_block
        self._size = self._lanes

    def learn(self, runs: int, seconds: float, firing_bytes: int = 0) -> None:
        in_time = runs * _SECONDS_PER_BLOCK / max(seconds, 1e-6)
        self._size = int(min(in_time, max(self._size, runs * _FASTEST_GROWTH)))
        if firing_bytes:
            self._size = min(self._size, runs * _FIRING_BYTES_PER_BLOCK // firing_bytes)

    def next_block(self) -> tuple[int, range]:
        point, offset = divmod(self.total - self.remaining, len(self._runs))
        # Blocks shrink towards the end, so that the threads finish together.
        size = min(self._size, self.remaining // (2 * self._pool.threads - 1))
        size = min(max(1, math.ceil(size / self._lanes)) * self._lanes, self._largest)
        runs = self._runs[offset : offset + size]
        self.remaining -= len(runs)
        return point, runs
