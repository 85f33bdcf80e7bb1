"""When a network is too large for the master equation."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from hybridcli.errors import InputError
from hybridcli.master_equation.size import estimate_states
from hybridcli.master_equation.state_space import StateSpace

MOST_STATES = 2_000_000
_FULL = 0.9  # of the limit; the last few states would take many more rounds
_MOST_TRANSITIONS = 40_000_000
_WORTH_A_FORECAST = 40_000  # transitions
_DOUBT = 2  # the factor by which that forecast may be too high


class TooLargeError(InputError):
    def __init__(self, size: str) -> None:
        super().__init__(
            f"The master equation needs too many states: {size}. Use fewer molecules or species, "
            "or an earlier time, or simulate the model with `hybridsim run`."
        )


class NoRoomForFactorsError(TooLargeError):
    def __init__(self, states: int) -> None:
        super().__init__(f"over {states:,}, which is more than it can factorise")


@dataclass
class Limits:
    end: float
    most_states: int = MOST_STATES
    seconds: float = math.inf
    on_progress: Callable[[float], None] | None = None  # hears the time that has been reached
    _began: float = field(default_factory=time.monotonic)
    _reached: float = 0.0
    _has_forecast: bool = False

    def note(self, reached: float | None = None) -> None:
        """Called often, so that it can end the work."""
        self._reached = self._reached if reached is None else reached
        if self.on_progress:
            self.on_progress(self._reached)
        if time.monotonic() - self._began > self.seconds:
            raise InputError(f"The master equation takes longer than {self.seconds:.3g} s.")

    def room(self, space: StateSpace, size: int, wanted: int) -> int:
        """How many states a projection of that size may gain."""
        self.note()
        most = min(self.most_states, _MOST_TRANSITIONS // (len(space.chances) + 1))
        if size * len(space.chances) >= _WORTH_A_FORECAST and not self._has_forecast:
            self._has_forecast = True
            if (states := estimate_states(space.network, self.end)) > most * _DOUBT:
                about = f"{float(f'{states:.2g}'):,.0f}" if states < 1e12 else f"{states:.1e}"
                raise TooLargeError(f"about {about}, where {most:,} is the limit")
        if size >= _FULL * most or len(space) > 3 * max(most, _WORTH_A_FORECAST):
            raise TooLargeError(f"over {size:,}")
        return min(wanted, most - size)
