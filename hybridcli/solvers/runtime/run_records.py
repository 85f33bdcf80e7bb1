"""The host's side of a block's rows, logs and queues."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import SimulationError
from hybridcli.jit import Instance
from hybridcli.model.block import MAX_FIRING_VALUES, RECORDS
from hybridcli.model.saved_states import SavedStates
from hybridcli.solvers.output.firing_log import FiringLog
from hybridcli.solvers.problem.run_row import RunRow
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime.carry_over import as_given
from hybridcli.solvers.runtime.kernel import Kernel

Array = NDArray[np.float64]


TOO_MUCH_WORK = "it took more work than it was allowed"


class Segment(NamedTuple):
    """The part of their time that runs are to cover, in a kernel that saves states."""

    states: SavedStates | None  # None for new runs
    times: Array  # of the outputs. The runs pause at the last.
    most_work: float | None = None  # in firings. A run that takes more counts as failed.


def new_rows(row: RunRow, runs: range, inputs: Array | None, states: SavedStates | None) -> Array:
    rows = np.empty((len(runs), row.width))
    rows.fill(np.nan)  # much quicker than `np.full`, which matters for one short run
    if inputs is not None:
        rows[:, : inputs.shape[1]] = inputs
    if states is not None:
        rows[:, row.saved_from :] = states.values
    return rows


def per_run(row: RunRow, rows: Array, start_time: float) -> Array:
    """As `Block` has them."""
    if (timers := rows[:, row.timers_from : row.saved_from]).size:
        timers[:] = np.where(timers >= 0, timers + start_time, np.nan)
    return rows[:, row.kept_from : row.saved_from]


class Pending(NamedTuple):
    """What is under way: the rows that runs begin with, and the most that one keeps at its end."""

    given: Array | None = None  # as `SavedStates.pending`
    most_kept: int = 0


NOTHING_PENDING = Pending()


class BlockRecords:
    """The tables of `RECORDS`, and the memory for the firings that are under way."""

    def __init__(
        self,
        kernel: Kernel,
        system: System,
        seed: int,
        runs: range,
        pending: Pending,
        are_saved: bool,
    ) -> None:
        self._kernel, self._pending, self._start_time = kernel, pending, system.options.start_time
        self._runs = runs
        if kernel.carry_over:
            self._given = as_given(pending.given, system, seed, runs, are_saved)

    def allocate(self) -> None:
        """Anew for each try of the block."""
        kernel, pending, runs = self._kernel, self._pending, self._runs
        self._divisions = [np.empty((0, len(RECORDS["divisions"])))]
        self.externals: dict[Any, NDArray[Any]] = {}
        self._rooms: list[int] = []
        if under_way := kernel.under_way:
            self.externals[under_way.pool.memory], self._rooms = under_way.pool.allocate()
        if carry := kernel.carry_over:
            possible = sum(self._rooms) + carry.most_rows_of_events
            rows = len(runs) * min(pending.most_kept, possible)
            self._kept = np.empty((rows, len(RECORDS["pending"])))
            given, firsts = self._given
            self.externals |= {carry.given: given, carry.firsts: firsts, carry.kept: self._kept}

    def lay_out(self, memory: Instance) -> None:
        if under_way := self._kernel.under_way:
            under_way.pool.lay_out(memory, self._rooms)
        if carry := self._kernel.carry_over:
            memory.write(carry.most_kept, self._pending.most_kept)

    def enlarge(self, queue: int) -> bool:
        """For the next try. False at the limit."""
        return self._kernel.under_way.pool.enlarge(queue, self._rooms[queue])

    def drain(self, memory: Instance) -> None:
        if (log := self._kernel.division_log) and (length := memory.read(log.length)):
            self._divisions.append(memory[log.log][: length * log.width].reshape(length, -1).copy())
            memory.write(log.length, 0)

    def tables(self, memory: Instance) -> dict[str, Array]:
        tables = {}
        if self._kernel.division_log:
            tables["divisions"] = np.concatenate(self._divisions) + (0.0, self._start_time)  # noqa: RUF005
        if carry := self._kernel.carry_over:
            tables["pending"] = self._kept[: memory.read(carry.length)]
        return {name: x[np.argsort(x[:, 0], kind="stable")] for name, x in tables.items()}


class FiringRecord:
    """Empties a kernel's log, and holds each run to its limit."""

    def __init__(self, log: FiringLog, runs: range, start_time: float) -> None:
        self._log, self._runs, self._start_time = log, runs, start_time
        self._pieces = [np.empty((0, log.width))]
        self._counts = np.zeros(len(runs), np.int64)

    def drain(self, memory: Instance) -> None:
        log, length = self._log, memory.read(self._log.length)
        memory.write(log.length, 0)
        piece = memory[log.log][: length * log.width].reshape(length, log.width).copy()
        piece[:, 1] += self._start_time
        self._pieces.append(piece)
        positions = piece[:, 0].astype(np.int64) - self._runs.start
        self._counts += np.bincount(positions, minlength=len(self._runs))
        if self._counts.max() > (limit := MAX_FIRING_VALUES // log.width):
            raise SimulationError(
                f"Run {self._runs[self._counts.argmax()]} is over the limit of {limit:,} firings "
                f"for --every-firing, by t = {piece[-1, 1]:.6g}. Shorten --t-end or --select "
                "fewer variables; --start-from can then carry on."
            )

    def firings(self) -> Array:
        rows = np.concatenate(self._pieces)
        is_sorted = (np.diff(rows[:, 0]) >= 0).all()
        return rows if is_sorted else rows[np.argsort(rows[:, 0], kind="stable")]
