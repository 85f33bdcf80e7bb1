"""Running a model through the public API, and holding the hybrid to the accuracy gate."""

import numpy as np

import hybridcli
from hybridcli.model.conservation import conservation_laws
from hybridcli.sbml import build_network
from validation import gate
from validation.sbml.isolation import Outcome


def simulate(path, **options):
    """Each recorded variable's values [run, time]. Cases run side by side, each on one thread."""
    usual = {"seed": 1, "jobs": 1, "timelines": 0, "on_notice": lambda _: None}
    results = hybridcli.simulate(path, **usual | options)
    values = results.read()
    return {id: values[:, :, i] for i, id in enumerate(results.variables)}, results


def against_gate(path, times, moments, runs):
    """Both partitions against SSA, and against `moments`: by id, the mean and sd at each time."""
    network = build_network(hybridcli.load_model(path), stochastic=True)
    counts = [variable.id for variable in network.variables if variable.discrete]
    laws = [
        {counts.index(network.variables[i].id): weight for i, weight in law.items()}
        for law in conservation_laws(network)
        if not network.events and all(network.variables[i].discrete for i in law)
    ]
    options = {"times": times, "runs": runs, "select": list(dict.fromkeys([*counts, *moments]))}
    exact, _ = simulate(path, method="ssa", seed=2, **options)
    faults, shares = [], []
    for partition in ("auto", "bound"):
        got, results = simulate(path, partition=partition, **options)
        found = gate.invariants(np.stack([got[id] for id in counts], -1), laws) if counts else []
        for id in got:
            for i, time in enumerate(times):
                known = moments[id][i] if id in moments else None
                misses = _misses(got[id][:, i], exact[id][:, i], known)
                found += [f"{id}({time:g}) {miss}" for miss in misses]
        faults += [f"{partition}: {fault}" for fault in found]
        shares.append(f"{partition} {results.work.diffused_share:.0%}")
    if faults:
        return Outcome("wrong", f"{len(faults)} faults, first {faults[0]}")
    return Outcome("right", f"diffused: {', '.join(shares)}")


def _misses(sample, exact, known):
    mean, sd, runs = (*known, np.inf) if known else (exact.mean(), exact.std(ddof=1), len(exact))
    misses = gate.against_moments(sample, mean, sd, runs)
    limit = gate.KS_ALLOWANCE + gate.KS_COEFFICIENT * np.sqrt(2 / len(sample))
    if (distance := gate.ks_distance(sample, exact)) > limit:
        misses.append(f"KS {distance:.4f} above {limit:.4f}")
    return misses
