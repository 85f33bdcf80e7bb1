"""Posteriors from the simulated likelihoods against exact ones.

    python -m validation.simulated_likelihoods [NAMES] [--folder FOLDER] [--seed N]

The cases here are of a gene whose counts have closed forms. FOLDER has further models and data,
and an index.tsv with their flags and exact posteriors.
"""

import csv
import shlex
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from scipy import special, stats

import hybridcli
from validation.fitting import ALLOWED, miss
from validation.pages import figures, table

GENE = "make: -> X; k * dose\n decay: X -> ; g * X\n X = 0; k = 1; g = 1; dose = 1"
_GRID_POINTS, _ZOOMS = 40_000, 4


class Case(NamedTuple):
    data: dict
    ranges: dict
    observe: dict
    log_likelihood: Callable  # of an array for each range


def mean(k, g, moment):
    return k / g * -np.expm1(-g * moment)


def ridge(random):
    """Cells in the steady state determine only k/g, and the far end of that ridge is dear."""
    counts = random.poisson(4, 30)
    return Case(
        {"time": np.full(30, 5), "X": counts},
        {"k": (0.1, 1000), "g": (0.01, 100)},
        {},
        lambda k, g: stats.poisson.logpmf(counts.sum(), 30 * mean(k, g, 5)),
    )


def doses(random):
    """Continuous readings with an unknown noise, in groups of different sizes."""
    groups = [(0, 1, 15), (1, 0.5, 40), (1, 4, 20), (3, 4, 10)]  # dose, time and cells
    signals = [random.normal(random.poisson(mean(4 * d, 1, t), n), 1.5) for d, t, n in groups]
    dose, times, cells = np.array(groups).T
    counts = np.arange(50)

    def log_likelihood(k, g, s):
        total, (noises, which) = 0, np.unique(s, return_inverse=True)
        for (d, t, _), signal in zip(groups, signals, strict=True):
            chances = stats.poisson.pmf(counts, mean(k * d, g, t)[:, None])
            given = stats.norm.pdf(signal, counts[:, None], noises[:, None, None])
            total += sum(np.log((chances * given[which, :, i]).sum(1)) for i in range(len(signal)))
        return total

    return Case(
        {
            "time": times.repeat(cells.astype(int)),
            "dose": dose.repeat(cells.astype(int)),
            "signal": np.concatenate(signals),
        },
        {"k": (0.1, 100), "g": (0.05, 10), "s": (0.1, 10)},
        {"signal": "normal(X, s)"},
        log_likelihood,
    )


def counted_courses(random):
    """Exact counts, which most particles miss, with each cell at times of its own."""
    rows, steps = [], []
    for cell in range(3):
        moment = count = 0
        for gap in random.uniform(0.3, 2, 8):
            after = random.binomial(count, np.exp(-0.5 * gap)) + random.poisson(mean(6, 0.5, gap))
            steps.append((gap, count, after))
            moment, count = moment + gap, after
            rows.append((cell, moment, count))

    def log_likelihood(k, g):
        total = 0
        for gap, before, after in steps:
            left = np.arange(before + 1)[:, None]
            logs = stats.binom.logpmf(left, before, np.exp(-g * gap))
            total += special.logsumexp(
                logs + stats.poisson.logpmf(after - left, mean(k, g, gap)), 0
            )
        return total

    data = dict(zip(("cell", "time", "X"), np.array(rows).T, strict=True))
    return Case(data, {"k": (0.1, 1000), "g": (0.01, 10)}, {}, log_likelihood)


def large_counts(random):
    """The hybrid diffuses. At these counts a Poisson law with this noise is as good as normal."""
    times = np.repeat([1.0, 4.0], 25)
    signal = random.normal(random.poisson(mean(1e5, 0.5, times)), 300)

    def log_likelihood(k, g):
        means = mean(k, g, times[:, None])
        return stats.norm.logpdf(signal[:, None], means, np.sqrt(means + 300**2)).sum(axis=0)

    ranges = {"k": (100, 1e7), "g": (0.01, 10)}
    return Case({"time": times, "y": signal}, ranges, {"y": "normal(X, 300)"}, log_likelihood)


CASES = {each.__name__: each for each in (ridge, doses, counted_courses, large_counts)}


def exact_posterior(case):
    """By id, the 2.5%, 50% and 97.5% points, from a grid that closes in on the posterior."""
    bounds, size = np.log(list(case.ranges.values())), len(case.ranges)
    for _ in range(_ZOOMS):
        edges = np.linspace(*bounds.T, round(_GRID_POINTS ** (1 / size)) + 1).T
        grid = np.meshgrid(*np.exp((edges[:, 1:] + edges[:, :-1]) / 2), indexing="ij")
        with np.errstate(divide="ignore"):
            heights = case.log_likelihood(*map(np.ravel, grid)).reshape(grid[0].shape)
        near = np.argwhere(heights > heights.max() - 15)
        ends = np.clip([near.min(axis=0) - 3, near.max(axis=0) + 4], 0, len(heights))
        bounds = np.take_along_axis(edges, ends.T, axis=1)
    weights, found = special.softmax(heights), {}
    for j, id in enumerate(case.ranges):
        shares = np.append(0, weights.swapaxes(0, j).reshape(len(weights), -1).sum(1).cumsum())
        found[id] = np.exp(np.interp([0.025, 0.5, 0.975], shares, edges[j]))
    return found


def own_cases(model):
    for name, make in CASES.items():
        case = make(np.random.default_rng(1))
        options = {"estimate": case.ranges, "observe": case.observe}
        yield (
            name,
            model,
            case.data,
            options,
            "cell" in case.data,
            lambda x=case: exact_posterior(x),
        )


def listed_cases(folder):
    with (folder / "index.tsv").open(newline="") as file:
        listed = list(csv.DictReader(file, delimiter="\t"))
    for (name, flags), rows in groupby(listed, lambda row: (row["case"], row["flags"])):
        words, options = shlex.split(flags), {}
        for flag, value in zip(words[::2], words[1::2], strict=True):
            options.setdefault(flag[2:], []).append(value)
        exact = {x["parameter"]: [float(x[key]) for key in ("low", "median", "high")] for x in rows}
        data = folder / f"{name}.csv"
        yield (
            name,
            folder / f"{name}.xml",
            data,
            options,
            data.read_text()[:4] == "cell",
            exact.copy,
        )


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
@click.option("--folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seed", default=1)
def main(names, folder, seed):
    lines, has_passed = [], True
    with tempfile.TemporaryDirectory() as scratch:
        (gene := Path(scratch, "gene.ant")).write_text(GENE)
        cases = [*(listed_cases(folder) if folder else ()), *own_cases(gene)]
        for name, model, data, options, has_courses, exact in cases:
            if names and name not in names:
                continue
            started, chosen = time.process_time(), "particle-filter" if has_courses else "simulated"
            found = hybridcli.fit(model, data, likelihood=chosen, seed=seed, jobs=1, **options)
            seconds, particles = (
                time.process_time() - started,
                found.to_dict()["sampling"]["particles"],
            )
            misses = [miss(found.parameters[id], *each) for id, each in exact().items()]
            has_passed &= found.converged and max(misses) <= ALLOWED
            lines.append((name, chosen, f"{particles:,}", f"{max(misses):.3f}", figures(seconds)))
            print(*lines[-1], "" if found.converged else "not converged", file=sys.stderr)
    print(table(("case", "likelihood", "particles", "error / width", "CPU s"), lines))
    sys.exit(not has_passed)


if __name__ == "__main__":
    main()
