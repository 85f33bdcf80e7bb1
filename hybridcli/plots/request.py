"""Which figure to draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hybridcli.errors import InputError

OSCILLATIONS = ("autocorrelation", "spectrum", "periods")
KINDS = (
    "auto",
    "trajectory",
    "runs",
    "ensemble",
    "histogram",
    "scan",
    "phase",
    "stops",
    *OSCILLATIONS,
)
SCALES = ("auto", "linear", "log")
TIMELINES = ("compact", "full", "off")
_LEAST_INCHES, _MOST_INCHES = 1.5, 40


@dataclass(frozen=True)
class Request:
    """What a user has chosen of a figure."""

    kind: str = "auto"
    select: Sequence[str] | None = None
    run: int | None = None  # of a trajectory; by default the first
    at: float | None = None  # of histograms and scans; by default the end
    scale: str = "auto"  # of a trajectory's values
    log_time: bool = False
    runs: Sequence[int] | int | None = None  # to overlay; a number means the first so many
    ode: bool = False  # whether to add the solution of the rate equations
    timeline: str = "compact"
    title: str | None = None  # by default the model's name; empty for none
    size: tuple[float, float] | None = None  # width and height, in inches
    window: tuple[float, float] | None = None  # the first and last time to draw
    burn_in: float | None = None  # the time that the analysis of oscillations leaves out

    def __post_init__(self) -> None:
        for key, allowed in (("kind", KINDS), ("scale", SCALES), ("timeline", TIMELINES)):
            if (value := getattr(self, key)) not in allowed:
                raise InputError(f"{key}: expected one of {', '.join(allowed)}, got {value!r}")
        if self.run is not None and self.runs is not None:
            raise InputError("give --run for one run, or --runs for several, but not both")
        if isinstance(self.runs, int) and self.runs < 1:
            raise InputError(f"runs: expected at least 1, got {self.runs}")
        if self.size is not None:
            object.__setattr__(self, "size", size := _pair(self.size, "size", "7,4.5"))
            if not all(_LEAST_INCHES <= side <= _MOST_INCHES for side in size):
                raise InputError(
                    f"size: expected a width and a height of {_LEAST_INCHES} to {_MOST_INCHES} "
                    f"inches, got {size[0]:g},{size[1]:g}"
                )
        if self.window is not None:
            object.__setattr__(self, "window", window := _pair(self.window, "window", "100,500"))
            if not window[0] < window[1]:
                raise InputError(
                    f"window: expected the earlier time first, got {window[0]:g},{window[1]:g}"
                )


def _pair(value: str | Sequence[float], key: str, example: str) -> tuple[float, float]:
    """From two numbers, or from the text of a flag."""
    try:
        first, second = map(float, value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        first = second = math.nan
    if math.isnan(first) or math.isnan(second):
        raise InputError(f"{key}: expected two numbers, such as {example}; got {value!r}")
    return first, second
