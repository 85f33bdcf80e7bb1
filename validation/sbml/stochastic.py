"""The stochastic suite: all of it under SSA, and its reaction networks under the hybrid."""

import math

import numpy as np

from hybridcli.model.conservation import conservation_laws
from hybridcli.sbml import build_network, read_model
from validation import gate
from validation.sbml.cases import cases_in, simulate
from validation.sbml.isolation import Outcome

RUNS = 10_000
SEEDS = (1, 2, 3)
TOLERATED_MISSES = 3  # times; misses come in clusters, since times are correlated
NETWORK_CASES = 39


def check_exact(case):
    """A case fails when it misses at too many times under each seed."""
    misses = []
    for seed in SEEDS:
        got, _ = _ensemble(case, case.ids("variables"), method="ssa", seed=seed)
        missed = np.zeros(len(case.times), dtype=bool)
        for name in _outputs(case):
            sample = np.log(got[name[3:-1]]) if name.startswith("ln(") else got[name]
            missed |= _missed(case, name, sample)
        if missed.sum() <= TOLERATED_MISSES:
            return Outcome("right", f"seed {seed}")
        misses.append(int(missed.sum()))
    return Outcome("wrong", f"missed at {misses} times")


def _ensemble(case, ids, **options):
    return simulate(case.model, runs=RUNS, times=case.times, select=ids, timelines=0, **options)


def _outputs(case):
    return [name.removesuffix("-mean") for name in case.ids("output") if name.endswith("-mean")]


def _missed(case, name, sample):
    """By time, whether the suite's Z or Y statistic is out of its range."""
    mean, variance = sample.mean(axis=0), sample.var(axis=0, ddof=1)
    mu = case.expected[f"{name}-mean"]
    # The Cauchy cases give no sd. Z then takes the sample's, and Y is zero.
    sigma = case.expected.get(f"{name}-sd", np.sqrt(variance))
    with np.errstate(all="ignore"):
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
    network = build_network(read_model(case.model), stochastic=True)
    variables = [variable.id for variable in network.variables]
    ids = list(dict.fromkeys(variables + case.ids("variables")))
    exact, _ = _ensemble(case, ids, method="ssa", seed=SEEDS[1])
    laws = [] if network.events else conservation_laws(network)
    faults, shares = [], []
    for partition in ("auto", "bound"):
        got, results = _ensemble(case, ids, partition=partition)
        found = gate.invariants(np.stack([got[id] for id in variables], axis=-1), laws)
        for id in _outputs(case):
            found += _gate_faults(case, id, got[id], exact[id])
        faults += [f"{partition}: {fault}" for fault in found]
        shares.append(f"{partition} {results.work.diffused_share:.0%}")
    if faults:
        return Outcome("wrong", f"{len(faults)} faults, first {faults[0]}")
    return Outcome("right", f"diffused: {', '.join(shares)}")


def _gate_faults(case, id, sample, exact):
    means, sds = case.expected[f"{id}-mean"], case.expected[f"{id}-sd"]
    ks_limit = gate.KS_ALLOWANCE + gate.KS_COEFFICIENT * math.sqrt(2 / RUNS)
    faults = []
    for i, time in enumerate(case.times):
        found = gate.against_moments(sample[:, i], means[i], sds[i])
        if (distance := gate.ks_distance(sample[:, i], exact[:, i])) > ks_limit:
            found.append(f"KS {distance:.4f} above {ks_limit:.4f}")
        faults += [f"{id}({time:g}) {fault}" for fault in found]
    return faults


def run_exact(data, runner):
    cases = runner.chosen(cases_in(data / "sbml-test-suite" / "stochastic"))
    runner.require("stochastic cases right under ssa", runner.map(check_exact, cases).values(), 1)


def run_hybrid(data, runner):
    cases = runner.chosen(cases_in(data / "sbml-test-suite" / "stochastic")[:NETWORK_CASES])
    outcomes = runner.map(check_hybrid, cases).values()
    runner.require("stochastic cases within the accuracy gate under the hybrid", outcomes, 1)
