"""`sensitivity` against exact derivatives: `python -m validation.sensitivities [FOLDER]`.

FOLDER holds index.tsv and its models, by default those of tests/sensitivities. Each is put to the
command with each estimator. The protocols below have closed forms or a master equation.
"""

import json
import math
import os
import shlex
import subprocess
import sys
from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from scipy import integrate, stats

import hybridcli
from hybridcli.statistics.intervals import Z
from validation import ensembles
from validation.bundled import model_path
from validation.pages import figures, table

OURS = Path(__file__).parents[1] / "tests" / "sensitivities"
SAMPLING = ("split-coupling", "common-random-numbers")
ALLOWED, MOST_SECONDS = 0.02, 240


class Case(NamedTuple):
    """`law` gives the statistics from the values `wrt`. Without it the master equation does."""

    settings: dict
    of: tuple
    wrt: dict
    law: object = None
    model: Path = OURS / "turnover.xml"  # X is made at the rate k = 10, and decays at g = 1


def _poisson(mean):
    return mean, mean


def _made(k, g, time):
    return k / g * -math.expm1(-g * time)


def _passage(k, g, level):
    """The mean and the cv of the time from 0 molecules, as a sum of independent steps up."""
    mean = variance = step = spread = 0.0
    for n in range(level):
        below, step = step, (1 + g * n * step) / k
        spread = step**2 + g * n / k * (spread + below**2)
        mean, variance = mean + step, variance + spread
    return mean, math.sqrt(variance) / mean


def _lineage(k, g):
    mean = 0.0
    for _ in range(3):
        mean = (mean * math.exp(-g * 0.6) + _made(k, g, 0.6)) / 2
    return _poisson(mean * math.exp(-g * 0.2) + _made(k, g, 0.2))


def _varied(typical, g):
    mean = _made(typical, g, 2) * math.exp(0.045)
    return mean, mean + mean**2 * math.expm1(0.09)


def _driven(rate, g, end):
    return _poisson(
        integrate.quad(lambda t: rate(t) * math.exp(g * (t - end)), 0, end, limit=500)[0]
    )


def _bursts(k, size, g):
    return _made(k * size, g, 2), _made(k * size, g, 2) + _made(2 * k * size**2, 2 * g, 2)


def _gene(k, g, b, d):
    """At the steady state."""
    return k * b / (g * d), 1 + b / (g + d)


MOMENTS, TIMING = ("mean(X)", "variance(X)"), ("mean(stop_time)", "cv(stop_time)")
CASES = {
    "a start": Case(
        {"t_end": 2, "set": {"X": 30}},
        MOMENTS,
        {"X": 30},
        lambda x: (
            x / math.e**2 + _made(10, 1, 2),
            x / math.e**2 - x / math.e**4 + _made(10, 1, 2),
        ),
    ),
    "a dose": Case(
        {"t_end": 2, "define": {"dose": 15, "when": 1.3}, "event": "time >= when: X = X + dose"},
        (*MOMENTS, "quantile(X, 0.9)"),
        {"dose": 15, "when": 1.3, "g": 1},
    ),
    "a drawn start": Case(
        {"t_end": 1, "define": {"m": 20}, "set": {"X": "poisson(m)"}},
        MOMENTS,
        {"m": 20, "g": 1},
        lambda m, g: _poisson(m * math.exp(-g) + _made(10, g, 1)),
    ),
    "cells that differ": Case(
        {"t_end": 2, "define": {"typical": 10}, "set": {"k": "typical * lognormal(0, 0.3)"}},
        MOMENTS,
        {"typical": 10, "g": 1},
        _varied,
    ),
    "bursts": Case(
        {"t_end": 2, "define": {"size": 5}, "burst": "_J0: X=geometric(size)"},
        MOMENTS,
        {"k": 10, "size": 5, "g": 1},
        _bursts,
    ),
    "bursts that diffuse": Case(
        {"t_end": 2, "set": {"k": 1e5}, "define": {"size": 5}, "burst": "_J0: X=geometric(size)"},
        MOMENTS,
        {"k": 1e5, "g": 1},
        lambda k, g: _bursts(k, 5, g),
    ),
    "a delay": Case(
        {"t_end": 2, "define": {"lag": 0.7}, "delay": {"_J0": "lag"}},
        MOMENTS,
        {"k": 10, "g": 1, "lag": 0.7},
        lambda k, g, lag: _poisson(_made(k, g, 2 - lag)),
    ),
    "a drawn delay": Case(
        {"t_end": 2, "delay": {"_J0": "exponential(3)"}},
        MOMENTS,
        {"k": 10, "g": 1},
        lambda k, g: _driven(lambda t: -k * math.expm1(-3 * t), g, 2),
    ),
    "division": Case(
        {"t_end": 2, "divide": "every 0.6 from 0.6"}, MOMENTS, {"k": 10, "g": 1}, _lineage
    ),
    "a rhythm": Case(
        {"t_end": 10, "define": {"w": math.tau}, "rule": {"k": "20 + 20*sin(w*time)"}},
        MOMENTS,
        {"w": math.tau, "g": 1},
        lambda w, g: _driven(lambda t: 20 + 20 * math.sin(w * t), g, 10),
    ),
    "a rate rule": Case(
        {"t_end": 2, "define": {"r": 0.5}, "rule": {"k'": "-r*k"}},
        MOMENTS,
        {"r": 0.5, "k": 10},
        lambda r, k: _driven(lambda t: k * math.exp(-r * t), 1, 2),
    ),
    "a stop": Case(
        {"t_start": 5, "t_end": 500, "stop": "X >= 12"},
        ("mean(stop_time)", "cv(stop_time - 5)"),
        {"k": 10, "g": 1},
        lambda k, g: np.add(_passage(k, g, 12), (5, 0)),
    ),
    "a stop of many molecules": Case(
        {"t_end": 20, "set": {"k": 1e5}, "stop": "X >= 60000"},
        TIMING,
        {"k": 1e5, "g": 1},
        lambda k, g: _passage(k, g, 60_000),
    ),
    "a stop that some miss": Case(
        {"t_end": 1.2, "set": {"g": 0}, "stop": "X >= 10"},
        ("median(stop_time)", "mean(stop_time <= 1)"),
        {"k": 10},
        lambda k: (stats.gamma.median(10, scale=1 / k), stats.gamma.cdf(1, 10, scale=1 / k)),
    ),
    "a stop among doses and delays": Case(
        {
            "t_end": 9,
            "set": {"g": 0},
            "delay": {"_J0": "0.5"},
            "event": "every 0.1 from 0 until 0.25: X = X + 1",
            "stop": "X >= 12",
        },
        ("mean(stop_time)", "variance(stop_time)", "mean(X)"),
        {"k": 10},
        lambda k: (0.5 + 9 / k, 9 / k**2, 12),
    ),
    "a scarce mRNA, an abundant protein": Case(
        {"t_end": 40, "set": {"b": 1000, "g": 0.5}},
        ("mean(P)", "fano(P)"),
        {"k": 2, "g": 0.5, "b": 1000, "d": 1},
        _gene,
        OURS / "gene_expression.xml",
    ),
    "an averaged promoter": Case(
        {"t_end": 20},
        ("mean(Protein)", "cv(Protein)"),
        {"k_bind": 1000, "k_decay": 0.1},
        model=model_path("self_repression"),
    ),
}


def rows_of(case, **settings):
    """By statistic and parameter."""
    found = hybridcli.sensitivity(
        case.model,
        of=case.of,
        wrt=list(case.wrt),
        on_notice=lambda _: None,
        **case.settings | settings,
    )
    return {(row.of, row.wrt): row for row in found.rows}


def exact_derivatives(case):
    if not case.law:
        return {key: x.derivative for key, x in rows_of(case, estimator="master-equation").items()}
    values, exact = np.array([*case.wrt.values()], float), {}
    for id, step in zip(case.wrt, np.diag(values * 1e-5), strict=True):
        slopes = np.subtract(case.law(*values + step), case.law(*values - step)) / (2 * step.sum())
        exact |= {(text, id): slope for text, slope in zip(case.of, slopes, strict=True)}
    return exact


def deviations(case, **settings):
    """Each row, with how many standard errors it is off."""
    exact = exact_derivatives(case)
    for key, row in rows_of(case, **settings).items():
        yield row, (row.derivative - exact[key]) / (row.standard_error + 1e-9)


def indexed(folder):
    """The rows of index.tsv, by model and flags."""
    rows = ensembles.table("index.tsv", folder)
    for (name, flags), group in groupby(rows, lambda row: (row["case"], row["flags"])):
        exact = {(row["of"], row["wrt"]): float(row["derivative"]) for row in group}
        yield folder / f"{name}.xml", shlex.split(flags), exact


def coverage(model, settings, exact, seeds, **options):
    """By row, how many of the 95% intervals hold the exact derivative."""
    of, wrt = (tuple(dict.fromkeys(each)) for each in zip(*exact, strict=True))
    case, covered = Case(settings, of, wrt, model=hybridcli.load_model(model)), Counter()
    for seed in seeds:
        for key, row in rows_of(case, seed=seed, **options).items():
            covered[key] += abs(row.derivative - exact[key]) <= Z * row.standard_error
    return covered


def _commanded(model, flags, exact):
    """The rows of the JSON, and the CPU seconds."""
    of, wrt = (dict.fromkeys(each) for each in zip(*exact, strict=True))
    line = [sys.executable, "-m", "hybridcli", "sensitivity", model, *flags, "--json", "--quiet"]
    line += ["--wrt", ",".join(wrt), *(word for text in of for word in ("--of", text))]
    before = os.times()
    done = subprocess.run(line, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)["rows"], sum(os.times()[2:4]) - sum(before[2:4])


def _show(header, lines):
    cells = [[figures(x) if isinstance(x, float) else str(x) for x in line] for line in lines]
    click.echo(table(header, cells) + "\n")


def _check_index(folder, runs, jobs):
    lines, passed = [], True
    for model, flags, exact in indexed(folder):
        used = set()
        for estimator in ("auto", *SAMPLING):
            if estimator in used:
                continue
            options = f"--runs {runs} --seed 1 --jobs {jobs} --estimator {estimator}".split()
            rows, seconds = _commanded(model, flags + options, exact)
            used.add(rows[0]["estimator"])
            misses, noises = [], []
            for row in rows:
                truth = exact[row["of"], row["wrt"]]
                allowed = ALLOWED * abs(truth) + 4 * row["standard_error"]
                misses.append(abs(row["derivative"] - truth) / allowed)
                limit = max(0.05, abs(truth * row["parameter"] / row["value"]) / 10)
                noises.append(row["elasticity_standard_error"] / limit)
            name = rows[0]["estimator"] + " (auto)" * (estimator == "auto")
            lines.append((model.stem, name, max(misses), max(noises), seconds))
            passed &= max(misses) <= 1 and max(noises) <= 1 and seconds < MOST_SECONDS
    header = "model", "estimator", "worst miss / allowed", "worst error / allowed", "CPU s"
    _show(header, lines)
    return passed


def _check_protocols(runs, jobs):
    lines = []
    for name, case in CASES.items():
        for choice in ({"method": "hybrid"}, {"estimator": SAMPLING[1]}):
            found = list(deviations(case, runs=runs, seed=1, jobs=jobs, **choice))
            estimator = found[0][0].estimator
            errors = [row.elasticity_standard_error for row, _ in found]
            lines.append((name, estimator, max(abs(z) for _, z in found), min(errors), max(errors)))
            if estimator == SAMPLING[1]:
                break
    header = "protocol", "estimator", "worst, in errors", "least error of elasticity", "largest"
    _show(header, lines)
    return all(line[2] <= 4 for line in lines)


def _check_coverage(folder, runs, jobs):
    lines = []
    for model, flags, exact in indexed(folder):
        settings = {
            flag[2:].replace("-", "_"): x for flag, x in zip(flags[::2], flags[1::2], strict=True)
        }
        options = {"method": "hybrid", "runs": runs, "jobs": jobs}
        covered = coverage(model, settings, exact, range(100), **options)
        lines += [(model.stem, *key, count) for key, count in covered.items()]
    _show(("model", "of", "wrt", "covered, of 100 seeds"), lines)
    return all(line[-1] >= 90 for line in lines)


@click.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path), default=OURS)
@click.option("--only", type=click.Choice(["index", "protocols", "coverage"]))
@click.option("--jobs", default=1)
def main(folder, only, jobs):
    checks = {
        "index": lambda: _check_index(folder, 100_000, jobs),
        "protocols": lambda: _check_protocols(40_000, jobs),
        "coverage": lambda: _check_coverage(folder, 1000, jobs),
    }
    passed = [check() for name, check in checks.items() if only in (None, name)]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
