"""Whether the hybrid would be faster than SSA, by a brief trial of both."""

import dataclasses
import itertools
import math
import time
from contextlib import suppress
from typing import NamedTuple

from hybridcli.errors import SimulationError
from hybridcli.solvers.problem.diffusing_forms import with_diffusing_forms
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime.driver import BlockDriver, NeedsEquipment
from hybridcli.solvers.runtime.kernel_cache import Bind, BoundKernel, Variant, without_cache

_SECONDS = 0.5  # of CPU time, for each method
_LEAST_GAIN = 2.0  # less may be the noise of so short a trial


class _Pace(NamedTuple):
    """In runs per second."""

    overall: float
    late: float  # in the second half of the trial, when a cheap beginning is past


class _TimeUpError(Exception):
    """Ends a trial."""


def hybrid_gain(exact: System, variant: Variant, bind: Bind) -> float | None:
    """How many times faster the hybrid is; None if it fails, or is not clearly faster."""
    options = dataclasses.replace(exact.options, method="hybrid", every_firing=False)
    _, bind_hybrid = without_cache(with_diffusing_forms(exact.network, options), options)
    diffusing = variant._replace(equipment=dataclasses.replace(variant.equipment, diffusion=True))
    if not (hybrid := _pace(diffusing, bind_hybrid)):
        return None
    if not (ssa := _pace(variant, bind)):
        return math.inf
    if hybrid.overall <= ssa.overall:
        return None
    gain = max(ours / theirs if theirs else 1.0 for ours, theirs in zip(hybrid, ssa, strict=True))
    return gain if gain >= _LEAST_GAIN else None


def _pace(variant: Variant, bind: Bind) -> _Pace | None:
    while True:
        try:
            return _timed(bind(variant), variant.lanes)
        except NeedsEquipment as need:
            variant = variant._replace(equipment=need.equipment)
        except SimulationError:
            return None


def _timed(bound: BoundKernel, lanes: int) -> _Pace:
    start = time.thread_time()
    marks = [(0.0, 0.0)]  # seconds, and runs covered by then

    def mark(done: float) -> None:
        marks.append((time.thread_time() - start, first + done))
        if marks[-1][0] > _SECONDS:
            raise _TimeUpError

    with suppress(_TimeUpError):
        for first in itertools.count(0, lanes):
            BlockDriver(bound, 0, range(first, first + lanes), timelines=0).finish(mark)
    seconds, runs = marks[-1]
    half_time, by_then = max(each for each in marks if each[0] <= seconds / 2)
    return _Pace(runs / seconds, (runs - by_then) / (seconds - half_time))
