"""`rare` against exact answers and brute force: `python -m validation.rare_events CHECK ...`."""

import math
import shlex
import sys
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

import hybridcli
from hybridcli.cli.options import settings_from
from hybridcli.cli.rare import command
from validation.ensembles import ROOT, table
from validation.pages import table as page_table

MODELS = ROOT / "tests" / "rare"
RELAY = MODELS / "relay.ant", hybridcli.Settings(t_end=10, points=2, stop="P3 >= 92")
MOST_ERRORS, MOST_SECONDS, PRECISION = 3.5, 60, 0.05
QUIET = {"on_notice": lambda _: None}


def settings_of(flags):
    return settings_from(command.make_context("rare", ["model", *shlex.split(flags)]).params)


def rows_of(folder, names=()):
    """Each as a name, a model, settings and the exact probability."""
    for row in table("index.tsv", folder / "rare"):
        if row["case"] in names or not names:
            model = hybridcli.load_model(folder / "rare" / f"{row['case']}.xml")
            yield row["case"], model, settings_of(row["flags"]), float(row["probability"])


def awkward_rows():
    for row in table("awkward.tsv", MODELS):
        model, settings = MODELS / f"{row['case']}.ant", settings_of(row["flags"])
        solved = hybridcli.solve(model, replace(settings, points=2), **QUIET)
        assert solved.error[-1] < 0.01 * solved.stopped[-1], f"solve cannot check {row}"
        yield row["shows"], model, settings, solved.stopped[-1]


def timed(model, settings, **options):
    """The answer, and the CPU seconds of one thread."""
    began = time.process_time()
    found = hybridcli.rare(model, settings, jobs=1, **options, **QUIET)
    return found.to_dict(), time.process_time() - began


def brute_force(model, settings, runs, seed=1, **options):
    """The share of exact runs that stop."""
    met = {"define": {"met": settings.stop}, "select": "met", "points": 2, "summary": True}
    results = hybridcli.simulate(
        model, settings, method="ssa", runs=runs, seed=seed, **met, **options, **QUIET
    )
    return results.mean[-1, 0]


def _report(rows, most_seconds):
    lines, failures = [], 0
    for name, model, settings, exact in rows:
        found, seconds = timed(model, settings, seed=1)
        value, error = (found[key] or math.nan for key in ("probability", "standard_error"))
        passes = abs(value - exact) <= MOST_ERRORS * error <= MOST_ERRORS * PRECISION * value
        passes = passes and found["trusted"] and seconds < most_seconds
        failures += not passes
        ratio = f"{value / exact:.3f} ± {error / exact:.3f}"
        lines.append((name, f"{exact:.2e}", ratio, f"{seconds:.1f}", "" if passes else "FAILS"))
    print(page_table(("case", "exact", "estimate / exact", "CPU s", ""), lines))
    sys.exit(bool(failures))


@click.group(help=__doc__)
def main():
    pass


@main.command()
@click.argument("folder", type=Path)
@click.argument("names", nargs=-1)
def rows(folder, names):
    """Those of FOLDER/rare/index.tsv."""
    _report(rows_of(folder, names), MOST_SECONDS)


@main.command()
def awkward():
    """Events with an awkward way to them, against `solve`."""
    _report(awkward_rows(), math.inf)


@main.command()
@click.argument("folder", type=Path)
@click.argument("names", nargs=-1)
@click.option("--seeds", default=100)
@click.option("--first", default=1000)
def coverage(folder, names, seeds, first):
    """How often the 95% interval holds the truth, and the mean of the estimates."""
    failures = 0
    for name, model, settings, exact in rows_of(folder, names):
        answers = [timed(model, settings, seed=first + n)[0] for n in range(seeds)]
        covered = sum(each["low"] <= exact <= each["high"] for each in answers)
        ratios = np.array([each["probability"] for each in answers]) / exact
        mean, error = ratios.mean(), ratios.std(ddof=1) / math.sqrt(seeds)
        failures += covered < 0.9 * seeds or abs(mean - 1) > MOST_ERRORS * error
        print(f"{name}: {covered} of {seeds} covered; mean {mean:.4f} ± {error:.4f}", flush=True)
    sys.exit(bool(failures))


@main.command()
@click.option("--runs", default=30_000_000)
def large(runs):
    """A network of twelve species, against brute force."""
    found, seconds = timed(*RELAY, seed=1, precision=0.03)
    value, error = found["probability"], found["standard_error"]
    began = time.process_time()
    share = brute_force(*RELAY, runs)
    print(f"rare: {value:.3g} ± {error:.2g} in {seconds:.0f} CPU s")
    print(
        f"{runs:,} runs: {share:.3g} ± {math.sqrt(share / runs):.2g} "
        f"in {time.process_time() - began:.0f} CPU s"
    )
    sys.exit(bool(abs(value - share) > MOST_ERRORS * math.sqrt(error**2 + share / runs)))


if __name__ == "__main__":
    main()
