"""What a kernel has to tell its host: why a lane has stopped, and what to warn of."""

import enum

from hybridcli.jit import Cell, Int, Mask, Program, Real, when


class Status(enum.IntEnum):
    """Why a lane needs the host."""

    OK = 0
    RATE_NOT_FINITE = enum.auto()
    COUNT_OUT_OF_RANGE = enum.auto()
    START_NOT_A_NUMBER = enum.auto()  # subject: the variable
    DELAY_INVALID = enum.auto()  # subject: the event
    ASSIGNMENT_INVALID = enum.auto()  # subject: the event
    ENDLESS_CASCADE = enum.auto()  # subject: the event
    DURATION_INVALID = enum.auto()  # subject: the delay
    CHANGE_INVALID = enum.auto()  # subject: the channel
    # These ask for a kernel with more in it, and users see them only at a limit.
    NEEDS_LONGER_QUEUE = enum.auto()
    NEEDS_ROOM = enum.auto()  # subject: a queue of firings that are under way
    NEEDS_DIFFUSION = enum.auto()
    NEEDS_IMPLICIT_SCHEME = enum.auto()
    NEEDS_AVERAGING = enum.auto()
    LAP_DONE = enum.auto()  # asks the host's watchdog to look at a long run
    ABANDONED = enum.auto()  # the host's answer to a failure, if the other runs go on


class Failure:
    """Each lane's first failure, with the state at which it came. The host works out the cause.

    The kernel returns before the lane's run can move elsewhere, so this is not the run's `state`.
    """

    def __init__(self, program: Program, size: int) -> None:
        self.in_any_lane = program.shared_cell(Int)
        self.status = Cell(program.scratch(Int, 1).masking())
        self.subject = Cell(program.scratch(Int, 1).masking())
        self.time = Cell(program.scratch(Real, 1).masking())
        self.x = program.scratch(Real, size).masking()


class Warnings:
    """A flag for each text that a block of runs may have to carry."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.flags: dict[str, Cell[Int]] = {}

    def give(self, text: str, condition: Mask) -> None:
        if text not in self.flags:
            self.flags[text] = self._program.shared_cell(Int)
        with when(condition, rare=True):
            self.flags[text].value = 1
