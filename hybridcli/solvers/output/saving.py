"""Writing a run's outputs and totals."""

from collections.abc import Sequence

from hybridcli.jit import Int, Mask, Real, Var, each_lane, maths, span, subroutine, where, while_
from hybridcli.model.expression import Expr
from hybridcli.solvers.problem.run_state import RunState


class OutputSaver:
    """Writes each output time's values, once the run has passed it, into the host's arrays."""

    def __init__(self, state: RunState, outputs: Sequence[Expr]) -> None:
        program = state.program
        self._state = state
        self._outputs = state.formulas(outputs)
        self.width = len(outputs)
        self._row = program.scratch(Real, self.width)
        self.times = program.external(Real)  # ends with infinity
        self.values = program.external(Real)  # [run, time, output]
        self.totals = program.external(Real)  # [run, (jumps, diffused, steps, averaged)]
        self.first_run = state.first_run
        self.points = program.shared_cell(Int)
        self.point = program.cell(Int)  # the next to be recorded
        self.next_time = program.cell(Real)
        # Fetched early, since reading a vector just after one lane of it was written stalls.
        self._following = program.cell(Real)

    def start(self) -> None:
        self.next_time.value, self._following.value = self.times[0], self.times[1]

    @subroutine
    def save_before(self, limit: Real) -> None:
        """The present state holds at every output time that is still open before `limit`."""
        with while_(lambda: self.next_time.value < limit):
            time = self._state.time_of_values(self.next_time.value)
            for j, value in self._outputs.at(self._state.x, time):
                self._row[j] = value
            self.next_time.value = self._following.value
            with each_lane():
                point, points = self.point.value, self.points.value
                start = (self._position() * points + point) * self.width
                for j in span(self.width):
                    self.values[start + j] = self._row[j]
                self.point.value = point + 1
                self._following.value = self.times[where(point + 2 < points, point + 2, points)]

    def spaced_until(self, limit: Real, least_gap: Real, most_gap: Real) -> Real:
        """The `limit`, or the first output to come that is followed by another gap."""
        point, last = Var(self.point.value), self.points.value

        def next_is_spaced() -> Mask:
            time = self.times[point.value]
            gap = self.times[where(point.value < last, point.value + 1, last)] - time
            return (time < limit) & (gap >= least_gap) & (gap <= most_gap)

        with while_(next_is_spaced):
            point.value += 1
        return maths.minimum(limit, self.times[point.value])

    def last_until(self, limit: Real) -> Real:
        """The last output to come that is not past the `limit`, or else that itself."""
        point, last = Var(self.point.value), Var(limit)
        with while_(lambda: self.times[point.value] <= limit):
            last.value = self.times[point.value]
            point.value += 1
        return last.value

    def finish(self) -> None:
        state = self._state
        with each_lane():
            diffused = maths.maximum(maths.nearest_whole(state.diffused.value), 0.0)
            averaged = maths.maximum(maths.nearest_whole(state.averaged.value), 0.0)
            averaged = maths.minimum(averaged, diffused)
            totals = state.jumps.value, diffused, state.steps.value, averaged
            for j, total in enumerate(totals):
                self.totals[self._position() * len(totals) + j] = total
            state.row.keep_timers(state.x)

    def _position(self) -> Int:
        return self._state.run.value - self.first_run.value
