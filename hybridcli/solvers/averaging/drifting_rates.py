"""How long the rates that drift with time stay near those that a plan was made for."""

import math

from hybridcli.jit import Array, Mask, Real, Table, Var, maths, span, subroutine, where, while_
from hybridcli.model.expression import TIME, apply, captured
from hybridcli.model.intervals import enclose
from hybridcli.model.mean_value_form import enclose_tightly
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.problem.run_state import RunState

_MOST_HALVINGS = 12


class DriftingRates:
    """By interval arithmetic, at fixed counts. False if no rate drifts."""

    def __init__(self, state: RunState, jacobian: Jacobian) -> None:
        self._state, timed = state, jacobian.timed_channels
        self._channels = Table((k,) for k, _ in timed)
        self._times = state.program.scratch(Real, 2)
        stretch = {TIME: (captured(0), captured(1))}
        rates = enclose_tightly((state.system.rates_as_written[k] for k, _ in timed), stretch)
        slopes = enclose((jacobian.derivatives[position] for _, position in timed), stretch)
        duration = captured(1) - captured(0)
        unnoticed = limits.LEAST_HAZARD / duration
        self._ratios = state.formulas(
            ((high + unnoticed) / (apply("max", low, 0) + unnoticed) for low, high in rates),
            captured=self._times,
        )
        self._speeds = state.formulas(
            (apply("max", -low, high) for low, high in slopes), captured=self._times
        )

    def __bool__(self) -> bool:
        return bool(len(self._channels))

    @subroutine
    def largest_ratio(self, counts: Array[Real], end: Real) -> Real:
        """Of a rate's highest value to its lowest, from now up to the end."""
        largest = Var(Real.of(1))
        for _, ratio in self._ratios.at(counts, self._span_until(end)):
            largest.value = maths.maximum(largest.value, maths.finite_or(ratio, math.inf))
        return largest.value

    def are_steady(self, counts: Array[Real], end: Real) -> Mask:
        return self.largest_ratio(counts, end) <= limits.SCALING_DRIFT

    def steady_until(self, counts: Array[Real], latest: Real) -> Real:
        """At least halfway to where they no longer are. The present, if that is very near."""
        time, end, halvings = self._state.time.value, Var(latest), Var(Real.of(0))
        with while_(lambda: ~self.are_steady(counts, end.value) & (end.value > time)):
            halvings.value += 1
            end.value = where(halvings.value > _MOST_HALVINGS, time, (time + end.value) / 2)
        return end.value

    def measure_speeds(self, counts: Array[Real], end: Real, out: Array[Real]) -> None:
        """By channel: the largest size of its derivative by time."""
        for k in span(out.size):
            out[k] = 0
        for n, speed in self._speeds.at(counts, self._span_until(end)):
            out[self._channels[n][0]] = maths.finite_or(speed, math.inf)

    def _span_until(self, end: Real) -> Real:
        """Without the end itself, where a rate may jump. Returns the present time."""
        time = self._state.time.value
        self._times[0], self._times[1] = time, maths.maximum(maths.neighbour(end, -1), time)
        return time
