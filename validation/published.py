"""Published models at the size of a cell, over their published time: hybrid against SSA.

`python -m validation.published FOLDER`. The folder holds biomodels/ and published.tsv, with the
columns model, t_end and molecules_per_unit; and multiscale/, with an index.tsv of name, t_end, aim.
"""

import math
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np

from hybridcli.errors import HybridsimError
from hybridcli.model.expression import variable
from hybridcli.sbml import build_network, read_model
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.simulator import Simulator
from validation import gate
from validation.ensembles import table

POINTS, CHECKED_POINTS = 101, (3, 50, 100)  # early, middle and late
FEWEST_RUNS, MOST_RUNS = 32, 10_000
MOST_RECORDED = 200  # species


class TooSlowError(Exception):
    """Carries the runs' worth of time that was covered, and the seconds that it took."""


@dataclass(frozen=True)
class Experiment:
    name: str
    path: Path
    t_end: float
    molecules_per_unit: float | None = None
    aim: float | None = None  # for the gain of the hybrid over SSA

    def network(self):
        model = read_model(self.path)
        return build_network(model, stochastic=True, molecules_per_unit=self.molecules_per_unit)

    @property
    def times(self):
        return tuple(np.linspace(0, self.t_end, POINTS).tolist())

    def simulator(self, network, **options):
        outputs = [variable(i) for i in counts_of(network)]
        return TimedSimulator(network, SolverOptions(self.times, **options), outputs)


def counts_of(network):
    return [i for i, each in enumerate(network.variables) if each.discrete][:MOST_RECORDED]


def biomodels(folder):
    return [
        Experiment(
            str(int(row["model"].removeprefix("BIOMD"))),
            folder / "biomodels" / f"{row['model']}.xml",
            float(row["t_end"]),
            float(row["molecules_per_unit"]),
        )
        for row in table("published.tsv", folder)
    ]


def multiscale(folder):
    return [
        Experiment(
            row["name"],
            min(folder.glob(f"{row['name']}.xml*")),
            float(row["t_end"]),
            aim=float(row["aim"]),
        )
        for row in table("index.tsv", folder)
    ]


class TimedSimulator(Simulator):
    """Its clock starts again when it has compiled a kernel, as the block in hand does."""

    def _equip(self, equipment):
        super()._equip(equipment)
        self._began = time.thread_time()

    def timed_block(self, seed, runs, limit):
        """A block and its CPU seconds."""

        def watch(progress):
            taken = time.thread_time() - self._began
            # One that is on course for twenty times the limit is given up early.
            if progress < len(runs) and taken > limit * min(1, 0.2 + 20 * progress / len(runs)):
                raise TooSlowError(progress, taken)

        self._began = time.thread_time()
        block = self.simulate(seed, runs, on_progress=watch, keep_going=True)
        return block, time.thread_time() - self._began


def sample(simulator, seed, seconds, most=MOST_RUNS):
    """As many runs as fit in the time, at the checked times; and the seconds that one takes."""
    values, runs, spent = [], range(FEWEST_RUNS), 0.0
    while len(runs) >= FEWEST_RUNS:
        block, taken = simulator.timed_block(seed, runs, 4 * seconds)
        values.append(block.values[:, CHECKED_POINTS])
        spent += taken
        more = min((seconds - spent) / spent * runs.stop, 16 * runs.stop, most - runs.stop, 2048)
        runs = range(runs.stop, runs.stop + int(more) // 16 * 16)
    return np.concatenate(values), spent / sum(map(len, values))


def compare(hybrid, exact, times, names):
    """Runs that fail are left out, so their shares must agree too."""
    failed = [np.isnan(each[:, -1, 0]) for each in (hybrid, exact)]
    faults = gate.against_ensemble(*(each[:, None] * 1.0 for each in failed), ["failures"])
    hybrid, exact = hybrid[~failed[0]], exact[~failed[1]]
    if min(len(hybrid), len(exact)) < FEWEST_RUNS / 2:
        return faults, None
    faults += gate.against_paths(hybrid, exact, times, names)
    faults += [f"a count of {hybrid.min()}"] * int(hybrid.min() < 0)
    return faults, gate.STANDARD_ERRORS * math.sqrt(1 / len(hybrid) + 1 / len(exact))


def affordable_start(experiment, seconds):
    """The experiment up to where SSA comes in its time, and the share of the whole that is."""
    simulator = experiment.simulator(experiment.network(), method="ssa")
    try:
        simulator.timed_block(1, range(FEWEST_RUNS), seconds)
    except TooSlowError as error:
        share = error.args[0] / FEWEST_RUNS / 4
        return replace(experiment, t_end=experiment.t_end * share), share
    return experiment, 1.0


def check(experiment, seconds, **options):
    """A verdict, what is wrong, and the distance between means, in sd, that the check resolves."""
    network = experiment.network()
    names = [network.variables[i].id for i in counts_of(network)]
    times = [experiment.times[j] for j in CHECKED_POINTS]
    if not names:
        return "no species", [], None
    try:
        exact = experiment.simulator(network, method="ssa")
        reference, _ = sample(exact, 1, seconds)
    except (TooSlowError, HybridsimError):
        return "SSA unaffordable", [], None
    hybrid = experiment.simulator(network, **options)
    try:
        ours, _ = sample(hybrid, 2, 2 * seconds, 4 * len(reference))
        faults, resolved = compare(ours, reference, times, names)
        if gate.needs_repeat(experiment.name, faults):
            reference, _ = sample(exact, 3, 3 * seconds)
            ours, _ = sample(hybrid, 4, 3 * seconds, 4 * len(reference))
            faults, resolved = compare(ours, reference, times, names)
    except TooSlowError:
        return "FAILS", ["the hybrid is far slower than SSA"], None
    return "FAILS" if faults else "passes" if resolved else "runs fail under both", faults, resolved


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1)
@click.option("--networks", is_flag=True, help="Take multiscale/ in place of the BioModels.")
@click.option("--every", default=1, help="Take every n-th model only...")
@click.option("--first", default=0, help="...from this one on.")
@click.option("--seconds", default=1.0, show_default=True, help="Of SSA, for each model.")
@click.option("--eps", default=float(SolverOptions.eps), show_default=True)
@click.option("--shorten", is_flag=True, help="Check the start of what SSA cannot finish.")
def main(folder, names, networks, every, first, seconds, eps, shorten):
    experiments = multiscale(folder / "multiscale") if networks else biomodels(folder)
    verdicts, distances = [], []
    for experiment in experiments[first::every]:
        if not names or experiment.name in names:
            verdict, faults, resolved = check(experiment, seconds, eps=eps)
            detail = ""
            if shorten and verdict == "SSA unaffordable":
                with suppress(HybridsimError):
                    start, share = affordable_start(experiment, 4 * seconds)
                    if share:
                        verdict, faults, resolved = check(start, seconds, eps=eps)
                        verdict += " at the start"
                        detail = f", over {share:.2g} of its time"
            detail += f", to within {resolved:.2f} sd" if resolved else ""
            print(f"{experiment.name}: {verdict}{detail}  {'; '.join(faults[:3])}", flush=True)
            verdicts.append(verdict)
            distances += [resolved] if resolved else []
    counts = ", ".join(f"{verdicts.count(each)} {each}" for each in dict.fromkeys(verdicts))
    print(f"{counts}. The median check resolves {np.median(distances or [math.nan]):.2f} sd.")
    sys.exit(any(verdict.startswith("FAILS") for verdict in verdicts))


if __name__ == "__main__":
    main()
