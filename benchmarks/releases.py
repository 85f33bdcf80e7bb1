"""The defaults on the multiscale networks, beside those of another checkout, taking turns.

`python -m benchmarks.releases OTHER NETWORKS [NAME...]`. Each side runs in a process of its own.
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

import click

from benchmarks.multiscale import experiments
from benchmarks.ratios import say
from validation.ensembles import ROOT
from validation.pages import figures, table

_ROUNDS, _SECONDS = 9, 5.0
# It uses only what every release since 0.3.0 has. Both sides get the same seeds.
_WORKER = """
import sys
from pathlib import Path
from benchmarks.multiscale import experiments
from benchmarks.yardsticks import seconds_per_run
experiment = experiments(Path(sys.argv[1]))[sys.argv[2]]
simulator = experiment.simulator(experiment.network())
for _ in sys.stdin:
    print(seconds_per_run(simulator, 20)[0], flush=True)
"""


def _turn(worker: subprocess.Popen) -> float:
    print(file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def _rounds(checkouts: list[Path], networks: Path, name: str) -> list[list[float]]:
    command = [sys.executable, "-c", _WORKER, networks.resolve(), name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(command, cwd=checkouts[0], **pipes) as first,
        subprocess.Popen(command, cwd=checkouts[1], **pipes) as second,
    ):
        rounds, began = [[_turn(first), _turn(second)]], time.monotonic()
        while len(rounds) < _ROUNDS and (len(rounds) < 3 or time.monotonic() - began < _SECONDS):
            rounds.append([_turn(first), _turn(second)])
    return rounds


@click.command(help=__doc__)
@click.argument("other", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("networks", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1)
def main(other: Path, networks: Path, names: tuple[str, ...]) -> None:
    rows = []
    for name in names or experiments(networks):
        rounds = _rounds([other, ROOT], networks, name)
        times = (figures(1e3 * statistics.median(each)) for each in zip(*rounds, strict=True))
        ratios = [theirs / ours for theirs, ours in rounds]
        spread = f"{figures(min(ratios))} to {figures(max(ratios))}"
        rows.append((name, *times, figures(statistics.median(ratios)), spread))
        say(" ".join(rows[-1]))
    print(table(("network", "other, ms", "this, ms", "gain", "range"), rows))


if __name__ == "__main__":
    main()
