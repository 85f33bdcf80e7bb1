"""The gain of the defaults over SSA on the field's multiscale networks."""

import time
from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.context import TimeoutError as PeerTimeoutError
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.cases import Case, Unavailable
from benchmarks.ratios import say
from benchmarks.rows import APPROXIMATE_PEERS
from benchmarks.yardsticks import seconds_per_run
from hybridcli.sbml import read_model
from validation import published
from validation.pages import at_least, at_most, figures, table

GROWTH_AIM = 2.5
# Where short-lived species set the pace, so that the approximate peers are worth comparing.
WITH_PEERS = ("enzyme_stiff", "fast_dimerisation", "negfeedback_dimer", "lacz_lacy", "futile_cycle")
_ROUNDS, _SECONDS, _MOST_SECONDS = 7, 6.0, 20.0
_CLEAR_GAIN = 2  # below it the two come about as far in their time, and their forecasts err alike
_PEER_SECONDS, _PEER_RUNS = 2.0, 200


def experiments(folder: Path | None) -> dict[str, published.Experiment]:
    if folder is None or not (folder / "index.tsv").is_file():
        raise Unavailable("--multiscale must name a folder that holds index.tsv")
    return {each.name: each for each in published.multiscale(folder)}


def _in_turn(simulators: list[published.TimedSimulator]) -> list[tuple[float, bool]]:
    """The median of as many rounds as fit in a few seconds, and whether it is a forecast."""
    rounds, began = [], time.monotonic()
    while len(rounds) < _ROUNDS and (len(rounds) % 2 == 0 or time.monotonic() - began < _SECONDS):
        rounds.append([seconds_per_run(each) for each in simulators])
    return [sorted(each)[len(each) // 2] for each in zip(*rounds, strict=True)]


def _ssa_by_firings(experiment: published.Experiment) -> float:
    """SSA's time per firing at the start, times the firings that the hybrid counts in a run."""
    network, runs = experiment.network(), range(published.FEWEST_RUNS)
    start, _ = published.affordable_start(experiment, _SECONDS)
    exact, seconds = start.simulator(network, method="ssa").timed_block(1, runs, _MOST_SECONDS)
    whole = experiment.simulator(network).simulate(1, runs)
    return seconds / exact.jumps.sum() * (whole.jumps + whole.diffused).mean()


def gains(folder: Path | None) -> str:
    rows = []
    for name, experiment in experiments(folder).items():
        network = experiment.network()
        (exact, about), (ours, also) = _in_turn(
            [experiment.simulator(network, method=method) for method in ("ssa", "hybrid")]
        )
        if also and exact / ours > _CLEAR_GAIN:
            ours, also = seconds_per_run(experiment.simulator(network), _MOST_SECONDS)
        if about and not also and exact / ours > _CLEAR_GAIN:
            exact = _ssa_by_firings(experiment)
        gain = exact / ours
        times = "~" * about + figures(1e3 * exact), "~" * also + figures(1e3 * ours)
        rows.append(
            (name, *times, "~" * (about or also) + figures(gain), at_least(gain, experiment.aim))
        )
        say(" ".join(rows[-1]))
    return table(("network", "SSA, ms", "defaults, ms", "gain", "aim"), rows)


def growing_cell(folder: Path | None) -> str:
    """SSA with rates that drift, against the same network in a fixed volume."""
    pair = map(experiments(folder).get, ("goutsias", "goutsias_growth"))
    simulators = [each.simulator(each.network(), method="ssa") for each in pair]
    fixed, growing = (1e3 * seconds for seconds, _ in _in_turn(simulators))
    row = (*map(figures, (fixed, growing, growing / fixed)), at_most(growing / fixed, GROWTH_AIM))
    return table(("fixed volume, ms", "growing, ms", "ratio", "aim"), [row])


def approximate_peers(folder: Path | None) -> str:
    """The fastest of them on each network, and how far its spread at the end is from ours."""
    rows, known = [], experiments(folder)
    for name in WITH_PEERS:
        experiment = known[name]
        found = {peer: result for peer in APPROXIMATE_PEERS if (result := _timed(experiment, peer))}
        if not found:
            rows.append((name, f"none ends 2 runs in {2 * _PEER_SECONDS:g} s", "", "", "", ""))
            continue
        peer = min(found, key=lambda each: found[each][0])
        seconds, theirs = found[peer]
        simulator = experiment.simulator(experiment.network())
        ours = simulator.simulate(1, range(_PEER_RUNS)).values[:, -1]
        noisy = ours.std(axis=0) > 1
        ours, theirs = ours[:, noisy], theirs[:, noisy]
        shift = np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0)
        ratios = theirs.std(axis=0, ddof=1) / ours.std(axis=0, ddof=1)
        errors = f"{shift.max():.2f}", f"{max(ratios, key=lambda each: abs(each - 1)):.2f}"
        rows.append((name, peer, figures(1e3 * seconds), str(len(theirs)), *errors))
    header = ("network", "fastest peer", "ms", "runs", "worst mean, sd off", "worst sd ratio")
    return table(header, rows)


def _timed(experiment: published.Experiment, peer: str) -> tuple[float, NDArray[np.float64]] | None:
    """In a process of its own, since a peer's run cannot be interrupted."""
    with get_context("fork").Pool(1) as pool, suppress(PeerTimeoutError, Unavailable):
        return pool.apply_async(_peer_runs, (experiment, peer)).get(2 * _PEER_SECONDS)
    return None


def _peer_runs(experiment: published.Experiment, peer: str) -> tuple[float, NDArray[np.float64]]:
    case = Case(experiment.name, experiment.t_end, lambda: read_model(experiment.path))
    contender, deadline = APPROXIMATE_PEERS[peer](case), time.monotonic() + _PEER_SECONDS
    batches = [contender.simulate(1), contender.simulate(1)]
    while time.monotonic() < deadline and len(batches) < _PEER_RUNS:
        batches.append(contender.simulate(1))
    seconds = sum(batch.seconds for batch in batches) / len(batches)
    return seconds, np.array([batch.finals[0] for batch in batches])
