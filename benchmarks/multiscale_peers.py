"""The fastest approximate peer on each multiscale network, and how far off it is."""

import math
import time
from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.context import TimeoutError as PeerTimeoutError
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.cases import Case, Unavailable
from benchmarks.multiscale import experiments
from benchmarks.ratios import say
from benchmarks.rows import APPROXIMATE_PEERS
from hybridcli.sbml import read_model
from validation import published
from validation.pages import figures, table

_FIRST_RUN_SECONDS = 20.0  # with reading the model
_PEER_SECONDS, _OUR_SECONDS, _MOST_RUNS = 10.0, 5.0, 1000
_FEWEST_FOR_SD = 5


class _Sample(NamedTuple):
    """Runs of one simulator."""

    seconds: float  # for each
    finals: NDArray[np.float64]  # [run, species]


def approximate_peers(folder: Path | None) -> str:
    rows = []
    for name, experiment in experiments(folder).items():
        rows.append((name, *_fastest_beside_ours(experiment)))
        say(" ".join(rows[-1]))
    header = ("network", "fastest peer", "its ms", "our ms", "its runs", "mean, sd off", "noise")
    return table((*header, "sd ratio"), rows)


def _fastest_beside_ours(experiment: published.Experiment) -> tuple[str, ...]:
    peer = _fastest(experiment)
    theirs = peer and _sample(experiment, peer, _PEER_SECONDS, 2 * _FIRST_RUN_SECONDS)
    if not peer or not theirs:
        return f"none ends a run in {_FIRST_RUN_SECONDS:g} s", *[""] * 6
    simulator = experiment.simulator(experiment.network())
    values, seconds = published.sample(simulator, 1, _OUR_SECONDS, _MOST_RUNS)
    times = figures(1e3 * theirs.seconds), figures(1e3 * seconds)
    return peer, *times, str(len(theirs.finals)), *_errors(theirs.finals, values[:, -1])


def _errors(theirs: NDArray[np.float64], ours: NDArray[np.float64]) -> tuple[str, str, str]:
    """The largest shift of a mean, four standard errors of one, and the sd ratio furthest off."""
    noisy = ours.std(axis=0) > 1
    ours, theirs = ours[:, noisy], theirs[:, noisy]
    sd = ours.std(axis=0, ddof=1)
    shift = np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) / sd
    noise = 4 * math.sqrt(1 / len(theirs) + 1 / len(ours))
    ratio = ""
    if len(theirs) >= _FEWEST_FOR_SD:
        ratios = theirs.std(axis=0, ddof=1) / sd
        ratio = f"{max(ratios, key=lambda each: abs(each - 1) / (each + 1)):.2f}"
    return f"{shift.max():.2f}", f"{noise:.2f}", ratio


def _fastest(experiment: published.Experiment) -> str | None:
    """A peer gets little longer than the fastest so far took."""
    limit, seconds = _FIRST_RUN_SECONDS, {}
    for peer in reversed(APPROXIMATE_PEERS):
        began = time.monotonic()
        if sample := _sample(experiment, peer, 0.2, limit):
            seconds[peer] = sample.seconds
            limit = min(limit, 2 * (time.monotonic() - began) + 1)
    return min(seconds, key=seconds.__getitem__, default=None)


def _sample(
    experiment: published.Experiment, peer: str, seconds: float, limit: float
) -> _Sample | None:
    """In a process of its own, since a peer's run cannot be interrupted."""
    with get_context("fork").Pool(1) as pool, suppress(PeerTimeoutError, Unavailable):
        return pool.apply_async(_peer_runs, (experiment, peer, seconds)).get(limit)
    return None


def _peer_runs(experiment: published.Experiment, peer: str, seconds: float) -> _Sample:
    case = Case(
        experiment.name,
        experiment.t_end,
        lambda: read_model(experiment.path),
        most_recorded=published.MOST_RECORDED,
    )
    contender, deadline = APPROXIMATE_PEERS[peer](case), time.monotonic() + seconds
    batches = [contender.simulate(1)]
    while time.monotonic() < deadline and len(batches) < _MOST_RUNS:
        batches.append(contender.simulate(1))
    mean_seconds = sum(batch.seconds for batch in batches) / len(batches)
    return _Sample(mean_seconds, np.array([batch.finals[0] for batch in batches]))
