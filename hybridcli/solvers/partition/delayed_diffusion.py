"""Keeping the batches of delayed firings in step with the regimes of their channels."""

import functools
import math
from collections.abc import Callable

from hybridcli.jit import Array, Mask, Real, Var, maths, subroutine, when, where, while_
from hybridcli.solvers.delays.batches import Batches
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.hermite import HermiteCubic
from hybridcli.solvers.problem.run_state import RunState


class DelayedDiffusion:
    """False, and writes no code, where no delayed reaction can diffuse."""

    def __init__(self, state: RunState, regimes: Regimes) -> None:
        self._state, self._regimes = state, regimes
        self._batches = state.part(UnderWay).batches

    def __bool__(self) -> bool:
        return bool(self._batches)

    @property
    def is_fast(self) -> Mask:
        """Whether one of their channels is."""
        delays = (batches.delay for batches in self._batches.values())
        masks = (self._regimes.is_fast(k) for delay in delays for k in (delay.start, delay.end))
        return functools.reduce(Mask.__or__, masks, Mask.of(False))

    @property
    def next_time(self) -> Real:
        times = (x.next_time(self._regimes.is_fast(x.delay.end)) for x in self._batches.values())
        return functools.reduce(maths.minimum, times, Real.of(math.inf))

    @property
    def longest_step(self) -> Real:
        """What a step starts must not end within it."""
        lengths = (
            where(self._regimes.is_fast(each.delay.start), each.duration, math.inf)
            for each in self._batches.values()
        )
        return functools.reduce(maths.minimum, lengths, Real.of(math.inf))

    def steps_for_singles(self, diffuses: Array[Mask]) -> Real:
        """Per unit time. Each firing that has jumped ends a step, unless they are gathered."""
        steps = Real.of(0)
        for each in self._batches.values():
            gathered = where(diffuses[each.delay.end], maths.maximum(each.most_gathered, 1.0), 1.0)
            steps += each.rate_of_singles / gathered
        return steps

    def prepare_step(self, halt: Real) -> None:
        for n, batches in self._batches.items():
            with when(self._regimes.is_fast(batches.delay.end)):
                self._state.part(UnderWay).gather(n, halt)

    def recorder(
        self, first: Array[Real], last: Array[Real], extent: Array[Real], h: Real, share: Real
    ) -> Callable[[Real], None]:
        """Reads a step's mean path. Once it is taken, call the result with the longest step."""
        since, paths = self._state.time.value, []
        for batches in self._batches.values():
            k = batches.delay.start
            cubic = HermiteCubic(first[k] * h, last[k] * h, extent[k])
            paths.append((batches, cubic.at(share), first[k], cubic.slope(share) / h))

        def record(longest: Real) -> None:
            for batches, *path in paths:
                with when(self._regimes.is_fast(batches.delay.start)):
                    self._account(batches)
                    batches.record(since, *path, longest)  # type: ignore[call-arg]

        return record

    @subroutine
    def catch_up(self) -> Mask:
        """After a step or a change of regimes. Returns whether a replay has begun or ended."""
        has_changed = Mask.of(False)
        for n, batches in self._batches.items():
            intensity = batches.delay.intensity or 0
            was_replaying = self._state.x[intensity + 1] > 0
            self._account(batches)
            with when(~self._regimes.is_fast(batches.delay.start)):
                self._make_singles(n, batches)
            self._state.part(UnderWay).replay(n, self._regimes.is_fast(batches.delay.end))
            has_changed |= was_replaying ^ (self._state.x[intensity + 1] > 0)
        return has_changed

    def pinned(self, mean: Array[Real], variance: Array[Real]) -> None:
        """A step that is to end a share θ of a batch has 1 − θ times the usual variance."""
        for batches in self._batches.values():
            k = batches.delay.end
            variance[k] = mean[k] * maths.maximum(0.0, 1 - mean[k] / batches.left)

    def confine(self, mean: Array[Real], noise: Array[Real]) -> None:
        """To the firings that the batch has left."""
        for batches in self._batches.values():
            k = batches.delay.end
            noise[k] = maths.minimum(noise[k], maths.maximum(batches.left - mean[k], 0.0))

    def _account(self, batches: Batches) -> None:
        delay, take = batches.delay, self._regimes.take_extent
        batches.account(take(delay.start), take(delay.end))

    def _make_singles(self, n: int, batches: Batches) -> None:
        """Of what the last step and the rounding left over. What a batch holds is never undone."""
        state, firings = self._state, Var(batches.take_unbatched())
        with when(firings.value < 0, rare=True):
            for i, change in state.system.changes[batches.delay.start]:
                state.x[i] = maths.maximum(state.x[i] - firings.value * change, 0.0)
        with while_(lambda: firings.value > 0):
            state.part(UnderWay).add(n, state.time.value + batches.duration, Mask.of(True))
            firings.value -= 1
