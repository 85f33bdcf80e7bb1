"""A record of what runs under way are doing, which reading them cannot disturb."""

import threading
import uuid
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_GLIMPSES_KEPT = 64


class Glimpse(NamedTuple):
    """A run's state, and its work over the stretch of model time that led there."""

    time: float
    x: NDArray[np.float64]
    stretch: float
    jumps: float
    steps: float
    slowed: Mapping[int, float] = {}  # the factors of the channels whose rates are scaled
    fast: frozenset[int] = frozenset()  # the channels that do not jump
    obstacles: Mapping[int, int] = {}  # by channel, the flags of `Obstacle`
    has_gained: bool = False  # whether most of the run's firings so far were replaced


class Survey(NamedTuple):
    """An `Activity` at one moment."""

    id: str
    seconds: float  # spent in kernels, by all threads
    runs: float  # covered in that time, parts of runs included
    glimpses: list[tuple[int, Glimpse]]  # the latest, each with its point of the scan


class Activity:
    """Glimpses come at even intervals of computing time, so most show what is slowest."""

    def __init__(self) -> None:
        self._id = uuid.uuid4().hex
        self._seconds = self._runs = 0.0
        self._glimpses: deque[tuple[int, Glimpse]] = deque(maxlen=_GLIMPSES_KEPT)
        self._lock = threading.Lock()

    def add(self, point: int, seconds: float, runs: float, glimpse: Glimpse | None) -> None:
        with self._lock:
            self._seconds += seconds
            self._runs += runs
            if glimpse:
                self._glimpses.append((point, glimpse))

    def survey(self) -> Survey:
        with self._lock:
            return Survey(self._id, self._seconds, self._runs, list(self._glimpses))
