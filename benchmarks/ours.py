"""hybridsim as a contender."""

import itertools
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from benchmarks.cases import Case, Unavailable
from benchmarks.timing import Batch, Contender
from hybridcli.analysis.sampling import warm_up
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.simulator import Simulator

BLOCK_RUNS = 1024
LONGEST_BLOCK_SECONDS = 15

# No two ensembles share a seed, so each is independent of the one it is checked against.
seeds = itertools.count(1)


@cache
def compiled(case: Case, runs: int = 100_000, **options: Any) -> Simulator:
    """The timings and the checks share these, so what is checked is what was timed."""
    outputs = [case.network.observables[name].counts for name in case.species]
    simulator = Simulator(case.network, SolverOptions(case.times, **options), outputs, runs)
    warm_up(simulator, next(seeds), runs)
    return simulator


def hybridsim(case: Case, *, alone: bool = False, **options: Any) -> Contender:
    """With `alone`, each run is an ensemble of its own, as under `--runs 1`."""
    simulator = compiled(case, runs=1, **options) if alone else compiled(case, **options)
    size = 1 if alone else BLOCK_RUNS

    def simulate(runs: int) -> Batch:
        batch, seed = Batch(), next(seeds)
        for first in range(0, runs, size):
            piece, limit = range(first, min(first + size, runs)), time_limit()
            with batch.clock():
                block = simulator.simulate(seed, piece, on_progress=limit)
            batch.finals.extend(block.values[:, -1].copy())
            batch.jumps += block.jumps.sum()
            batch.diffused += block.diffused.sum()
            batch.steps += block.steps.sum()
        return batch

    return Contender(simulate, simulator.lanes)


def time_limit() -> Callable[[float], None]:
    deadline = time.monotonic() + LONGEST_BLOCK_SECONDS

    def check(done: float) -> None:
        if time.monotonic() > deadline:
            raise Unavailable(f"{done:.2g} runs were done after {LONGEST_BLOCK_SECONDS} s")

    return check
