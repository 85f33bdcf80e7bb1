"""Deciding which channels diffuse: where the paper's error bound allows it and it is safe."""

import math

from hybridcli.jit import (
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.model.network import Network
from hybridcli.solvers.headroom import Headroom
from hybridcli.solvers.payoff import Payoff
from hybridcli.solvers.regimes import Regimes
from hybridcli.solvers.state import State
from hybridcli.solvers.thresholds import Gaps

# A fast channel's species hold at least this many firings' worth of molecules.
_FEWEST_FIRINGS_LEFT = 10
# A count that falls to this share of what it was at the last decision forces a new one.
_FAR_FALL = 0.5
# Each rounding adds a variance of 1/6, which is below 1% of that of this many firings. A channel
# stays slow for so long, and turns fast only if its counts will last so long.
_SHORTEST_SPELL = 20
# Υ is small for any large count, even one that hardly ever changes and so is far from Gaussian.
# A diffusing count must see this many firings in a hundredth of the run, and gain as much variance
# as that many of the channel's own would add: a rare burst is not hidden by many small changes.
_FEWEST_FIRINGS_SEEN = {"bound": 1, "auto": 10}
# Busier channels hide a rare one only until they cancel, as when a conversion runs to its end.
_OWN_SHARE = 0.1  # of that number, for each channel that turns fast


def error_bounds(network: Network) -> list[float]:
    """Each channel's Υ at t = 0."""
    bounds = []
    rates = network.at_start(channel.rate for channel in network.channels)
    for channel, rate in zip(network.channels, rates, strict=True):
        counts = [network.variables[i].initial for i, _ in channel.changes]
        possible = rate > 0 and all(count > 0 for count in counts)
        scarcity = sum(1 / count for count in counts) if possible else math.inf
        bounds.append((math.log(rate) + 1 / rate / rate) * scarcity if possible else math.inf)
    return bounds


class StaticPartition:
    """The same channels are fast throughout: those of `--fast`, or all under `cle`."""

    def __init__(self, state: State, regimes: Regimes) -> None:
        self._regimes = regimes
        self._chosen = state.inputs.vector([float(fast) for fast in state.system.may_diffuse])
        self._wanted = state.program.scratch(Mask, self._chosen.size)

    def decide(self) -> None:
        for k in span(self._chosen.size):
            self._wanted[k] = self._chosen[k] > 0
        self._regimes.switch_to(self._wanted)


class DynamicPartition:
    def __init__(self, state: State, regimes: Regimes, gaps: Gaps, payoff: Payoff | None) -> None:
        system, program = state.system, state.program
        self._state, self._regimes, self._gaps, self._payoff = state, regimes, gaps, payoff
        channels = len(system.channels)
        self._headroom = Headroom(state, _FEWEST_FIRINGS_LEFT)
        self._propensities = state.formulas(system.propensities())
        self._changes = Ragged([(i, abs(c)) for i, c in row] for row in system.changes[:channels])
        self._touching = Ragged([(k, c) for k, c in row if k < channels] for row in system.touching)
        self._may_diffuse = Table((int(may),) for may in system.may_diffuse)
        assigned = {i for event in system.network.events for i, _ in event.assignments}
        self._meets_events = Table(
            (int(any(i in assigned for i, _ in row)),) for row in system.changes[:channels]
        )
        self._rate = program.scratch(Real, channels)
        self._scarcity = program.scratch(Real, system.size)
        self._largest_square = program.scratch(Real, system.size)
        self._least_variance = program.scratch(Real, system.size)
        self._least_rate = program.scratch(Real, system.size)
        self._wanted = program.scratch(Mask, len(system.rates))
        self._alarm_level = program.state(Real, system.size)

    @subroutine
    def decide(self) -> None:
        state = self._state
        for k, propensity in self._propensities.at(state.x, state.time.value):
            self._rate[k] = propensity
        self._measure_counts()
        eps = state.inputs.scalar(state.system.options.eps)
        for k in span(self._rate.size):
            rate = self._rate[k]
            scarcity, safe = Var(Real.of(0)), Var(Int.of(self._may_diffuse[k][0]) > 0)
            for i, change in self._changes[k]:
                # Υ is made for single molecules. A change of 30 meets a count 30 times as coarse.
                scarcity.value = fma(maths.maximum(change, 1), self._scarcity[i], scarcity.value)
                safe.value &= state.x[i] >= change * _FEWEST_FIRINGS_LEFT
                safe.value &= change * change <= self._largest_square[i]
                safe.value &= self._regimes.fast[k] | (rate >= self._least_rate[i])
            upsilon = (maths.log(rate) + 1 / (rate * rate)) * scarcity.value
            self._wanted[k] = (upsilon <= eps) & (rate > 0) & safe.value & self._has_rested(k)
        self._gaps.keep_slow(self._wanted)
        self._headroom.keep_slow(self._wanted)
        if self._payoff:
            self._payoff.veto(self._wanted, self._rate)
        self._regimes.switch_to(self._wanted)
        with when(self._regimes.any_fast.value):
            self._set_alarms()

    def _measure_counts(self) -> None:
        """1/X, or infinity where it hardly moves; and what it asks of a fast channel."""
        state, options = self._state, self._state.system.options
        needed = state.inputs.scalar(_FEWEST_FIRINGS_SEEN[options.partition] * 100) / state.end
        self._headroom.least_variance(self._least_variance)
        for i in self._touching.indices():
            firings, variance, gain, loss = (Var(Real.of(0)) for _ in range(4))
            for k, change in self._touching[i]:
                firings.value += self._rate[k]
                variance.value = fma(change * change, self._rate[k], variance.value)
                gain.value = fma(maths.maximum(change, 0), self._rate[k], gain.value)
                loss.value = fma(maths.maximum(-change, 0), self._rate[k], loss.value)
            lively = (firings.value >= needed) & (variance.value >= self._least_variance[i])
            self._scarcity[i] = where(lively, 1 / state.x[i], math.inf)
            self._largest_square[i] = variance.value * (1 / needed)
            # A smaller imbalance may be noise.
            fall = where(loss.value > gain.value * 2, loss.value - gain.value, 0.0) / state.x[i]
            self._least_rate[i] = maths.maximum(needed * _OWN_SHARE, fall * _SHORTEST_SPELL)

    def _has_rested(self, k: Index) -> Mask:
        time = self._state.time.value
        # At great rates a spell of 20 firings is lost in the rounding of the time.
        spell = fma(time, 1e-9, time - self._regimes.slow_since[k])
        return self._regimes.fast[k] | (spell * self._rate[k] >= _SHORTEST_SPELL)

    def _set_alarms(self) -> None:
        for i in self._touching.indices():
            level = Var(Real.of(-math.inf))
            for k, change in self._touching[i]:
                fewest = abs(change) * _FEWEST_FIRINGS_LEFT
                floor = maths.maximum(self._state.x[i] * _FAR_FALL, fewest)
                level.value = maths.maximum(
                    level.value, where(self._regimes.fast[k], floor, -math.inf)
                )
            self._alarm_level[i] = level.value

    @subroutine
    def is_outdated(self) -> Mask:
        """Whether diffusion has taken the state where the last decision no longer holds."""
        fallen = Var(self._gaps.entered_jump_zone(self._regimes.fast))
        fallen.value |= self._headroom.is_short(self._regimes.fast)
        for i in span(self._alarm_level.size):
            fallen.value |= self._state.x[i] < self._alarm_level[i]
        return fallen.value & self._regimes.any_fast.value

    @subroutine
    def prepare_for_events(self) -> None:
        """An event replaces counts by whole numbers, so partial firings on them end first."""
        for k in span(self._rate.size):
            self._wanted[k] = self._regimes.fast[k] & Int.of(self._meets_events[k][0]).equals(0)
        self._regimes.switch_to(self._wanted)
