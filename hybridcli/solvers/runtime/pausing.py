"""Taking a run up from a saved state, and saving its state where it pauses."""

from hybridcli.jit import Int, Mask, Real, each_lane, span, where
from hybridcli.solvers.events.conditions import Conditions
from hybridcli.solvers.problem.run_state import RunState


class Pausing:
    """Variables and triggers pass through the run's row, and what is under way by `CarryOver`."""

    def __init__(self, state: RunState, conditions: Conditions) -> None:
        self._state, self._conditions = state, conditions
        self._triggers = list(enumerate(conditions.events.triggers, state.system.size))
        self.is_given, self.begin = state.program.shared_cell(Int), state.program.shared_cell(Real)
        self.most_work = state.program.shared_cell(Real)  # before the host looks at a run

    @property
    def resumes(self) -> Mask:
        return self.is_given.value > 0

    def resume(self) -> None:
        state = self._state
        state.time.value = self.begin.value
        with each_lane():
            saved = state.row.saved()
            for i in span(state.system.size):
                state.x[i] = state.row.array[saved + i]
            for column, holds in self._triggers:
                holds.value = state.row.array[saved + column] > 0
        for delay in state.system.network.delays:  # counted anew as the firings are loaded
            state.x[delay.under_way] = 0
        self._conditions.events.skip_the_past()
        self._conditions.time_events.begin_at(self.begin.value)

    def save(self) -> None:
        state = self._state
        with each_lane():
            saved = state.row.saved()
            for i in span(state.system.size):
                state.row.array[saved + i] = state.x[i]
            for column, holds in self._triggers:
                state.row.array[saved + column] = where(holds.value, 1.0, 0.0)
