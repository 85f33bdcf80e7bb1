"""`fit` against exact posteriors, and the calibration of its intervals.

    python -m validation.fitting FOLDER [--likelihood NAME]
    python -m validation.fitting --calibration 100

FOLDER has models, data, and an index.tsv with their flags and exact posteriors.
"""

import argparse
import csv
import shlex
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import stats

import hybridcli

ALLOWED = 0.1  # of the interval's width, in logarithms
GENE = Path(__file__).parents[1] / "sbml_models" / "two_state_gene.xml"
# With the gene always on, counts are Poisson, so data and posteriors need no simulator.
ALWAYS_ON = {"Off": 0, "On": 1, "k_off": 0}
RANGES = {"k_make": (1, 10), "k_decay": (0.2, 2)}
TIMES, SEEN = np.repeat([0.5, 2.0, 6.0], [12, 8, 10]), 0.6


def miss(estimate, low, median, high):
    """The largest error of the three, as a share of the exact interval's width."""
    found = np.log([estimate.low, estimate.median, estimate.high])
    return np.abs(found - np.log([low, median, high])).max() / np.log(high / low)


def mean_count(make, decay, times):
    return SEEN * make / decay * -np.expm1(-decay * times)


def exact_posterior(counts):
    """By id, the 2.5%, 50% and 97.5% points, from a grid."""
    edges = [np.linspace(*np.log(each), 301) for each in RANGES.values()]
    make, decay = np.meshgrid(*(np.exp((x[1:] + x[:-1]) / 2) for x in edges), indexing="ij")
    heights = 0
    for moment in np.unique(TIMES):
        own = counts[moment == TIMES]
        heights += stats.poisson.logpmf(own.sum(), len(own) * mean_count(make, decay, moment))
    weights = np.exp(heights - heights.max())
    shares = [np.append(0, weights.sum(axis=1 - j).cumsum()) / weights.sum() for j in range(2)]
    points = (np.interp([0.025, 0.5, 0.975], *each) for each in zip(shares, edges, strict=True))
    return dict(zip(RANGES, map(np.exp, points), strict=True))


def fit_from_prior(seed):
    """The true values, the exact posterior, and the fit."""
    random = np.random.default_rng(seed)
    truth = {id: np.exp(random.uniform(*np.log(each))) for id, each in RANGES.items()}
    counts = random.poisson(mean_count(*truth.values(), TIMES))
    found = hybridcli.fit(
        GENE,
        {"time": TIMES, "spots": counts},
        estimate=RANGES,
        observe={"spots": f"binomial(mRNA, {SEEN})"},
        set=ALWAYS_ON,
        seed=seed,
        jobs=1,
        on_notice=lambda _: None,
    )
    return truth, exact_posterior(counts), found


def calibrate(count):
    covered, exactly, misses = defaultdict(int), defaultdict(int), []
    converged = alarms = 0
    for seed in range(count):
        truth, exact, found = fit_from_prior(seed)
        converged += found.converged
        alarms += found.to_dict()["reproduces_data"] is not True
        for id, each in found.parameters.items():
            covered[id] += each.low <= truth[id] <= each.high
            exactly[id] += exact[id][0] <= truth[id] <= exact[id][2]
            misses.append(miss(each, *exact[id]))
    for id in RANGES:
        print(f"{id}: covered in {covered[id]} of {count}; by the exact interval in {exactly[id]}")
    print(f"{converged} converged; the model was doubted {alarms} times")
    print(f"off by {np.median(misses):.3f} of the width in the median, {max(misses):.3f} at most")
    return min(covered.values()) >= 0.9 * count


def check_index(folder, likelihood):
    cases, has_passed = defaultdict(list), True
    with (folder / "index.tsv").open(newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            cases[row["case"], row["flags"]].append(row)
    for (case, flags), rows in cases.items():
        words, given = shlex.split(flags), defaultdict(list)
        for flag, value in zip(words[::2], words[1::2], strict=True):
            given[flag[2:].replace("-", "_")].append(value)
        options = {key: each[0] if len(each) == 1 else each for key, each in given.items()}
        started = time.process_time()
        files = (folder / f"{case}.{ending}" for ending in ("xml", "csv"))
        found = hybridcli.fit(*files, likelihood=likelihood, seed=1, jobs=1, **options)
        print(f"{case}: {found.likelihood}, {time.process_time() - started:.1f} CPU s")
        for row in rows:
            exact = (float(row[key]) for key in ("low", "median", "high"))
            off = miss(found.parameters[row["parameter"]], *exact)
            has_passed &= found.converged and off <= ALLOWED
            print(f"  {row['parameter']}: off by {off:.3f} of the interval's width")
    return has_passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--likelihood")
    parser.add_argument("--calibration", type=int, metavar="N")
    given = parser.parse_args()
    if not (given.folder or given.calibration):
        parser.error("give a folder, or --calibration")
    has_passed = not given.folder or check_index(given.folder, given.likelihood)
    has_passed &= not given.calibration or calibrate(given.calibration)
    sys.exit(not has_passed)


if __name__ == "__main__":
    main()
