"""The host's side of a block's rows and of its log of firings."""

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import SimulationError
from hybridcli.jit import Instance
from hybridcli.model.block import MAX_FIRING_VALUES
from hybridcli.solvers.output.firing_log import FiringLog
from hybridcli.solvers.problem.run_row import RunRow

Array = NDArray[np.float64]


def new_rows(row: RunRow, runs: range, inputs: Array | None) -> Array:
    rows = np.empty((len(runs), row.width))
    rows.fill(np.nan)  # much quicker than `np.full`, which matters for one short run
    if inputs is not None:
        rows[:, : inputs.shape[1]] = inputs
    return rows


def per_run(row: RunRow, rows: Array, start_time: float) -> Array:
    """As `Block` has them."""
    if (timers := rows[:, row.timers_from :]).size:
        timers[:] = np.where(timers >= 0, timers + start_time, np.nan)
    return rows[:, row.kept_from :]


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
