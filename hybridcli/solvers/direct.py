"""Gillespie's direct method, with one run in each lane."""

import itertools
import math

from hybridcli.jit import Mask, Number, Real, Var, active, maths, subroutine, when, while_
from hybridcli.jit.tables import pick_row
from hybridcli.solvers.checks import Checks
from hybridcli.solvers.events import Events
from hybridcli.solvers.formulas import Scope
from hybridcli.solvers.recorder import Recorder
from hybridcli.solvers.state import State, Status


class DirectMethod:
    """Exact while propensities change only at firings. Each firing evaluates all of them."""

    burst_length = 512

    def __init__(self, state: State, recorder: Recorder, events: Events, checks: Checks) -> None:
        self._state, self._recorder, self._events, self._checks = state, recorder, events, checks

    @subroutine
    def advance(self, stop: Real, most_firings: Real) -> None:
        """Fire until `stop`, until a trigger changes, or `most_firings` times.

        The loop works on copies in registers and uses no masks. A lane that leaves saves its
        copy, and then computes on without effect.
        """
        state, system = self._state, self._state.system
        x = [Var(state.x[i]) for i in range(system.size)]
        time, stream, jumps = Var(state.time.value), state.stream.copy(), state.jumps.value
        fired = Var(Real.of(0), shared=True)
        alive = Var(active())
        halt = Var(maths.minimum(stop, self._recorder.next_time.value))

        def save() -> None:
            for i in sorted({i for channel in system.channels for i, _ in channel.changes}):
                state.x[i] = x[i].value
            state.time.value, state.jumps.value = time.value, jumps + fired.value
            state.stream.continue_from(stream)

        def here() -> Scope:
            return Scope(state.inputs, [value.value for value in x], time.value)

        with while_(lambda: (alive.value & (fired.value < most_firings)).any()):
            scope = here()
            propensities = map(scope.number, system.propensities(system.whole))
            *partial_sums, total = list(itertools.accumulate(propensities)) or [Real.of(0)]
            arrival = time.value + stream.exponential() / abs(total)
            target = stream.uniform() * total
            changes = self._pick_changes(scope, [partial <= target for partial in partial_sums])

            with when(alive.value & ~((arrival < halt.value) & (total < math.inf)), rare=True):
                save()
                alive.value = self._reach_halt(arrival, total, stop)
                halt.value = maths.minimum(stop, self._recorder.next_time.value)

            for i, change in changes.items():
                count = x[i].value + change
                x[i].value = count if i in system.whole else maths.maximum(count, 0)
            time.value = arrival
            fired.value += 1

            scope = here()
            triggered = self._events.trigger_changed(scope)
            self._checks.watch(scope, alive.value)
            if self._events:
                with when(alive.value & triggered, rare=True):
                    save()
                    alive.value = False
        with when(alive.value):
            save()

    def _reach_halt(self, arrival: Real, total: Real, stop: Real) -> Mask:
        """Record the outputs before the next firing, and say whether that firing happens."""
        state = self._state
        state.fail(~(total < math.inf), Status.RATE_NOT_FINITE)
        self._recorder.record_before(maths.minimum(stop, arrival))
        fires = (arrival < stop) & (total < math.inf)
        with when(~fires):
            state.time.value = stop
        return fires

    def _pick_changes(self, scope: Scope, passed: list[Mask]) -> dict[int, Number]:
        """The change in each variable, by the first channel whose partial sum is not passed."""
        channels = self._state.system.channels
        changed = sorted({i for channel in channels for i, _ in channel.changes})
        rows = []
        for channel in channels:
            row: dict[int, Number] = dict.fromkeys(changed, 0.0)
            for i, change in channel.changes:
                row[i] = change.value if change.op == "number" else scope.number(change)
            rows.append(list(row.values()))
        return dict(zip(changed, pick_row(rows, passed), strict=True)) if rows else {}
