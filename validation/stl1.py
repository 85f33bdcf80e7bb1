"""`fit` on real smFISH data: `python -m validation.stl1 FOLDER`, which holds stl1.xml and stl1.csv.

It checks the log-likelihood at the model's own values, and that the search from the published start
does at least as well. With --budget it then samples, and prints the 95% intervals too.
"""

import time
from pathlib import Path

import click
import numpy as np

import hybridcli
from hybridcli.fitting.master_equation import MasterEquation
from hybridcli.fitting.posing import pose
from hybridcli.settings import Settings

# Of an independent solution of the master equation.
AT_THE_FILES_VALUES, AT_THE_START, ALLOWED = -24_777.4, -29_879.3, 0.5
MOST_CPU_SECONDS = 1200
STEADY = -100
START = {
    **{"t0": 3.17, "k12": 78, "k21o": 1.92e5, "k21i": 3200, "k23": 0.402, "k34": 7.8},
    **{"k32": 1.62, "k43": 2.28, "dr": 0.294, "kr1": 0.0468, "kr2": 0.72, "kr3": 59.4, "kr4": 3.24},
}


@click.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option("--budget", type=float, help="Seconds for the search and for sampling.")
@click.option("--jobs", default=2)
@click.option("--seed", default=1)
@click.option("--out", help="For the samples.")
@click.option("--plot", help="For the figure.")
def main(folder, budget, jobs, seed, out, plot):
    model, data = hybridcli.load_model(folder / "stl1.xml"), folder / "stl1.csv"
    anything = dict.fromkeys(START, "1e-9:1e9")
    problem = pose(model, Settings(t_start=STEADY), data, anything, {}, click.echo)
    both = np.array([problem.start, list(START.values())])
    values = MasterEquation(problem).log_likelihood(both)
    click.echo(f"at the file's values {values[0]:.3f}, and at the start {values[1]:.3f}")
    # A decade beyond both, so two or more for each.
    ranges = zip(both.min(axis=0) / 10, both.max(axis=0) * 10, strict=True)
    began, searching = time.process_time(), []

    def note(what, *_):
        if "search" in what:
            searching.append(time.process_time() - began)

    found = hybridcli.fit(
        model,
        data,
        estimate={
            id: f"{low:.4g}:{high:.4g}" for id, (low, high) in zip(START, ranges, strict=True)
        },
        set=START,
        t_start=STEADY,
        best_only=budget is None,
        budget=budget or MOST_CPU_SECONDS,
        jobs=jobs,
        seed=seed,
        out=out,
        on_progress=note,
    )
    for id, estimate in found.parameters.items():
        numbers = estimate.best, estimate.low, estimate.high
        shown = "".join(f"{each:12.4g}" for each in numbers[: 3 if budget else 1])
        click.echo(f"{id:5}{shown}  {estimate.verdict or ''}")
    click.echo(f"best fit {found.log_likelihood:.1f}, after {searching[-1]:.0f} CPU seconds")
    if plot:
        found.plot(plot)
    is_right = np.abs(values - [AT_THE_FILES_VALUES, AT_THE_START]).max() <= ALLOWED
    if not (is_right and found.log_likelihood >= values[0] and searching[-1] <= MOST_CPU_SECONDS):
        raise click.ClickException("a figure is missed")


if __name__ == "__main__":
    main()
