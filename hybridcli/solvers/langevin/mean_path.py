"""A step without its noise: what a scheme returns."""

from dataclasses import dataclass
from typing import NamedTuple

from hybridcli.jit import Array, Mask, Real


@dataclass(frozen=True, eq=False)
class MeanPath:
    """Where the drift alone takes a step. Extents and velocities end with the hazard's."""

    extent: Array[Real]
    end_state: Array[Real]
    end_velocity: Array[Real]


class Attempt(NamedTuple):
    """A step of length `h` that has been tried, and has changed nothing yet."""

    h: Real
    path: MeanPath
    is_accurate: Mask
