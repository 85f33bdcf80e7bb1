"""From means back to whole molecules, with every conservation law kept."""

import math
from collections.abc import Callable

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Real,
    Var,
    each_lane,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import Structure
from hybridcli.solvers.averaging.rate_weighting import RateWeighting
from hybridcli.solvers.partition.averages import Averages, averaging_tolerance
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.problem.run_state import RunState

_MOST_MOVES = 2**20  # a call must return
_UNFILLED = (
    "Averaging took more molecules from a group of scarce species than it held, and the "
    "difference was lost. --no-averaging avoids that."
)


def time_spared(
    state: RunState, counts: Array[Real], drift: Array[Real], is_scarce: Callable[[Index], Mask]
) -> Real:
    """How long the restoring jumps can draw on the other counts, which nothing replenishes.

    A change Δ in X is taken back at the present rates, which errs by about Δ²/2X.
    """
    longest, tolerance = Var(Real.of(math.inf)), averaging_tolerance(state)
    for i in span(counts.size):
        count, loss = abs(counts[i]), where(is_scarce(i), 0.0, abs(drift[i]))
        allowed = maths.sqrt(count * maths.sqrt(count) * tolerance * 2)
        most = maths.minimum(allowed, count * limits.FAR_FALL)
        longest.value = maths.minimum(longest.value, where(loss > 0, most / loss, math.inf))
    return longest.value


class RepeatedNoise:
    """Jumps while time stands still repeat its noise, so they must be a small share of all time."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        self._last_exit = state.program.cell(Real)
        self._hidden_at = state.program.cell(Real)  # when those so far will be such a share

    def note_exit(self, duration: Real) -> None:
        since = maths.maximum(self._hidden_at.value, self._last_exit.value)
        self._hidden_at.value = since + duration / self._share()
        self._last_exit.value = self._state.time.value

    def longest_window(self) -> Real:
        """Of a new plan, which may end suddenly too."""
        time = self._state.time.value
        short = (time - self._last_exit.value) * self._share()
        return where(time >= self._hidden_at.value, math.inf, short)

    def _share(self) -> Real:
        return averaging_tolerance(self._state) * 2


class Restoration:
    """Rounds the extents of the channels that change a scarce species, and turns those slow.

    The result is whole, but has only roughly the right law. A short stretch of exact jumps then
    restores that (Rathinam, Petzold, Cao and Gillespie 2003).
    """

    def __init__(self, structure: Structure, regimes: Regimes, averages: Averages) -> None:
        self._structure, self._regimes, self._averages = structure, regimes, averages
        self._state, self._field = state, field = structure.state, structure.field
        program = state.program
        self._is_scarce = program.scratch(Mask, state.system.size)
        self._rates, self._slopes = field.new_extents(), structure.new_slopes()
        self._weighting = RateWeighting(structure, averages, self._is_scarce)
        self._by_weighting = field.new_extents()
        self._start, self._partial_firings = field.new_state(), field.new_extents()
        self._turns_slow = program.scratch(Mask, field.flows)
        self._wanted = program.scratch(Int, field.channels)
        self._weights, self._extent = field.new_extents(), field.new_extents()
        self._change, self._kept = field.new_state(), field.new_state().masking()

    @subroutine
    def leave(self, at_once: Real) -> None:
        """If `at_once` is a duration, so long a stretch of jumps is made while time stands still.

        They see the slow counts as the plan found them, since a change in those may be what has
        ended it. A firing that has just been made is taken back, and made again after them.
        """
        regimes, field, x = self._regimes, self._field, self._state.x
        for i in span(x.size):
            self._is_scarce[i] = self._averages.is_scarce(i)
        self._weighting.take_back(at_once > 0)
        self._set_slow_changes_aside(at_once > 0)
        field.rates(self._start, field.time_after(0), self._rates)
        self._structure.jacobian.evaluate_at(self._start, field.time_after(0), self._slopes)
        for k in span(field.flows, field.channels):
            self._turns_slow[k] = False
        for k in self._structure.changes.indices():
            turns_slow = Var(Mask.of(False))
            for i, _ in self._structure.changes[k]:
                turns_slow.value |= self._is_scarce[i]
            self._turns_slow[k] = turns_slow.value & regimes.is_fast(k)
            self._rates[k] = self._averages.corrected(k, self._rates[k])
            self._partial_firings[k] = regimes.partial_firing(k)
        duration = self._affordable(at_once)
        self._weighting.expected_extents(self._turns_slow, self._by_weighting)
        self._averages.deactivate()
        field.combine(self._start, [(1.0, x)])

        going = Var(Mask.of(True))
        with while_(lambda: going.value):
            self._round_extents(duration)
            self._fill_holes()
            with when(duration > 0):
                self._jump(duration)
            field.combine(x, [(1.0, x), (1.0, self._kept)])
            going.value = ~self._weighting.accepts()
        self._weighting.fire_again()
        for k in span(self._wanted.size):
            fast = regimes.is_fast(k) & ~self._turns_slow[k]
            self._wanted[k] = where(fast, Int.of(Regime.DIFFUSION), Regime.JUMP)
        regimes.change_to(self._wanted)

    def _set_slow_changes_aside(self, is_sudden: Mask) -> None:
        touching, x, planned = self._structure.touching, self._state.x, self._averages.plan.means
        for i in touching.indices():
            is_slow = Var(is_sudden & ~self._averages.holds(i))
            for k, _ in touching[i]:
                is_slow.value &= ~self._regimes.is_fast(k)
            self._kept[i] = where(is_slow.value, x[i] - planned[i], 0.0)
            x[i] = self._start[i] = where(is_slow.value, planned[i], x[i])

    def _affordable(self, duration: Real) -> Real:
        self._take_back(Real.of(1))
        spared = time_spared(self._state, self._state.x, self._change, self._is_scarce.__getitem__)
        return maths.minimum(duration, spared)

    def _take_back(self, duration: Real) -> None:
        """The mean extents of a stretch of jumps, which time has already covered."""
        for k in span(self._field.flows):
            self._extent[k] = where(self._turns_slow[k], -self._rates[k] * duration, 0.0)
        self._field.spread(self._extent, self._change)

    def _round_extents(self, duration: Real) -> None:
        """At random and without bias, even where that leaves a count below zero."""
        x = self._state.x
        self._take_back(duration)
        for k in span(self._field.channels):
            with when(self._turns_slow[k]):
                self._extent.masking()[k] -= self._by_weighting[k]
                missing = self._partial_firings[k] - self._regimes.partial_firing(k)
                self._regimes.add_extent(k, missing + self._extent[k])
                self._extent.masking()[k] += self._regimes.round_partial_firing(k)
        self._field.spread(self._extent, self._change)
        for i in span(x.size):
            count = self._start[i] + self._change[i]
            x[i] = where(self._is_scarce[i], maths.nearest_whole(count), count)

    def _fill_holes(self) -> None:
        """A count of −1 lives as a molecule would, with every firing undone instead of made.

        By linearity that biases no mean. It ends on meeting a molecule, or an abundant species.
        """
        readers, x, moves = self._structure.readers, self._state.x, Var(Real.of(0))

        def has_hole() -> Mask:
            total = Var(Real.of(0))
            for k in span(self._field.channels):
                self._weights[k] = 0
            for i in readers.indices():
                is_hole = self._is_hole(i)
                for k, position, change in readers[i]:
                    least = where(Real.of(change) < 0, 1e-200, 0.0)
                    weight = maths.maximum(self._slopes[position], least)
                    # A count that was not averaged may have no fast way out.
                    is_way_out = self._regimes.is_fast(k) | ~self._is_scarce[i]
                    weight = where(is_hole & is_way_out, weight, 0.0)
                    self._weights[k] += weight
                    total.value += weight
            return (total.value > 0) & (moves.value < _MOST_MOVES)

        with while_(has_hole):
            self._fire_one(Real.of(-1))
            moves.value += 1
        for i in span(x.size):
            self._state.warnings.give(_UNFILLED, self._is_hole(i))

    def _is_hole(self, i: Index) -> Mask:
        count = self._state.x[i]
        return count < self._field.at_least_floor(i, count)

    def _jump(self, duration: Real) -> None:
        state, field, left, moves = self._state, self._field, Var(duration), Var(Real.of(0))

        def fires_again() -> Mask:
            field.propensities(self._weights)
            total = Var(Real.of(0))
            for k in span(field.channels):
                self._weights[k] = where(self._turns_slow[k], self._weights[k], 0.0)
                total.value += self._weights[k]
            left.value -= state.stream.exponential() / total.value
            return (left.value > 0) & (moves.value < _MOST_MOVES)

        going = Var(fires_again())
        with while_(lambda: going.value):
            self._fire_one(Real.of(1))
            moves.value += 1
            going.value = fires_again()
        state.jumps.value += moves.value

    @subroutine
    def _fire_one(self, sign: Real) -> None:
        """A channel drawn by its weight, forwards or backwards."""
        total, chosen = Var(Real.of(0)), Var(Int.of(0))
        for k in span(self._field.channels):
            total.value += self._weights[k]
            self._weights[k] = total.value
        target = self._state.stream.uniform() * total.value
        for k in span(self._field.channels - 1):
            chosen.value += (self._weights[k] <= target).to_int()
        with each_lane(target < total.value):
            for i, change in self._structure.changes[chosen.value]:
                self._state.x[i] = fma(sign, change, self._state.x[i])
