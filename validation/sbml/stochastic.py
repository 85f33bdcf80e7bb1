"""The stochastic suite: all of it under SSA, and its reaction networks under the hybrid."""

import math

import numpy as np

from validation.sbml.isolation import Outcome
from validation.sbml.running import against_gate, simulate
from validation.sbml.suite import cases_in

RUNS = 10_000
SEEDS = (1, 2, 3)
TOLERATED_MISSES = 3  # times; misses come in clusters, since times are correlated
NETWORK_CASES = 39


def check_exact(case):
    """A case fails when it misses at too many times under each seed."""
    misses = []
    for seed in SEEDS:
        options = {"runs": RUNS, "times": case.times, "select": case.ids("variables")}
        got, _ = simulate(case.model, method="ssa", seed=seed, **options)
        missed = np.zeros(len(case.times), dtype=bool)
        for name in _outputs(case):
            with np.errstate(all="ignore"):
                sample = np.log(got[name[3:-1]]) if name.startswith("ln(") else got[name]
                missed |= _missed(case, name, sample)
        if missed.sum() <= TOLERATED_MISSES:
            return Outcome("right", f"seed {seed}")
        misses.append(int(missed.sum()))
    return Outcome("wrong", f"missed at {misses} times")


def _outputs(case):
    return [name.removesuffix("-mean") for name in case.ids("output") if name.endswith("-mean")]


def _missed(case, name, sample):
    """By time, whether the suite's Z or Y statistic is out of its range."""
    mean, variance = sample.mean(axis=0), sample.var(axis=0, ddof=1)
    mu = case.expected[f"{name}-mean"]
    # The Cauchy cases give no sd. Z then takes the sample's, and Y is zero.
    sigma = case.expected.get(f"{name}-sd", np.sqrt(variance))
    z = math.sqrt(RUNS) * (mean - mu) / sigma
    y = math.sqrt(RUNS / 2) * (variance / sigma**2 - 1)
    kurtosis = np.mean((sample - mean) ** 4, axis=0) / variance**2
    y /= np.fmax(1, np.sqrt((kurtosis - 1) / 2))  # Y assumes normal tails
    is_inside = _within(z, case.settings["meanRange"]) & _within(y, case.settings["sdRange"])
    return ~np.where(sigma == 0, np.isclose(sample, mu).all(axis=0), is_inside)


def _within(values, interval):
    low, high = map(float, interval.strip("()").split(","))
    return (low < values) & (values < high)


def check_hybrid(case):
    """The accuracy gate at every output time, under both partitions."""
    expected = case.expected
    moments = {
        id: list(zip(expected[f"{id}-mean"], expected[f"{id}-sd"], strict=True))
        for id in _outputs(case)
    }
    return against_gate(case.model, case.times, moments, RUNS)


def run_exact(data, runner):
    cases = runner.chosen(cases_in(data / "sbml-test-suite" / "stochastic"))
    runner.require("stochastic cases right under ssa", runner.map(check_exact, cases).values(), 1)


def run_hybrid(data, runner):
    cases = runner.chosen(cases_in(data / "sbml-test-suite" / "stochastic")[:NETWORK_CASES])
    outcomes = runner.map(check_hybrid, cases).values()
    runner.require("stochastic cases within the accuracy gate under the hybrid", outcomes, 1)
