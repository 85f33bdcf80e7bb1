"""`rare` beside our own SSA at an equal error: `python -m benchmarks.rare_events FOLDER [CASE...]`.

SSA needs (1 − p) / (p e²) runs for a relative error e. Those are not all simulated: the time of
one is measured in turns with `rare`, whose time includes its training. Its error is the scatter
of its estimates about the exact value. With --rival, adaptive multilevel splitting has turns too.
"""

import time
from pathlib import Path

import click
import numpy as np

from benchmarks.multilevel_splitting import multilevel_splitting
from validation.pages import figures, table
from validation.rare_events import brute_force, rows_of, timed

_SECONDS = 0.3  # of SSA in a turn


def _seconds_per_run(model, settings, runs, seed):
    began = time.process_time()
    brute_force(model, settings, runs, seed, jobs=1)
    return (time.process_time() - began) / runs


@click.command(help=__doc__)
@click.argument("folder", type=Path)
@click.argument("names", nargs=-1)
@click.option("--turns", default=20)
@click.option("--rival", is_flag=True)
def main(folder, names, turns, rival):
    lines = []
    for name, model, settings, exact in rows_of(folder, names):
        timed(model, settings, seed=0, precision=0.5)  # both compile first
        _seconds_per_run(model, settings, 100, 0)
        runs = round(_SECONDS / _seconds_per_run(model, settings, 20_000, 0))
        ours, theirs, per_run = [], [], []
        for seed in range(1, turns + 1):
            found, spent = timed(model, settings, seed=seed)
            ours.append(((found["probability"] / exact - 1) ** 2, spent))
            per_run.append(_seconds_per_run(model, settings, runs, seed))
            if rival:
                began, estimate = time.process_time(), multilevel_splitting(model, settings, seed)
                theirs.append(((estimate / exact - 1) ** 2, time.process_time() - began))
        square, seconds = np.mean(ours, axis=0)
        of_ssa = np.median(per_run) * (1 - exact) / exact / square
        measured = [100 * square**0.5, seconds, of_ssa, of_ssa / seconds]
        measured += [np.mean(theirs, axis=0).prod() / square] if rival else []
        lines.append((name, f"{exact:.1e}", *map(figures, measured)))
    header = "case", "probability", "error, %", "`rare`, s", "SSA, s", "gain"
    print(table((*header, *["multilevel splitting, s"] * rival), lines))


if __name__ == "__main__":
    main()
