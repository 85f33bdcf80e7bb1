"""The gain of the defaults over SSA on the field's multiscale networks."""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.cases import Unavailable
from benchmarks.ours import seeds
from benchmarks.ratios import say
from benchmarks.rows import NO_LOSS
from benchmarks.yardsticks import seconds_per_run
from validation import published
from validation.faults import SWITCHING, flag, trials
from validation.pages import at_least, at_most, figures, table

GROWTH_AIM, HIGHER_AIMS = 2.5, {"heat_shock": 10}
SWITCHES, SWITCHING_AIM = ("feedback", "steep_switch", "buffered_feedback"), 20
_ROUNDS, _SECONDS, _MOST_SECONDS = 7, 6.0, 20.0
_CLEAR_GAIN = 1.5  # below it the noise of the machine could decide which is faster
_SHARED_SECONDS, _SHARED_ROUNDS = 2.0, 3


def experiments(folder: Path | None) -> dict[str, published.Experiment]:
    if folder is None or not (folder / "index.tsv").is_file():
        raise Unavailable("--multiscale must name a folder that holds index.tsv")
    return {each.name: each for each in published.multiscale(folder)}


def _in_turn(simulators: list[published.TimedSimulator]) -> list[tuple[float, bool]]:
    """The median of as many rounds as fit in a few seconds, and whether it is a forecast."""
    rounds, began = [], time.monotonic()
    while len(rounds) < _ROUNDS and (len(rounds) % 2 == 0 or time.monotonic() - began < _SECONDS):
        seed = next(seeds)  # so that runs which only jump are the same runs
        rounds.append([seconds_per_run(each, seed=seed) for each in simulators])
    return [sorted(each)[len(each) // 2] for each in zip(*rounds, strict=True)]


def _on_one_core(simulators: list[published.TimedSimulator], seconds: float) -> list[float]:
    """For runs of about so many `seconds`. The system alternates them, so both meet one noise."""
    lanes = simulators[0].lanes
    runs = range(lanes * math.ceil(_SHARED_SECONDS / seconds / lanes))

    def time_per_run(simulator: published.TimedSimulator, seed: int) -> float:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return simulator.timed_block(seed, runs, math.inf)[1] / len(runs)

    with ThreadPoolExecutor(len(simulators)) as pool:
        rounds = [
            list(pool.map(time_per_run, simulators, [next(seeds)] * len(simulators)))
            for _ in range(_SHARED_ROUNDS)
        ]
    return sorted(rounds, key=lambda times: times[0] / times[1])[len(rounds) // 2]


def _ssa_by_firings(experiment: published.Experiment) -> float:
    """SSA's time per firing at the start, times the firings that the hybrid counts in a run."""
    network, runs = experiment.network(), range(published.FEWEST_RUNS)
    start, _ = published.affordable_start(experiment, _SECONDS)
    exact, seconds = start.simulator(network, method="ssa").timed_block(1, runs, _MOST_SECONDS)
    whole = experiment.simulator(network).simulate(1, runs)
    return seconds / exact.jumps.sum() * (whole.jumps + whole.diffused).mean()


def gains(folder: Path | None) -> str:
    return _gains(experiments(folder))


def switching() -> str:
    ends = {row["case"]: (row["path"], float(flag(row, "--t-end"))) for row in trials(SWITCHING)}
    return _gains(
        {name: published.Experiment(name, *ends[name], aim=SWITCHING_AIM) for name in SWITCHES}
    )


def _gains(by_name: dict[str, published.Experiment]) -> str:
    rows = []
    for name, experiment in by_name.items():
        network = experiment.network()
        pair = [experiment.simulator(network, method=method) for method in ("ssa", "hybrid")]
        (exact, about), (ours, also) = _in_turn(pair)
        if exact / ours < _CLEAR_GAIN:
            (exact, ours), about, also = _on_one_core(pair, exact), False, False
        if also:
            ours, also = seconds_per_run(pair[1], _MOST_SECONDS)
        if about and not also:
            exact = _ssa_by_firings(experiment)
        gain, aim = exact / ours, max(experiment.aim, HIGHER_AIMS.get(name, NO_LOSS))
        times = "~" * about + figures(1e3 * exact), "~" * also + figures(1e3 * ours)
        rows.append((name, *times, "~" * (about or also) + figures(gain), at_least(gain, aim)))
        say(" ".join(rows[-1]))
    return table(("network", "SSA, ms", "defaults, ms", "gain", "aim"), rows)


def growing_cell(folder: Path | None) -> str:
    """SSA with rates that drift, against the same network in a fixed volume."""
    pair = map(experiments(folder).get, ("goutsias", "goutsias_growth"))
    simulators = [each.simulator(each.network(), method="ssa") for each in pair]
    fixed, growing = (1e3 * seconds for seconds, _ in _in_turn(simulators))
    row = (*map(figures, (fixed, growing, growing / fixed)), at_most(growing / fixed, GROWTH_AIM))
    return table(("fixed volume, ms", "growing, ms", "ratio", "aim"), [row])
