"""Inputs with known answers, through the command: `python -m validation.faults [CASE...]`.

An earlier release was wrong on those in tests/faults, or gave up. Those in tests/short_lived are
out of reach of SSA, and each shows a way in which averaging can go wrong. In tests/switching the
variable is a condition, and its mean is the exact share of the runs that meet it. Those in
tests/cells have delays, bursts, divisions, signals and doses.
"""

import math
import operator
import shlex
import sys
import tempfile
from contextlib import chdir
from itertools import pairwise, product
from pathlib import Path

import click

from hybridcli import Settings, open_results
from hybridcli.cli import exit_code
from hybridcli.protocols.networks import Networks
from hybridcli.protocols.timers import with_timers
from hybridcli.sbml import read_model
from validation import gate
from validation.ensembles import ROOT, table

FAULTS, SHORT_LIVED, SWITCHING, CELLS = (
    ROOT / "tests" / name for name in ("faults", "short_lived", "switching", "cells")
)
BOTH = ("hybrid", "ssa")
METHODS = {FAULTS: BOTH, SHORT_LIVED: ("hybrid",), SWITCHING: ("hybrid",), CELLS: BOTH}
BEYOND_SSA = ("delayed_flood", "busy_bursts")
RUNS = 30_000
ODE_TOLERANCE = 1e-5  # relative, where a row has no variance
COMPARISONS = {">=": operator.ge, "<=": operator.le}


class CommandFailedError(Exception):
    pass


def trials(folder=FAULTS):
    return [row | {"path": folder / f"{row['case']}.xml"} for row in table("trials.tsv", folder)]


def with_methods(rows, methods):
    pairs = product(rows, methods)
    return [
        (row, method) for row, method in pairs if method != "ssa" or row["case"] not in BEYOND_SSA
    ]


def flag(row, name):
    """What follows it in the row's flags, or None."""
    return dict(pairwise(shlex.split(row["flags"]))).get(name)


def thinned(row, factor):
    """With that many times fewer runs, unless it is of tests/faults."""
    if row["path"].parent == FAULTS:
        return row
    return row | {"flags": f"{row['flags']} --runs {int(flag(row, '--runs') or RUNS) // factor}"}


def network_of(row):
    """With the row's stop, if it has one."""
    settings = Settings(t_end=float(row["time"]), stop=flag(row, "--stop"))
    return with_timers(Networks(read_model(row["path"])).build(settings))


def condition(row):
    """Of a row of tests/switching: the species, and the test of its counts."""
    species, sign, threshold = row["variable"].split()
    return species, lambda counts: COMPARISONS[sign](counts, float(threshold))


def _sample(row, method, runs, seed):
    """The row's quantity at its time, and a fault if any count is ever negative.

    The row's own flags come last, and so prevail.
    """
    name = row["variable"].split()[0]
    has_counts = row["path"].parent != FAULTS  # where a variable may be a signed parameter
    with tempfile.TemporaryDirectory() as folder, chdir(row["path"].parent):
        out = Path(folder, "runs.h5")
        arguments = ["run", row["path"], "--method", method, "--runs", runs, "--seed", seed]
        arguments += ["--out", out, "--quiet", *([] if has_counts else ["--select", name])]
        if code := exit_code([*map(str, arguments), *shlex.split(row["flags"])]):
            raise CommandFailedError(f"ended with exit code {code}")
        with open_results(out) as results:
            values, column = results.trajectories, results.variables.index(name)
            sample = values[:, list(results.times).index(float(row["time"])), column]
    return sample, gate.invariants(values, []) if has_counts else []


def check_trial(row, method, runs=RUNS):
    try:
        sample, faults = _sample(row, method, runs, seed=1)
        return faults + _against_row(sample, row, method, runs)
    except CommandFailedError as error:
        return [str(error)]


def _against_row(sample, row, method, runs):
    if row["mean"] == "ssa":
        exact, _ = _sample(row, "ssa", runs, seed=2)
        negative = ["below the least exact value"] * int(sample.min() < exact.min() - 1e-9)
        return negative + gate.against_ensemble(sample[:, None], exact[:, None])
    mean, sd = float(row["mean"]), math.sqrt(float(row["variance"]))
    if row["path"].parent == SWITCHING:
        _, is_met = condition(row)
        return gate.against_share(is_met(sample), mean, exact=method == "ssa")
    if sd == 0:
        worst = abs(sample - mean).max()
        return [] if worst <= ODE_TOLERANCE * abs(mean) else [f"off by {worst:.3g}"]
    return gate.against_moments(sample, mean, sd, exact=method == "ssa")


@click.command(help=__doc__)
@click.argument("cases", nargs=-1)
@click.option(
    "--thin",
    default=1,
    type=click.IntRange(1),
    help="Divide the runs by this, but in tests/faults.",
)
def main(cases, thin):
    known = [row["case"] for folder in METHODS for row in trials(folder)]
    if unknown := [case for case in cases if case not in known]:
        raise click.UsageError(f"There is no case {unknown[0]}. Choose from {', '.join(known)}.")
    failed = False
    for folder, methods in METHODS.items():
        rows = [row for row in trials(folder) if row["case"] in (cases or known)]
        for row, method in with_methods(rows, methods):
            faults = check_trial(thinned(row, thin), method)
            print(f"{row['case']:24} {method:7} {'; '.join(faults) or 'pass'}", flush=True)
            failed |= bool(faults)
    sys.exit(failed)


if __name__ == "__main__":
    main()
