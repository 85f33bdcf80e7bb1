"""Exact distributions, as `solve` finds them at one point of a scan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybridcli.results.contents.moments import Array

STOP_TIME = "stop_time"


class Law(NamedTuple):
    """The distribution of one quantity."""

    values: Array  # increasing
    probabilities: Array

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.values / self.probabilities.sum())

    @property
    def sd(self) -> float:
        squares = (self.values - self.mean) ** 2
        return math.sqrt(self.probabilities @ squares / self.probabilities.sum())

    def quantiles(self, levels: Sequence[float]) -> Array:
        shares = np.cumsum(self.probabilities) / self.probabilities.sum()
        return self.values[np.searchsorted(shares[:-1], levels)]


class JointLaw(NamedTuple):
    """The distribution of two quantities, with an entry for each pair of values that occurs."""

    first: Array
    second: Array
    probabilities: Array


@dataclass(frozen=True)
class Laws:
    """The arrays and lists are by time. That of the stationary law is infinity."""

    times: Array
    marginals: dict[str, list[Law]]
    joint: dict[float, JointLaw]
    lost: Array
    integration_error: Array
    stopped: Array | None  # the chance that a run has met the stop
    states: int  # the most that were kept at one time

    @property
    def error(self) -> Array:
        """Of the probability of any event."""
        return self.lost + self.integration_error

    def stop_time(self) -> Law:
        """The first output time by which a run has stopped, or infinity."""
        assert self.stopped is not None
        never = max(1 - self.stopped[-1] - self.lost[-1], 0.0)
        chances = np.diff(self.stopped, prepend=0).clip(0)
        return Law(np.append(self.times, math.inf), np.append(chances, never))
