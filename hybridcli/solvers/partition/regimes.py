"""The regime of each channel, and what it takes to change one."""

import enum
import math

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.output.regime_log import RegimeLog
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.ssa.scaled_rates import ScaledRates

_ROUNDING_SLACK = 1e-6


class Regime(enum.IntEnum):
    """How a channel's firings are simulated."""

    JUMP = 0  # one by one: the paper's slow reactions, its set D
    DIFFUSION = 1  # by the Langevin equation: its fast reactions, the set C
    AVERAGED = 2  # likewise, but an averaged species that it changes follows only its mean


class Regimes:
    """Each channel's `Regime`. A channel that does not jump is called fast."""

    def __init__(
        self, state: RunState, log: RegimeLog, scaled: ScaledRates, may_average: bool
    ) -> None:
        system, program = state.system, state.program
        self.scaled = scaled  # only while nothing is fast
        self._state, self._log, self._may_average = state, log, may_average
        self._channels = len(system.channels)
        self._changes = Ragged(system.changes[: self._channels])
        self._touching = Ragged(system.touching)
        self._whole = Table((i,) for i in sorted(system.whole))
        self._regime = program.state(Int, len(system.rates), Regime.JUMP)
        self._any_fast = program.cell(Mask)
        self._partial_firing = program.state(Real, self._channels)
        self._slow_since = program.state(Real, self._channels, -math.inf)
        self._extents = program.state(Real, self._channels * bool(state.part(UnderWay).batches))

    def of(self, k: Index) -> Int:
        return self._regime[k]

    @property
    def by_flow(self) -> Array[Int]:
        """For the host to read."""
        return self._regime

    def is_fast(self, k: Index) -> Mask:
        return self._regime[k] > Regime.JUMP

    @property
    def any_fast(self) -> Mask:
        return self._any_fast.value

    def slow_since(self, k: Index) -> Real:
        return self._slow_since[k]

    def add_extent(self, k: Index, extent: Real) -> None:
        """A step has moved the channel on, and leaves part of a firing over."""
        progress = self._partial_firing[k] + extent
        self._partial_firing[k] = progress - maths.floor(progress)
        self._count(k, extent)

    def take_extent(self, k: int) -> Real:
        """How far steps and rounding have moved it since the last call. Only beside batches."""
        extent, self._extents[k] = self._extents[k], 0
        return extent

    def _count(self, k: Index, extent: Real) -> None:
        if self._extents.size:
            self._extents[k] += extent

    def partial_firing(self, k: Index) -> Real:
        return self._partial_firing[k]

    def round_partial_firing(self, k: Index) -> Real:
        """Complete or undo it at random, whatever the counts. Returns the extent to apply."""
        part, self._partial_firing[k] = self._partial_firing[k], 0
        return where(self._state.stream.uniform() < part, 1.0, 0.0) - part

    def abandon(self) -> None:
        """A failed run's timeline ends where it failed."""
        self.scaled.restore()
        for k in span(self._channels):
            with when(self.is_fast(k)):
                self._log.add(Int.of(k), Mask.of(False))
                self._log_averaging(k, self._regime[k], Int.of(Regime.JUMP))

    def _log_averaging(self, k: Index, before: Int, after: Int) -> None:
        if self._may_average:
            begins = after.equals(Regime.AVERAGED)
            with when(before.equals(Regime.AVERAGED) ^ begins):
                self._log.add_averaging(Int.of(k), begins)

    def make_all_jump(self) -> None:
        wanted = self._state.program.scratch(Int, self._channels)
        with when(self.any_fast):
            for k in span(self._channels):
                wanted[k] = Int.of(Regime.JUMP)
            self.change_to(wanted)

    @subroutine
    def change_to(self, wanted: Array[Int]) -> None:
        rounded, any_fast = Var(Mask.of(False)), Var(Mask.of(False))
        for k in span(self._channels):
            before = self._regime[k]
            with when(~before.equals(wanted[k]), rare=True):
                self.scaled.restore()
                turns_slow = wanted[k].equals(Regime.JUMP)
                self._regime[k] = where(turns_slow, before, wanted[k])
                with when(turns_slow):
                    self._turn_slow(Int.of(k))
                    rounded.value = True
                with when((before > Regime.JUMP) ^ self.is_fast(k)):
                    self._log.add(Int.of(k), self.is_fast(k))
                self._log_averaging(k, before, self._regime[k])
            any_fast.value |= self.is_fast(k)
        self._any_fast.value = any_fast.value
        with when(rounded.value):
            self._clear_rounding_errors()

    @subroutine
    def _turn_slow(self, k: Int) -> None:
        """Complete or undo the channel's last, partial firing, at random and without bias.

        Rounding species instead would break conservation laws.
        """
        state, part = self._state, self._partial_firing[k]
        can_complete, can_undo = (self._can_run(k, extent) for extent in (1 - part, -part))
        completes = can_complete & ((state.stream.uniform() < part) | ~can_undo)
        with when(can_complete | can_undo):
            extent = where(completes, 1.0, 0.0) - part
            for i, change in self._changes[k]:
                state.x[i] = maths.maximum(state.x[i] + extent * change, 0)
            self._count(k, extent)
            self._regime[k], self._partial_firing[k] = Regime.JUMP, 0
            self._slow_since[k] = state.time.value

    def _can_run(self, k: Index, extent: Real) -> Mask:
        possible = Var(Mask.of(True))
        for i, change in self._changes[k]:
            possible.value &= self._state.x[i] + extent * change > -_ROUNDING_SLACK
        return possible.value

    @subroutine
    def _clear_rounding_errors(self) -> None:
        x = self._state.x
        for (i,) in self._whole:
            diffusing = Var(Mask.of(False))
            for k, _ in self._touching[i]:
                diffusing.value |= self.is_fast(k)
            x[i] = where(diffusing.value, x[i], maths.nearest_whole(x[i]))
