"""A plan for averaging, as a value. The planner fills one, and a run follows a copy of it."""

import math
from collections.abc import Callable
from typing import Any

from hybridcli.jit import Array, Cell, Index, Mask, Program, Real, span
from hybridcli.solvers import error_limits as limits


class Plan:
    """Which species are averaged and which channels flow, and how far that can be trusted."""

    def __init__(self, allocate: Callable[[Any, int, float], Array[Any]], size: int, flows: int):
        self._arrays: list[Array[Any]] = []

        def field(kind: Any, length: int, initial: float = 0) -> Array[Any]:
            self._arrays.append(allocate(kind, length, initial))
            return self._arrays[-1]

        self.holds: Array[Mask] = field(Mask, size)
        self.flows: Array[Mask] = field(Mask, flows)
        self.means: Array[Real] = field(Real, size)  # the state for which it is made
        self.factors: Array[Real] = field(Real, flows, 1)  # from a rate at the means to its mean
        # How long a scarce species remembers a fluctuation, and 0 for any other.
        self.lifetime: Array[Real] = field(Real, size)
        # What noise adds to a variable, net of what relaxation undoes: its own, and all.
        self.variance_rate: Array[Real] = field(Real, size)
        self.inherited_rate: Array[Real] = field(Real, size)
        self.can_halt: Array[Mask] = field(Mask, size)  # see `HaltingCounts`
        self.lag: Array[Real] = field(Real, size)  # with which a mean follows flowing noise
        # It holds while each count is within this share of its mean, plus the slack in molecules.
        self.band: Array[Real] = field(Real, size)
        self.slack: Array[Real] = field(Real, size)
        self.tolerable_change: Cell[Real] = Cell(field(Real, 1))  # the narrowest band
        self.is_near_barrier: Cell[Mask] = Cell(field(Mask, 1))

        self.time_scale: Cell[Real] = Cell(field(Real, 1))  # τ: averaged species relax within it
        self.longest_step: Cell[Real] = Cell(field(Real, 1))
        # Steps shrink to the first before the exit, which gives stiff counts their variance back,
        # and to the second before a firing that could show or freeze them.
        self.shortest_step: Cell[Real] = Cell(field(Real, 1))
        self.finest_step: Cell[Real] = Cell(field(Real, 1))
        # How long ordinary steps take to restore the law of its species, and when they begin.
        self.relaxation_window: Cell[Real] = Cell(field(Real, 1))
        self.exit_time: Cell[Real] = Cell(field(Real, 1, math.inf))

    @classmethod
    def in_effect(cls, program: Program, size: int, flows: int) -> "Plan":
        return cls(program.state, size, flows)

    @classmethod
    def proposed(cls, program: Program, size: int, flows: int) -> "Plan":
        """It is no part of a run, and lasts for one decision."""
        return cls(lambda kind, length, _: program.scratch(kind, length).masking(), size, flows)

    def is_scarce(self, i: Index) -> Mask:
        """Whether the species is averaged, and too rare for its law to be Gaussian."""
        return self.holds[i] & (self.means[i] < limits.FEWEST_GAUSSIAN)

    def is_abundant(self, i: Index) -> Mask:
        return self.holds[i] & ~self.is_scarce(i)

    def copy_to(self, other: "Plan") -> None:
        for source, target in zip(self._arrays, other._arrays, strict=True):
            for j in span(source.size):
                target[j] = source[j]
