"""What kept each channel from diffusing at the last decision, for the advice on a slow job."""

import enum

from hybridcli.jit import Index, Int, Mask, where
from hybridcli.solvers.problem.run_state import RunState


class Obstacle(enum.IntFlag):
    """A condition that a channel fails. Those that no setting lifts come first."""

    FORM = enum.auto()  # its changes or its delay are such that it always jumps
    DEPLETION = enum.auto()  # a count is a few firings from zero or from a pole, or is pinned
    EXHAUSTION = enum.auto()  # its own law is a few firings from zero
    THRESHOLD = enum.auto()
    SKEWNESS = enum.auto()
    SELDOM = enum.auto()  # it has fired too little, and will before the next halt
    BOUND = enum.auto()  # Υ > ε


class Obstacles:
    """No result depends on them, so they stay in a lane when its run is parked."""

    def __init__(self, state: RunState) -> None:
        self.flags = state.program.scratch(Int, len(state.system.rates)).masking()

    def check(self, k: Index, conditions: dict[Obstacle, Mask], afresh: bool = False) -> Mask:
        """Whether the channel meets them all."""
        flags, meets_all = Int.of(0) if afresh else self.flags[k], Mask.of(True)
        for obstacle, is_met in conditions.items():
            flags, meets_all = where(is_met, flags, flags | int(obstacle)), meets_all & is_met
        self.flags[k] = flags
        return meets_all
