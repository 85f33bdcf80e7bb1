"""How an ensemble scales over threads, and how fast results turn into CSV."""

import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import hybridcli
from benchmarks.cases import Unavailable
from hybridcli.ensemble.cpus import usable_cpus
from hybridcli.results.stored.export import export
from validation.bundled import model_path
from validation.pages import at_least, figures, table

ENSEMBLES = {
    "Vilar, 2,000 runs of SSA": ("vilar", {"method": "ssa", "t_end": 200, "runs": 2000}),
    "MAPK, 5,000 runs at ε = 0.3": ("mapk", {"eps": 0.3, "t_end": 10, "runs": 5000}),
}
EXPORTS = {
    "whole numbers (Michaelis-Menten, SSA)": ("michaelis_menten", {"method": "ssa"}),
    "fractions (Lotka-Volterra, hybrid)": ("lotka_volterra", {"t_end": 15}),
}
EXPORTED_RUNS = 20_000


def threads(rounds: int) -> str:
    if usable_cpus() < 2:
        raise Unavailable("this process may use only one core")
    rows = []
    for title, (name, options) in ENSEMBLES.items():
        simulate = partial(hybridcli.simulate, hybridcli.load_model(model_path(name)), **options)
        simulate(runs=16)  # compiles
        one, two = _wall_seconds([partial(simulate, jobs=jobs) for jobs in (1, 2)], rounds)
        rows.append((title, *map(figures, (one, two, one / two)), at_least(one / two, 1.8)))
    return table(("ensemble", "seconds, 1 thread", "2 threads", "ratio", "aim"), rows)


def csv(rounds: int) -> str:
    rows = []
    for title, (name, options) in EXPORTS.items():
        results = hybridcli.simulate(
            model_path(name), runs=EXPORTED_RUNS, **{"t_end": 100} | options
        )
        millions = EXPORTED_RUNS * len(results.times) * len(results.variables) / 1e6
        with tempfile.TemporaryDirectory() as folder:
            out = str(Path(folder) / "runs.csv")
            write = partial(export, results, out, summary=False, force=True)
            (seconds,) = _wall_seconds([write], rounds)
        rate = millions / seconds
        with_labels = rate * (1 + 2 / len(results.variables))
        rows.append((title, figures(rate), at_least(rate, 10), figures(with_labels)))
    return table(("values", "millions a second", "aim", "counting `run` and `time`"), rows)


def _wall_seconds(tasks: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The median of each, over rounds in which they take turns."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, own in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            own.append(time.perf_counter() - start)
    return list(map(statistics.median, times))
