"""For many channels: a search among groups, then within one; each lane fires on its own."""

from hybridcli.jit import Int, Mask, Real, Var, each_lane, span, where
from hybridcli.model.expression import Expr
from hybridcli.solvers.problem.formulas import Evaluator, Values
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.ssa.chooser import partial_sums
from hybridcli.solvers.ssa.firing import Firing

_GROUP_BITS = 3
_GROUP = 2**_GROUP_BITS
_MOST_UNROLLED = 400  # channels


class TwoLevelSearch:
    """The two-dimensional search of Mauch and Stalzer (2011), in groups of fixed size."""

    def __init__(self, state: RunState, propensities: list[Expr], captured: Values) -> None:
        self._state, self._firing = state, Firing(state)
        self._propensities, self._captured = propensities, captured
        self._count = -(-len(self._propensities) // _GROUP)
        self._unrolled = len(self._propensities) <= _MOST_UNROLLED
        self._tabled = state.formulas(() if self._unrolled else propensities, captured=captured)
        self._sums = state.program.scratch(Real, self._count * _GROUP)  # partial, within groups
        self._before = state.program.scratch(Real, self._count + 1)  # each group
        self._chosen = state.program.scratch(Int, 1)

    def prepare(self, time: Real) -> None:
        pass

    def total(self, time: Real) -> Real:
        state, sums, total = self._state, self._sums, Var(Real.of(0))
        self.evaluator = Evaluator(state.inputs, state.x, time, self._captured, memoises=True)
        for k, propensity in self._tabled.at(state.x, time, memoises=True):
            sums[k] = propensity
        for k in () if self._unrolled else range(len(self._propensities), sums.size):
            sums[k] = 0
        for g in range(self._count) if self._unrolled else span(self._count):
            if isinstance(g, int):
                members = self._propensities[g * _GROUP : (g + 1) * _GROUP]
                within = partial_sums(self.evaluator, members)
            else:
                within = [sums[g * _GROUP]]
                for j in range(1, _GROUP):
                    within.append(within[-1] + sums[g * _GROUP + j])
            for j in range(_GROUP):
                sums[g * _GROUP + j] = within[min(j, len(within) - 1)]
            total.value += within[-1]
            self._before[g + 1] = total.value
        return total.value

    def fire(self, target: Real, lanes: Mask, time: Real) -> None:
        group = Var(Int.of(0))
        for g in range(1, self._count) if self._unrolled else span(self._count, 1):
            group.value += (self._before[g] <= target).to_int()
        rest, chosen = target - self._before[group.value], group.value * _GROUP
        beyond = self._sums[chosen + (_GROUP - 1)] <= rest
        for bit in reversed(range(_GROUP_BITS)):
            chosen += where(self._sums[chosen + (2**bit - 1)] <= rest, Int.of(2**bit), 0)
        self._chosen[0] = where(beyond, self._firing.nothing, chosen)
        with each_lane(lanes):
            self._firing.apply(self._chosen[0], self._state.x, time)
