"""Counts of which one firing can stop an averaged channel, such as the last molecule of an enzyme.

A long step leaves a stiff count without its variance. That does no harm while the count goes on
relaxing, but it would be frozen so. Such a firing is therefore approached in ever shorter steps.
"""

from hybridcli.jit import Array, Mask, Real, Var, maths, span, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import MeanField


def may_halt_suddenly(mean_field: MeanField) -> Mask:
    """Whether a law has a condition, or a slow firing changes a scarce count that a flow reads."""
    structure, plan = mean_field.structure, mean_field.plan
    may_halt = Var(Mask.of(bool(structure.state.system.discontinuities.thresholds)))
    for i in structure.readers.indices():
        is_read = Var(Mask.of(False))
        for k, _, _ in structure.readers[i]:
            is_read.value |= plan.flows[k]
        for k, change in structure.touching[i]:
            is_scarce = plan.means[i] < abs(change) * limits.SCARCE
            may_halt.value |= is_read.value & is_scarce & ~plan.flows[k]
    return may_halt.value


class HaltingCounts:
    """Finds them for a plan."""

    def __init__(self, mean_field: MeanField) -> None:
        self._mean_field, self._plan, self._structure = (
            mean_field,
            mean_field.plan,
            mean_field.structure,
        )
        self._relaxes_stiff_count = self._structure.state.program.scratch(
            Mask, self._plan.flows.size
        )

    def mark(self, stiffness: Array[Real], longest_step: Real) -> None:
        """`stiffness` is the rate at which each abundant count relaxes."""
        mean_field = self._mean_field
        self._find_channels(stiffness, limits.LONGEST_AVERAGED_STEP / longest_step)
        for i in self._structure.readers.indices():
            # A slow firing reaches an averaged scarce species from any other of its group.
            jump = Var(where(self._plan.is_scarce(i), 1.0, 0.0))
            for k, change in self._structure.touching[i]:
                jump.value = maths.maximum(jump.value, where(self._plan.flows[k], 0.0, abs(change)))
            is_scarce, can_stop = (
                self._plan.means[i] < jump.value * limits.SCARCE,
                Var(Mask.of(False)),
            )
            for k, position, _ in self._structure.readers[i]:
                response = abs(mean_field.slopes[position]) * jump.value
                is_drastic = response > mean_field.rates[k] * limits.FAR_FALL
                can_stop.value |= self._relaxes_stiff_count[k] & (is_drastic | is_scarce)
            self._plan.can_halt[i] = can_stop.value

    def _find_channels(self, stiffness: Array[Real], resolved_rate: Real) -> None:
        """Those that restore a stiff count, and the scarce forms through which they may pass it."""
        mean_field, relaxes = self._mean_field, self._relaxes_stiff_count
        for k in span(relaxes.size):
            relaxes[k] = False
        for i in self._structure.readers.indices():
            for k, position, change in self._structure.readers[i]:
                restores = self._plan.flows[k] & (mean_field.slopes[position] * change < 0)
                relaxes[k] |= restores & (stiffness[i] > resolved_rate)
        meets_scarce = Var(Mask.of(False))
        for i in self._structure.touching.indices():
            for k, _ in self._structure.touching[i]:
                meets_scarce.value |= relaxes[k] & self._plan.is_scarce(i)
        for i in self._structure.touching.indices():
            for k, _ in self._structure.touching[i]:
                relaxes[k] |= meets_scarce.value & self._plan.is_scarce(i) & self._plan.flows[k]
