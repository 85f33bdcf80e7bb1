"""How long slow and fast channels may take turns before either notices the other's absence."""

import math

from hybridcli.jit import Index, Mask, Ragged, Real, Var, fma, maths, span, subroutine, where
from hybridcli.model.expression import variables_in, walk
from hybridcli.solvers.field import Field
from hybridcli.solvers.slopes import Slopes

_BIAS = 0.01  # in a count, as a share of its noise
_FINEST_FOR_READERS = 1e-3  # relative noise below which a slow reader of a count gains nothing
_MOST_FIRINGS = 128  # more gain nothing, and put off the decision that would make them fast
_SCARCE = 10  # molecules: below this, a slope says nothing of what one firing does
# A slow channel that changes what fast ones read must be seldom, or hidden by their noise...
_SELDOM, _HIDDEN = 0.02, 0.25
# ...and must outlast a window, or add next to no variance by being sampled once in it.
_LASTING, _SPURIOUS_VARIANCE = 0.25, 0.01


class WindowLimit:
    def __init__(self, field: Field, slopes: Slopes) -> None:
        self._field, self._slopes = field, slopes
        system, program = field.state.system, field.state.program
        self._rates = field.state.formulas(system.rates)
        self._changes = Ragged(([(i, c * c) for i, c in row] for row in system.changes), hot=True)
        # A law such as max(A − B, 0) can go from no rate and no slope to any rate at all.
        self._kinked = Ragged(
            [(k, i) for i, _ in system.changes[k]]
            for k, rate in enumerate(system.rates)
            if system.changes[k]
            and any(n.op == "max" and len(variables_in(n)) > 1 for n in walk([rate]))
        )
        self._raised, self._gain = field.new_state(), field.new_state()
        self._slow_drift, self._fast_drift = field.new_state(), field.new_state()
        self._slow_rate, self._fast_rate = field.new_extents(), field.new_extents()
        self._inverse_fast_rate = field.new_extents()
        self._slope = program.scratch(Real, slopes.values.size)

    @subroutine
    def longest(self) -> Real:
        self._measure()
        pace, squared_pace = Var(Real.of(0)), Var(Real.of(0))
        for i in self._slopes.readers.indices():
            squared_pace.value = maths.maximum(squared_pace.value, self._examine_count(i))
        slow_total = Var(Real.of(0))
        for k in self._changes.indices():
            slow_total.value += self._slow_rate[k]
            slow_pace = where(self._field.fast[k], 0.0, self._examine_slow_channel(k))
            pace.value = maths.maximum(pace.value, slow_pace)
        for row in self._kinked.indices() if self._kinked.lists else ():
            unbounded = Var(Mask.of(True))
            for k, i in self._kinked[row]:
                unbounded.value &= ~self._field.fast[k] & (self._raised[i] > _MOST_FIRINGS)
            pace.value = where(unbounded.value, math.inf, pace.value)
        crowded = slow_total.value * (1 / _MOST_FIRINGS)
        return 1 / maths.maximum(pace.value, maths.sqrt(squared_pace.value), crowded)

    def _measure(self) -> None:
        """With one molecule of every absent species, since a window may bring it."""
        field, state, time = self._field, self._field.state, self._field.state.time.value
        for i in span(state.system.size):
            self._raised[i] = field.at_least_floor(i, state.x[i], above=1.0)
        for k, rate in self._rates.at(self._raised, time):
            self._fast_rate[k] = where(field.fast[k], rate, 0.0)
            self._slow_rate[k] = where(field.fast[k], 0.0, rate)
        for k in span(field.flows):
            self._inverse_fast_rate[k] = where(
                field.fast[k], 1 / (self._fast_rate[k] + 1e-300), 0.0
            )
        self._slopes.evaluate_at(self._raised, time, self._slope)
        field.spread(self._fast_rate, self._fast_drift)
        field.spread(self._slow_rate, self._slow_drift)

    def _examine_count(self, i: Index) -> Real:
        """1/h², where a window of h shifts the count by h²·(rate of change of its drift)/12.

        Also sets its gain: what one molecule changes in fast rates, squared, over their variance.
        """
        pull, gain = Var(Real.of(0)), Var(Real.of(0))
        fast_reads, slow_reads = Var(Mask.of(False)), Var(Mask.of(False))
        for k, position, change in self._slopes.readers[i]:
            slope = abs(self._slope[position])
            pull.value = fma(change, slope, pull.value)
            gain.value = fma(slope * slope, self._inverse_fast_rate[k], gain.value)
            fast_reads.value |= self._field.fast[k]
            slow_reads.value |= ~self._field.fast[k]
        count = self._raised[i]
        self._gain[i] = where(fast_reads.value & (count < _SCARCE), math.inf, gain.value)

        slow = where(fast_reads.value, abs(self._slow_drift[i]), 0.0)
        fast = where(slow_reads.value, abs(self._fast_drift[i]), 0.0)
        inverse_noise = 1 / maths.sqrt(count)
        inverse_count = inverse_noise * inverse_noise
        coarser = maths.minimum(inverse_noise, inverse_count * (1 / _FINEST_FOR_READERS))
        turnover = fma(slow + fast, inverse_count, pull.value)
        return turnover * fma(slow, inverse_noise, fast * coarser) * (1 / (12 * _BIAS))

    def _examine_slow_channel(self, k: Index) -> Real:
        """1/h."""
        gain, rate, own = Var(Real.of(0)), self._slow_rate[k], self._slopes.own_pull(k, self._slope)
        for i, squared_change in self._changes[k]:
            gain.value = fma(squared_change, self._gain[i], gain.value)
        timing = maths.minimum(rate * (1 / _SELDOM), gain.value * (1 / _HIDDEN))
        jitter = (rate / own + 1) * gain.value * (1 / _SPURIOUS_VARIANCE)
        return maths.maximum(timing, maths.minimum(own * (1 / _LASTING), jitter))
