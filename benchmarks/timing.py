"""Time several simulators in turn, so that a busy machine slows them all alike."""

import statistics
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from benchmarks.cases import Unavailable
from hybridcli.errors import HybridsimError

Key = TypeVar("Key", bound=Hashable)


@dataclass
class Batch:
    """Some runs of one simulator, and the CPU time that simulating them took."""

    seconds: float = 0.0
    finals: list[NDArray[np.float64]] = field(default_factory=list)  # counts at the end, by run
    jumps: float = 0.0
    diffused: float = 0.0
    steps: float = 0.0

    @contextmanager
    def clock(self) -> Iterator[None]:
        start = time.process_time()
        yield
        self.seconds += time.process_time() - start


@dataclass(frozen=True)
class Contender:
    """A simulator that has loaded and compiled its model. Each call draws fresh runs."""

    simulate: Callable[[int], Batch]
    multiple: int = 1  # a batch is a multiple of this many runs


@dataclass
class Timing:
    batches: list[Batch] = field(default_factory=list)

    @property
    def rounds(self) -> list[float]:
        """Seconds per run, in each round."""
        return [batch.seconds / len(batch.finals) for batch in self.batches]

    @property
    def per_run(self) -> float:
        return statistics.median(self.rounds)

    @property
    def finals(self) -> NDArray[np.float64]:
        return np.array([final for batch in self.batches for final in batch.finals])

    @property
    def diffused_share(self) -> float:
        return self.mean("diffused") / max(self.mean("diffused") + self.mean("jumps"), 1)

    def mean(self, counter: str) -> float:
        """`jumps`, `diffused` or `steps`, per run."""
        runs = sum(len(batch.finals) for batch in self.batches)
        return float(sum(getattr(batch, counter) for batch in self.batches) / runs)


def interleave(
    contenders: Mapping[Key, Contender], seconds: float, rounds: int
) -> tuple[dict[Key, Timing], dict[Key, str]]:
    """Give each contender about `seconds` in each round, after a warm-up that is not counted.

    One whose smallest batch outlasts all the rounds is timed on that batch alone.
    Returns the timings, and why each of the others could not run.
    """
    timings, failures, sizes = {}, {}, {}
    for key, contender in contenders.items():
        try:
            trial = warm_up(contender, seconds / 10)
        except (Unavailable, HybridsimError) as reason:
            failures[key] = str(reason)
            continue
        timings[key] = Timing()
        if trial.seconds > rounds * seconds:
            timings[key].batches.append(trial)
        else:
            sizes[key] = batch_size(contender, trial, seconds)
    for _ in range(rounds):
        for key, size in sizes.items():
            timings[key].batches.append(contenders[key].simulate(size))
    return timings, failures


def warm_up(contender: Contender, seconds: float) -> Batch:
    runs = contender.multiple
    while (batch := contender.simulate(runs)).seconds < seconds:
        runs *= 4
    return batch


def batch_size(contender: Contender, trial: Batch, seconds: float) -> int:
    runs = len(trial.finals) * seconds / trial.seconds
    return contender.multiple * max(1, round(runs / contender.multiple))
