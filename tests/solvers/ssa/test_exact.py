import math

import numpy as np
import pytest
from scipy import linalg

from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.ssa import rssa, selection
from hybridcli.solvers.ssa.rssa import fluctuation_widths
from validation import gate
from validation.ensembles import MODELS, load, simulate, table
from validation.networks import network

MIXED = network(
    "-> A: 300",
    "2 A -> B: 0.005 * A * (A - 1)",
    "B + C -> D + E + F: 0.01 * B * C",
    "D -> C: D",
    "E -> : 20 * E / (5 + E) / (1 + F / 50)",
    "3 G -> : 2",
    "F -> 0.5 H: F",
    A=100,
    C=200,
    G=10,
)


@pytest.mark.parametrize(
    ("name", "runs"), [("michaelis_menten", 10_000), ("lotka_volterra", 1000), ("vilar", 300)]
)
def test_ssa_agrees_with_an_independent_simulation(name, runs):
    rows = [row for row in table("reference.tsv") if row["model"] == name]
    ensemble = simulate(load(MODELS / f"{name}.xml"), float(rows[0]["time"]), runs, method="ssa")
    for row in rows:
        reference = (float(row[column]) for column in ("mean", "sd", "runs"))
        assert gate.against_moments(ensemble[row["variable"]], *reference, exact=True) == []


def test_the_output_grid_changes_no_run():
    coarse, fine = (simulate(MIXED, np.linspace(0, 2, n), 50, method="ssa") for n in (2, 1001))
    assert (coarse.final == fine.final).all()


def test_both_searches_fire_the_same_channels(monkeypatch):
    linear = simulate(MIXED, 2, 200, method="ssa")
    monkeypatch.setattr(selection, "_MOST_SEARCHED_LINEARLY", 0)
    assert (simulate(MIXED, 2, 200, method="ssa").final == linear.final).all()


HUB_RATES = (("E", 0.3), ("H", 0.02))
# Groups of unequal size, hubs that are scarce and abundant, and more groups than there are roots.
HUBS = network(
    *(f"S{i} + {hub} -> S{i + 1}: {k} * S{i} * {hub}" for i in range(6) for hub, k in HUB_RATES),
    *(f"S{i} -> S{(i * 7 + 3) % 30} + {'EH'[i % 2]}: {1 + i % 3} * S{i}" for i in range(30)),
    "S1 + S2 -> S9: 0.02 * S1 * S2",
    S0=40,
    S1=20,
    E=3,
    H=150,
)


@pytest.mark.parametrize("model", [MIXED, HUBS], ids=["mixed", "hubs"])
@pytest.mark.parametrize("abundant", [0, math.inf])
def test_rssa_is_exact(monkeypatch, model, abundant):
    monkeypatch.setattr(rssa, "_ABUNDANT", abundant)
    direct = simulate(model, 2, 10_000, method="ssa")
    monkeypatch.setattr(selection, "_MOST_SEARCHED_LINEARLY", 0)
    monkeypatch.setattr(selection, "firing_cost", lambda system: 1)
    tree = simulate(model, 2, 10_000, method="ssa")
    assert (tree.final != direct.final).any()
    samples = (np.column_stack([e.final, e.block.jumps]) for e in (tree, direct))
    assert gate.against_ensemble(*samples, exact=True) == []
    assert (simulate(model, 2, 20, method="ssa", lanes=1).final == tree.final[:20]).all()


@pytest.mark.parametrize("law", ["op('exp', -X)", "X ** k"])
def test_a_memoised_law_is_evaluated_at_zero_and_after_each_change(law):
    """Both laws are 1 at X = 0."""
    model = network(f"-> X: {law}", constants={"k": 0.0})
    counts = simulate(model, 3, 4000, method="ssa")["X"]
    rates = np.exp(-np.arange(30.0)) if "exp" in law else np.ones(30)
    chances = linalg.expm(3 * (np.diag(rates[:-1], -1) - np.diag(rates)))[:, 0]
    mean, square = (chances @ np.arange(30) ** power for power in (1, 2))
    assert gate.against_moments(counts, mean, math.sqrt(square - mean**2), exact=True) == []


def test_only_counts_that_raise_every_propensity_get_a_fluctuation_interval():
    widths = fluctuation_widths(System(MIXED, SolverOptions((1.0,))))
    assert {v.id for v, width in zip(MIXED.variables, widths, strict=True) if not width} == {*"EF"}


@pytest.mark.parametrize("count", [120, 450])
@pytest.mark.parametrize("options", [{"method": "ssa"}, {"partition": "bound"}])
def test_large_networks(count, options):
    """A ring, round which each molecule takes a Poisson number of hops."""
    hops = [f"S{i} -> S{(i + 1) % count}: S{i}" for i in range(count)]
    ensemble = simulate(network(*hops, S0=500), 2, 1000, **options)
    assert ensemble.broken_invariants() == []
    for i in range(6):
        p = math.exp(-2) * 2**i / math.factorial(i)
        assert gate.against_moments(ensemble[f"S{i}"], 500 * p, math.sqrt(500 * p * (1 - p))) == []
