"""The firings that have started and not ended, as in the direct method of Cai (2007)."""

import functools
import math
from collections.abc import Callable, Iterator

from hybridcli.jit import (
    Int,
    Mask,
    Real,
    Var,
    active,
    each_lane,
    maths,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.model.network import Delay
from hybridcli.solvers.delays.batches import Batches
from hybridcli.solvers.delays.queues import Heap, Pool, Queue
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.system import COUNT_SLACK

_MOST_LOGGED_AT_ONCE = 16  # ends of one instant, in one round of the kernel


class UnderWay:
    """Those of a fixed delay end in the order of their starts. All others share a heap.

    A delay is known by its place in `Network.delays`. Without any it writes no code.
    """

    def __init__(self, state: RunState) -> None:
        self._state, system, program = state, state.system, state.program
        self._delays = delays = system.network.delays
        in_order = [n for n, delay in enumerate(delays) if system.keeps_order(delay)]
        self._unordered = [n for n in range(len(delays)) if n not in in_order]
        diffusing = [n for n in in_order if delays[n].intensity is not None]
        if not delays:
            self.batches: dict[int, Batches] = {}
            return
        self.pool = pool = Pool(state, len(in_order) + len(diffusing) + bool(self._unordered))
        self._singles = {n: Queue(pool, 1, n) for n in in_order}
        self.batches = {n: Batches(pool, n, delays[n], self._singles[n]) for n in diffusing}
        self._heap = Heap(pool, self._unordered[0]) if self._unordered else None
        queues = [*self._singles.values(), *filter(None, [self._heap])]
        self._first = {queue: program.cell(Real, math.inf) for queue in queues}
        self._passed = program.scratch(Real, 1)  # between lane code and scalar code

    def __bool__(self) -> bool:
        return bool(self._delays)

    @property
    def next_time(self) -> Real:
        """At which one ends."""
        firsts = (first.value for first in self._first.values()) if self else ()
        return functools.reduce(maths.minimum, firsts, Real.of(math.inf))

    def start_run(self) -> None:
        if self:
            self.pool.start()

    def start(self, fires: Callable[[int], Mask], time: Real) -> None:
        """Before the changes of the channel that `fires`."""
        state = self._state
        for n, delay in enumerate(self._delays):
            lanes = fires(delay.start)
            if delay.duration.is_constant:
                self.add(n, time + state.now().number(delay.duration), lanes)
                continue
            with when(lanes):
                duration = self._evaluator(time).number(delay.duration)
                state.fail_at(time, ~(duration >= 0), Status.DURATION_INVALID, n)
                self.add(n, time + duration, duration >= 0)

    def add(self, n: int, due: Real, lanes: Mask) -> None:
        queue = self._singles.get(n) or self._heap
        assert queue
        if isinstance(queue, Heap):
            self._passed[0] = due
            with each_lane(lanes):
                queue.push(self._passed[0], Real.of(n))
        else:
            queue.append([due], lanes)
        first = self._first[queue]
        first.array.unmasked()[0] = maths.minimum(
            first.value, where(lanes & active(), due, math.inf)
        )

    def end(self, lanes: Mask, time: Real) -> None:
        """In each of the lanes, one that is due by that time."""
        lanes &= active()
        for n, queue in self._singles.items():
            first = self._first[queue]
            ends = lanes & (first.value <= time) if len(self._first) > 1 else lanes
            # Read before it is known to be needed, so that the next firing need not wait for it.
            second = where(queue.length > 1, queue.read(queue.head.value + 1), math.inf)
            first.array.unmasked()[0] = where(ends, second, first.value)
            queue.head.array.unmasked()[0] += ends.to_int()
            self._deliver(self._delays[n], ends, time)
            lanes &= ~ends
        if self._heap:
            with each_lane(lanes):
                self._passed[0] = self._heap.pop()
                self._look_at(self._heap)
            for n in self._unordered:
                self._deliver(self._delays[n], lanes & self._passed[0].equals(n), time)

    @subroutine
    def end_due(self) -> None:
        """All that are due, or as many as the log of firings has room for."""
        state, count = self._state, Var(Real.of(0))
        most = _MOST_LOGGED_AT_ONCE if state.after_firing else math.inf
        with while_(lambda: (self.next_time <= state.time.value) & (count.value < most)):
            self.end(Mask.of(True), state.time.value)
            count.value += 1

    def replay(self, n: int, diffuses: Mask) -> None:
        self.batches[n].replay(diffuses)
        self._look_at(self._singles[n])

    def gather(self, n: int, halt: Real) -> None:
        self.batches[n].gather(halt)
        self._look_at(self._singles[n])

    def halve(self, shared: tuple[int, ...]) -> None:
        """Each firing of those delays stays with a chance of one half. Scalar."""
        x = self._state.x
        for n in shared:
            if n in self.batches:
                x[self._delays[n].under_way] -= self.batches[n].halve()
            if n in self._singles:
                self._halve(self._singles[n], lambda _, n=n: [(n, Mask.of(True))])  # type: ignore[misc]
        if (heap := self._heap) and (labels := [n for n in shared if n in self._unordered]):
            self._halve(heap, lambda place: [(n, heap.read(place, 1).equals(n)) for n in labels])

    def singles(self) -> Iterator[tuple[Real, Real]]:
        """Yields in loops: the channel that started each, and when it ends. Scalar."""
        for n, queue in self._singles.items():
            for place in _places(queue):
                yield Real.of(self._delays[n].start), queue.read(place)
        for place in _places(self._heap) if self._heap else ():
            assert self._heap
            channel = Real.of(0)
            for n in self._unordered:
                channel = where(self._heap.read(place, 1).equals(n), self._delays[n].start, channel)
            yield channel, self._heap.read(place)

    def _halve(self, queue: Queue, owners: Callable[[Int], list[tuple[int, Mask]]]) -> None:
        state, kept = self._state, Var(queue.head.value)
        for place in _places(queue):
            is_unlucky, goes = state.stream.uniform() < 0.5, Mask.of(False)
            for n, is_own in owners(place):
                state.x[self._delays[n].under_way] -= where(is_own & is_unlucky, 1.0, 0.0)
                goes |= is_own & is_unlucky
            queue.write(kept.value, [queue.read(place, j) for j in range(queue.width)])
            kept.value += (~goes).to_int()
        queue.tail.value = kept.value
        if isinstance(queue, Heap):
            queue.restore()
        self._look_at(queue)

    def _look_at(self, queue: Queue) -> None:
        self._first[queue].value = where(queue.length > 0, queue.read(queue.head.value), math.inf)

    def _evaluator(self, time: Real) -> Evaluator:
        return Evaluator(self._state.inputs, self._state.x, time, stream=self._state.stream)

    def _deliver(self, delay: Delay, lanes: Mask, time: Real) -> None:
        state, changes = self._state, self._state.system.channels[delay.end].changes
        if any(x.op != "number" or (x.value < 0 and i != delay.under_way) for i, x in changes):
            with when(lanes):
                evaluator = self._evaluator(time)
                for i, count in [(i, state.x[i] + evaluator.number(x)) for i, x in changes]:
                    is_lacking = ~(count > -COUNT_SLACK) & (i != delay.under_way)
                    state.fail_at(time, is_lacking, Status.CHANGE_INVALID, delay.end)
                    state.x[i] = maths.maximum(count, 0.0)
        else:
            for i, change in changes:
                count = state.x[i] + where(lanes, change.value, 0.0)
                is_safe = change.value > 0 or delay.intensity is None
                state.x.unmasked()[i] = count if is_safe else maths.maximum(count, 0.0)
        if state.after_firing:
            times = state.program.scratch(Real, 1)
            times[0] = time
            with each_lane(lanes):
                state.after_firing(Int.of(delay.end), times[0])


def _places(queue: Queue) -> Iterator[Int]:
    place = Var(queue.head.value)
    with while_(lambda: place.value < queue.tail.value):
        yield place.value
        place.value += 1
