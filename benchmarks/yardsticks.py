"""What a run of a published model costs under the defaults, in yardsticks.

The yardstick is the CPU time of one exact run of the Vilar model to t = 200.
"""

import math
import statistics
import time
from pathlib import Path

import numpy as np

import hybridcli
from benchmarks.cases import Case, Unavailable
from benchmarks.ours import hybridsim, seeds
from benchmarks.ratios import Session, say
from hybridcli.errors import HybridsimError
from validation import gate, published
from validation.faults import SHORT_LIVED, flag, network_of, trials
from validation.pages import at_least, at_most, figures, table

AIMS = {40: 92, 400: 97}  # yardsticks, and the percentage of models that should be within them
SHORT_LIVED_AIM, SIGNAL_AIM = 2, 0.1
_SIGNAL_RUNS, _SIGNAL_POINTS = 2048, (20, 68, 72, 77, 100)  # before, in and after the pulse
YARDSTICK_RUNS = 32
_LEAST_SECONDS, _MOST_SECONDS = 0.1, 4.0  # for one model
_FEWEST_RUNS = 32
# The start of a run says little of the rest, so whatever may be within an aim is run to its end.
_MOST_SECONDS_IN_CORPUS = 45.0


class Yardstick:
    """Measured again after each model, so that both meet the machine in one state."""

    def __init__(self, vilar: Case) -> None:
        self._vilar = hybridsim(vilar, method="ssa")
        self.readings: list[float] = []

    def of(self, seconds: float) -> float:
        self.readings.append(self._vilar.simulate(YARDSTICK_RUNS).seconds / YARDSTICK_RUNS)
        return seconds / statistics.median(self.readings[-3:])


def seconds_per_run(
    simulator: published.TimedSimulator, limit: float = _MOST_SECONDS, seed: int = 0
) -> tuple[float, bool]:
    """And whether that is a forecast, from the part of the time that the runs covered."""
    runs = _FEWEST_RUNS
    while True:
        try:
            block, seconds = simulator.timed_block(seed or next(seeds), range(runs), limit)
        except published.TooSlowError as error:
            done, seconds = error.args
            return seconds / done if done else math.inf, True
        if len(block.failures) > runs / 2:
            raise Unavailable(block.failures[0].cause)
        if seconds > _LEAST_SECONDS or runs >= 1024:
            return seconds / runs, False
        runs *= 4


def biomodels(folder: Path | None, vilar: Case) -> str:
    if folder is None or not (folder.parent / "published.tsv").is_file():
        raise Unavailable("--biomodels must name a folder that has published.tsv beside it")
    yardstick, costs, failing = Yardstick(vilar), {}, []
    for experiment in published.biomodels(folder.parent):
        try:
            simulator = experiment.simulator(experiment.network())
            seconds, is_forecast = seconds_per_run(simulator, _MOST_SECONDS_IN_CORPUS)
        except (Unavailable, HybridsimError) as reason:
            say(f"{experiment.name} does not run: {reason}")
            failing.append(experiment.name)
            continue
        costs[experiment.name] = cost = yardstick.of(seconds)
        say(f"{experiment.name}: {'about ' * is_forecast}{cost:.3g} yardsticks")
    rows = []
    for limit, aim in AIMS.items():
        beyond = [name for name, cost in costs.items() if cost > limit]
        share = 100 * (1 - len(beyond) / len(costs))
        rows.append((limit, f"{share:.1f}%", at_least(share, aim), ", ".join(beyond)))
    header = ("yardsticks", f"within, of {len(costs)}", "aim, %", "the models beyond")
    return (
        f"{table(header, rows)}\n\nThe median model costs "
        f"{figures(statistics.median(costs.values()))} yardsticks, and the yardstick took "
        f"{figures(1e3 * statistics.median(yardstick.readings))} ms. "
        f"Left out, since most of their runs fail: {', '.join(failing) or 'none'}."
    )


def gene_under_signal(folder: Path | None, session: Session) -> str:
    """The runs that are timed are those that the gate checks."""
    if folder is None or not (path := folder.parent / "fitting" / "stl1.xml").is_file():
        raise Unavailable("--biomodels must name a folder that has fitting/stl1.xml beside it")
    model, yardstick = hybridcli.load_model(path), Yardstick(session.cases["vilar"])
    costs, values = {"ssa": [], "hybrid": []}, {"ssa": [], "hybrid": []}
    for _ in range(session.rounds + 1):  # the first compiles
        for method in costs:
            began = time.process_time()
            results = hybridcli.simulate(
                model,
                t_start=-100,
                t_end=55,
                runs=_SIGNAL_RUNS,
                seed=next(seeds),
                jobs=1,
                method=method,
            )
            costs[method].append(yardstick.of((time.process_time() - began) / _SIGNAL_RUNS))
            values[method].append(results.read()[:, _SIGNAL_POINTS])
    exact, ours = (np.concatenate(each) for each in values.values())
    faults = gate.against_paths(ours, exact, results.times[list(_SIGNAL_POINTS)], results.names)
    session.faults += [f"STL1: {fault}" for fault in faults]
    verdict = f"{'FAILS' if faults else 'passes'}, {len(ours):,} runs against as many of SSA"
    by_ssa, cost = (statistics.median(each[1:]) for each in costs.values())
    row = figures(by_ssa), figures(cost), at_most(cost, SIGNAL_AIM), verdict
    return table(("SSA, yardsticks", "defaults", "aim", "accuracy gate"), [row])


def short_lived(vilar: Case) -> str:
    yardstick, rows = Yardstick(vilar), []
    for trial in trials(SHORT_LIVED):
        t_end = float(flag(trial, "--t-end"))
        experiment = published.Experiment(trial["case"], trial["path"], t_end)
        cost = yardstick.of(seconds_per_run(experiment.simulator(network_of(trial)))[0])
        rows.append((trial["case"], figures(cost), at_most(cost, SHORT_LIVED_AIM)))
    return table(("case", "yardsticks", "aim"), rows)
