"""From switches to the spans of time that a reaction spends in one regime."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Span(NamedTuple):
    """A stretch of time that a reaction spends in one regime."""

    reaction: str
    fast: bool
    start: float
    end: float


def spans(
    switches: NDArray[np.void], reactions: Sequence[str], end: float, begin: float = 0.0
) -> Iterator[Span]:
    """Of one run. Each reaction's spans cover `begin` to `end`, alternate, and none is empty."""
    changes = defaultdict(list)
    for _, channel, fast, time in switches.tolist():
        changes[channel].append((fast, time))
    for channel, reaction in enumerate(reactions):
        starts = [(False, begin)]
        for fast, time in changes[channel]:
            if time >= end > begin:
                break
            if time == starts[-1][1]:
                starts.pop()
            if not starts or starts[-1][0] != fast:
                starts.append((fast, time))
        ends = [time for _, time in starts[1:]] + [end]
        for (fast, start), stop in zip(starts, ends, strict=True):
            yield Span(reaction, fast, start, stop)
