"""An ensemble that is ready to run."""

from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from hybridcli.ensemble.advice import advice
from hybridcli.ensemble.cpus import usable_cpus
from hybridcli.ensemble.job import Job
from hybridcli.ensemble.pool import Pool, Threads, interruptibly
from hybridcli.ensemble.scan_check import SECONDS_BEFORE_START, SECONDS_BETWEEN_BLOCKS, ScanCheck
from hybridcli.ensemble.schedule import Progress, in_order
from hybridcli.ensemble.slow_job import SlowJobWatch
from hybridcli.errors import SimulationError
from hybridcli.results.contents.batch import Batch, Tally
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.contents.store import MemoryStore
from hybridcli.results.files.kinds import Sink, feed
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.sbml import Model
from hybridcli.settings import Settings
from hybridcli.settings.definition import scan_text

if TYPE_CHECKING:
    from distributed import Client

Notify = Callable[[str], None]


class Ensemble:
    """A job with its threads or workers. Construction draws a missing seed; `prepare` compiles."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        *,
        client: "Client | None" = None,
        on_notice: Notify | None = None,
        failures_named: int = 5,  # in notices; a file lists them all
    ) -> None:
        self._client = client
        self._threads = settings.jobs or usable_cpus()
        self._on_notice = on_notice
        self._said: set[str] = set()
        self._prepared = False
        self._failures_to_name = failures_named
        self.job = Job(model, settings, self._threads)
        self._scan_check = ScanCheck(self.job)

    @property
    def settings(self) -> Settings:
        return self.job.settings

    @property
    def provenance(self) -> Provenance:
        return self.job.provenance

    def adopt(self, settings: Settings) -> None:
        """Those of an interrupted job, which may have its own seed and an earlier default."""
        if settings != self.settings:
            self.job = Job(self.job.model, settings, self._threads)
            self._scan_check = ScanCheck(self.job)

    def say(self, *notices: str) -> None:
        for notice in notices:
            if self._on_notice and notice not in self._said:
                self._said.add(notice)
                self._on_notice(notice)

    def prepare(self) -> None:
        if self._prepared:
            return
        self.say(*self.job.network.notices)
        notices: list[str] = []

        def check_and_compile() -> None:
            notices.extend(advice(self.job.model, self.settings, self.job.network))
            if self.settings.scan:
                self._scan_check.advance(SECONDS_BEFORE_START)
            notices.extend(self.job.notices())

        try:
            interruptibly(check_and_compile, meanwhile=lambda: self.say(*notices))
        finally:  # the advice may explain an error
            self.say(*notices)
        self._prepared = True

    def batches(
        self, on_progress: Progress | None = None, done: int = 0
    ) -> Generator[Batch, None, None]:
        """By point of the scan and by run, after the first `done`. Closing it stops the work.

        Both callbacks are called on the caller's thread, and may raise to cancel.
        """
        self.prepare()

        def between_blocks(finished: float, total: int) -> None:
            self._scan_check.advance(SECONDS_BETWEEN_BLOCKS)
            if self._on_notice:
                watch.poll(finished)
            if on_progress:
                on_progress(finished, total)

        with ExitStack() as stack:
            pool = self._pool(stack)
            watch = stack.enter_context(closing(SlowJobWatch(self.job, pool, self.say)))
            stream = in_order(self.job, pool, done, between_blocks)
            try:
                for batch in stack.enter_context(closing(stream)):
                    self.say(*batch.notices)
                    self._name_failures(batch)
                    yield batch
            except SimulationError as error:
                if self.settings.method != "ode":
                    error.add_note(f"The seed was {self.settings.seed}.")
                if not self.settings.keep_going:
                    error.add_note("With --keep-going, a failed run is listed and the job goes on.")
                raise

    def collect(self, on_progress: Progress | None = None) -> StoredEnsemble:
        """Simulate into memory."""
        store = MemoryStore(self.provenance)
        return self.results(self.pour(store, on_progress), self.provenance.model_name, store)

    def pour(self, sink: Sink, on_progress: Progress | None = None) -> Tally:
        tally = Tally()
        with closing(self.batches(on_progress)) as batches:
            for batch in batches:
                tally = feed(sink, self.provenance, tally, batch)
        return tally

    def results(
        self, tally: Tally, origin: str, store: MemoryStore | None = None
    ) -> StoredEnsemble:
        points, log = range(self.settings.scan_size), store.failures if store else None
        return StoredEnsemble(
            self.provenance,
            tally.all_notices,
            tally.work,
            origin,
            store,
            points,
            tally.final,
            tally.failed,
            log,
            tally.violations,
        )

    def _name_failures(self, batch: Batch) -> None:
        for failure in batch.failures[: self._failures_to_name]:
            self._failures_to_name -= 1
            values = self.settings.scan_point(batch.point)
            place = f"at {scan_text(values)} of the scan, " if values else ""
            self.say(f"{place}run {failure.run} failed at t = {failure.time:.6g}: {failure.cause}")

    def _pool(self, stack: ExitStack) -> Pool:
        if self._client is None and self.settings.scheduler is None:
            return Threads(self.job, self._threads)
        from hybridcli.ensemble.cluster import Cluster, connect

        client = self._client or stack.enter_context(connect(self.settings.scheduler or ""))
        return Cluster(self.job, client, self.say)
