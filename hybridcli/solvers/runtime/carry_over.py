"""What is under way when a run ends, and when one begins: delayed firings and events.

Both are rows of `RECORDS["pending"]`. Their times count from that moment in a result, and from the
start of the run in a saved state.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import SimulationError
from hybridcli.jit import Int, Mask, Real, Var, each_lane, subroutine, when, where, while_
from hybridcli.model.block import RECORDS
from hybridcli.model.deadlines import elapsed
from hybridcli.model.saved_states import renumbered
from hybridcli.solvers.delays.batches import Batch
from hybridcli.solvers.delays.queues import MOST_ENTRIES
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.events.sbml_events import Events
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System

Array = NDArray[np.float64]

WIDTH = len(RECORDS["pending"])
_RUN, _SOURCE, _DUE, _UNTIL, _AMOUNT, _FIRST_RATE, _LAST_RATE = range(WIDTH)


class CarryOver:
    """The host gives each run's first row in `firsts`, and room for `most_kept` rows of each."""

    def __init__(self, state: RunState, events: Events) -> None:
        self._state, self._events, program = state, events, state.program
        self.given, self.firsts = program.external(Real), program.external(Int)
        self.kept = program.external(Real)
        self.most_kept, self.length = program.shared_cell(Int), program.shared_cell(Int)
        self._delays = state.system.network.delays
        self.most_rows_of_events = events.most_waiting_values

    @subroutine
    def load(self) -> None:
        state = self._state
        with each_lane():
            position = state.run.value - state.first_run.value
            row, stop = Var(self.firsts[position]), self.firsts[position + 1]
            with while_(lambda: (row.value < stop) & state.is_healthy()):
                fields = [self.given[row.value * WIDTH + j] for j in range(WIDTH)]
                self._load_firings(*fields[_SOURCE:])
                with when(fields[_SOURCE] < 0):
                    row.value += self._load_event(row.value, fields) - 1
                row.value += 1

    @subroutine
    def keep(self) -> None:
        """A run with too many rows gets one instead, which is due at NaN."""
        state = self._state
        may_go_on = ~state.has_stopped() if state.pause else Mask.of(True)
        with each_lane(may_go_on & (self.most_kept.value > 0)):
            now = state.time_of_values(state.time.value)
            zero = Real.of(0) if state.pause else now
            first, count = self.length.value, Var(Int.of(0))
            for source, due, until, *rest in self._entries(now):
                with when(count.value < self.most_kept.value):
                    self._write(first + count.value, source, due - zero, until - zero, *rest)
                count.value += 1
            is_over = count.value > self.most_kept.value
            with when(is_over):
                self._write(first, *map(Real.of, (0, math.nan, math.nan, 0, 1, 1)))
            self.length.value = first + where(is_over, Int.of(1), count.value)

    def _write(self, row: Int, *fields: Real) -> None:
        for j, value in enumerate((self._state.run.value.to_real(), *fields)):
            self.kept[row * WIDTH + j] = value

    def _entries(self, now: Real) -> Iterator[tuple[Real, ...]]:
        under_way, one = self._state.part(UnderWay), Real.of(1)
        for batches in under_way.batches.values():
            for batch in batches.remaining(now):
                slopes = (batch.shape().slope(Real.of(s)) for s in (0, 1))
                yield Real.of(batches.delay.start), batch.start, batch.end, batch.firings, *slopes
        for channel, due in under_way.singles() if under_way else ():
            yield channel, due, due, one, one, one
        for event, due, value in self._events.waiting():
            yield -1 - event.to_real(), due, due, value, one, one

    def _load_firings(
        self, source: Real, due: Real, until: Real, firings: Real, *rates: Real
    ) -> None:
        state = self._state
        for n, delay in enumerate(self._delays):
            with when(source.equals(delay.start)):
                state.x[delay.under_way] += firings
                is_single = Mask.of(True)
                if batches := state.part(UnderWay).batches.get(n):
                    is_single = due.equals(until)
                    with when(~is_single):
                        batches.add(Batch(due, until, firings, until - due, *rates))
                state.part(UnderWay).add(n, due, is_single)

    def _load_event(self, row: Int, fields: list[Real]) -> Int:
        """Returns how many rows it has."""
        if not self._events:
            return Int.of(1)
        event = (-1 - fields[_SOURCE]).to_int()
        self._events.resume(event, fields[_DUE], lambda j: self.given[(row + j) * WIDTH + _AMOUNT])
        return self._events.rows_of(event)


def carries_over(system: System) -> bool:
    network = system.network
    return bool(network.delays) or any(event.delay is not None for event in network.events)


def as_given(
    rows: Array | None, system: System, seed: int, runs: range, are_saved: bool
) -> tuple[Array, NDArray[np.intp]]:
    """The rows in the order in which they load, and each run's first.

    A batch that cannot diffuse here is drawn firing by firing.
    """
    rows = np.empty((0, WIDTH)) if rows is None else renumbered(rows, runs.start)
    diffusing = [delay.start for delay in system.network.delays if delay.intensity is not None]
    is_firing, is_batch = rows[:, _SOURCE] >= 0, rows[:, _UNTIL] > rows[:, _DUE]
    is_whole = np.where(is_batch, np.isin(rows[:, _SOURCE], diffusing), rows[:, _AMOUNT] == 1)
    if (to_draw := is_firing & ~is_whole).any():
        batches = rows[to_draw]
        by_run = np.split(batches, np.flatnonzero(np.diff(batches[:, _RUN])) + 1)
        drawn = [_one_by_one(each, seed, int(each[0, _RUN])) for each in by_run]
        rows = np.vstack([rows[~to_draw], *drawn])
    start = system.options.start_time
    if start and not are_saved:  # so that an output of the very same time shows it
        times = rows[:, _DUE : _UNTIL + 1]
        rows = np.c_[rows[:, :_DUE], elapsed(times + start, start), rows[:, _AMOUNT:]]
    by_time = np.where(rows[:, _SOURCE] >= 0, rows[:, _DUE], -1.0)  # events keep their order
    rows = rows[np.lexsort((by_time, rows[:, _RUN]))]
    return rows, np.searchsorted(rows[:, _RUN], np.arange(runs.start, runs.stop + 1))


def _one_by_one(batches: Array, seed: int, run: int) -> Array:
    if (count := batches[:, _AMOUNT].sum()) > MOST_ENTRIES:
        raise SimulationError(
            f"Run {run} begins with {count:,.0f} firings under way, over the limit of "
            f"{MOST_ENTRIES:,} that are followed one by one. Carry on with the same --method, "
            "--scheme and --delay."
        )
    rows = batches.repeat(batches[:, _AMOUNT].astype(int), axis=0)
    # The slope of Hermite's cubic is a rate. Candidates are thinned to it.
    first, last = rows[:, _FIRST_RATE], rows[:, _LAST_RATE]
    highest = np.maximum(np.maximum(first, last), 1.5)
    random, shares = np.random.default_rng([seed, run]), np.empty(len(rows))
    undrawn = np.arange(len(rows))
    while undrawn.size:
        shares[undrawn] = s = random.random(undrawn.size)
        a, b = first[undrawn], last[undrawn]
        rate = a + s * (6 - 4 * a - 2 * b + 3 * s * (a + b - 2))
        undrawn = undrawn[random.random(undrawn.size) * highest[undrawn] > rate]
    rows[:, _DUE] = rows[:, _UNTIL] = rows[:, _DUE] + shares * (rows[:, _UNTIL] - rows[:, _DUE])
    rows[:, _AMOUNT:] = 1
    return rows
