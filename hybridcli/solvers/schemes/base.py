"""What a scheme is given, and what it must do."""

from dataclasses import dataclass
from typing import Protocol

from hybridcli.jit import Mask, Real
from hybridcli.solvers.extents import Extents
from hybridcli.solvers.field import Field
from hybridcli.solvers.slopes import Slopes
from hybridcli.solvers.step_control import Tolerance, ZeroGuard


@dataclass(frozen=True)
class Parts:
    field: Field
    slopes: Slopes
    tolerance: Tolerance
    zero_guard: ZeroGuard
    extents: Extents


class Scheme(Protocol):
    def start(self) -> None:
        """A run begins."""

    def restart(self) -> None:
        """The state has been set anew."""

    def reach(self) -> Real:
        """How far one explicit step can go, slow firings aside; 0 if it cannot be split."""

    def propose(self, ceiling: Real) -> Real:
        """The step to attempt next."""

    def attempt(self, h: Real) -> Mask:
        """Take a step without noise, leave it in the field, and say whether it is accurate."""

    def advance(self, h: Real, share: Real) -> None:
        """Move the state through a share of the attempted step, with noise."""
