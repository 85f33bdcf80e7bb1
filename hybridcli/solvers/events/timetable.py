"""The events that only wait for a time, in the order of those times."""

import math
from collections.abc import Iterator

from hybridcli.jit import Int, Real, Table, maths, where, while_
from hybridcli.model.deadlines import Deadline, deadline_of
from hybridcli.model.tracing import as_one_step
from hybridcli.solvers.events.time_events import FINEST_NEAR_ZERO
from hybridcli.solvers.problem.run_state import RunState


class Timetable:
    """Its code and the cost of an event do not grow with their number."""

    def __init__(self, state: RunState) -> None:
        self._state, network = state, state.system.network
        found = {
            e: x for e, event in enumerate(network.events) if (x := deadline_of(event.trigger))
        }
        levels = network.at_start(deadline.level for deadline in found.values())
        moments = {
            e: as_one_step(Deadline.moment, deadline, level)
            for (e, deadline), level in zip(found.items(), levels, strict=True)
        }
        self.events = set(found)
        coming = [e for e in found if moments[e] > 0 or not network.events[e].initially_true]
        coming.sort(key=moments.__getitem__)
        self._order = Table((e,) for e in coming)
        self._moments = state.inputs.vector([*(moments[e] for e in coming), math.inf])
        self._place = state.program.cell(Int)

    @property
    def next_time(self) -> Real:
        if not len(self._order):
            return Real.of(math.inf)
        moment = self._moments[self._place.value]
        return where(moment > 0, maths.maximum(moment, self._state.end * FINEST_NEAR_ZERO), moment)

    def triggered(self) -> Iterator[Int]:
        """Yields in a loop. Scalar."""
        if len(self._order):
            with while_(lambda: self.next_time <= self._state.time.value):
                yield self._order[self._place.value][0]
                self._place.value += 1
