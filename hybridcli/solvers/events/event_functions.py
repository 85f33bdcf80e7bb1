"""Conditions on the state, as functions that pass through zero where a condition changes."""

from collections.abc import Iterator

from hybridcli.jit import Array, Index, Mask, Ragged, Real, subroutine
from hybridcli.model.calculus import gradients
from hybridcli.model.expression import TIME, ZERO, Expr, apply
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.problem.run_state import RunState


def may_reach(distance: Real, stride: Real) -> Mask:
    """Whether a few firings may meet a threshold. A function such as X² has no slope at zero."""
    return (distance < stride * limits.JUMP_ZONE) | stride.equals(0)


class Measurement:
    """The event functions at one state. Each array has an entry for each threshold."""

    def __init__(self, memory: Array[Real], strides: int, thresholds: int) -> None:
        self.strides = memory  # the change by one unit of a flow's extent; see `movers`
        self.values, self.sides, self.levels, self.time_derivatives = (
            memory.starting_at(strides + part * thresholds) for part in range(4)
        )


class EventFunctions:
    """How far the state is from each threshold, and how far each flow moves it."""

    def __init__(self, state: RunState) -> None:
        self._state, system = state, state.system
        self.thresholds = system.discontinuities.thresholds
        strides: list[Expr] = []
        movers, time_derivatives = [], []
        for gradient in gradients(threshold.event_function for threshold in self.thresholds):
            terms: dict[int, list[Expr]] = {}
            for leaf, slope in gradient.items():
                for k, change in () if leaf is TIME else system.touching[leaf.index]:
                    terms.setdefault(k, []).append(slope * change)
            movers.append([(k, len(strides) + n) for n, k in enumerate(terms)])
            strides.extend(apply("add", *parts) for parts in terms.values())
            time_derivatives.append(gradient.get(TIME, ZERO))
        self.movers = Ragged(movers)  # by threshold: a flow, and the position of its stride
        self._stride_count = len(strides)
        self._formulas = state.formulas(
            [
                *strides,
                *(threshold.event_function for threshold in self.thresholds),
                *(threshold.side for threshold in self.thresholds),
                *(threshold.level for threshold in self.thresholds),
                *time_derivatives,
            ]
        )
        self._here = self.new_measurement()

    def new_measurement(self) -> Measurement:
        memory = self._state.program.scratch(Real, len(self._formulas))
        return Measurement(memory, self._stride_count, len(self.thresholds))

    def measure(self, x: Array[Real], time: Real, out: Measurement) -> None:
        self._measure(x.unmasked(), time, out.strides)

    @subroutine
    def _measure(self, x: Array[Real], time: Real, out: Array[Real]) -> None:
        for position, value in self._formulas.at(x, time):
            out[position] = value

    def distances(self) -> Iterator[tuple[Index, Real, Real]]:
        """Each flow that moves an event function, with the size of the function and of a stride."""
        if self.thresholds:
            here = self._here
            self.measure(self._state.x, self._state.time.value, here)
            for s in self.movers.indices():
                for k, position in self.movers[s]:
                    yield k, abs(here.values[s]), abs(here.strides[position])
