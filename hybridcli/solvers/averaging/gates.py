"""Counts of which one firing can stop an averaged channel, such as the last molecule of an enzyme.

A long step leaves a stiff count without its variance. That does no harm while the count goes on
relaxing, but it would be frozen so. Such a firing is therefore approached in ever shorter steps.
"""

from hybridcli.jit import Array, Mask, Real, Var, maths, span, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import MeanField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.problem.run_state import RunState


class Gates:
    """Finds them for a plan."""

    def __init__(self, state: RunState, averages: Averages, mean_field: MeanField) -> None:
        self._averages, self._mean_field = averages, mean_field
        self._relaxes_stiff_count = state.program.scratch(Mask, mean_field.field.flows)

    def mark(self, stiffness: Array[Real], longest_step: Real) -> None:
        """`stiffness` is the rate at which each abundant count relaxes."""
        mean_field = self._mean_field
        self._find_channels(stiffness, limits.LONGEST_AVERAGED_STEP / longest_step)
        for i in mean_field.readers.indices():
            # A slow firing reaches an averaged scarce species from any other of its group.
            jump = Var(where(mean_field.is_scarce(i), 1.0, 0.0))
            for k, change in mean_field.touching[i]:
                jump.value = maths.maximum(jump.value, where(mean_field.flows[k], 0.0, abs(change)))
            is_scarce, can_stop = (
                mean_field.means[i] < jump.value * limits.SCARCE,
                Var(Mask.of(False)),
            )
            for k, position, _ in mean_field.readers[i]:
                response = abs(mean_field.slopes[position]) * jump.value
                is_drastic = response > mean_field.rates[k] * limits.FAR_FALL
                can_stop.value |= self._relaxes_stiff_count[k] & (is_drastic | is_scarce)
            self._averages.set_gate(i, can_stop.value)

    def _find_channels(self, stiffness: Array[Real], resolved_rate: Real) -> None:
        """Those that restore a stiff count, and the scarce forms through which they may pass it."""
        mean_field, relaxes = self._mean_field, self._relaxes_stiff_count
        for k in span(relaxes.size):
            relaxes[k] = False
        for i in mean_field.readers.indices():
            for k, position, change in mean_field.readers[i]:
                restores = mean_field.flows[k] & (mean_field.slopes[position] * change < 0)
                relaxes[k] |= restores & (stiffness[i] > resolved_rate)
        meets_scarce = Var(Mask.of(False))
        for i in mean_field.touching.indices():
            for k, _ in mean_field.touching[i]:
                meets_scarce.value |= relaxes[k] & mean_field.is_scarce(i)
        for i in mean_field.touching.indices():
            for k, _ in mean_field.touching[i]:
                relaxes[k] |= meets_scarce.value & mean_field.is_scarce(i) & mean_field.flows[k]
