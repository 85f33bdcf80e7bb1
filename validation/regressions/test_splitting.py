"""Steps that hold many slow firings, and the limits that keep them right."""

import math

import numpy as np
import pytest

from hybridcli.jit import Real
from hybridcli.solvers.coupling import strang_splitting
from hybridcli.solvers.coupling.catalysts import Catalysts
from hybridcli.solvers.coupling.slow_coupling import SlowCoupling
from hybridcli.solvers.coupling.splitting_error import SplittingError
from hybridcli.solvers.ssa import selection
from validation import gate
from validation.coupled import NETWORKS
from validation.ensembles import simulate
from validation.networks import network


@pytest.fixture
def unintegrated(monkeypatch):
    """Every catalyst is treated as one that a rate is not linear in."""
    monkeypatch.setattr(Catalysts, "_is_linear", lambda *_: False)


def no_limit(*_):
    return Real.of(0)


def compared_with_unsplit_steps(name):
    model, end = NETWORKS[name]
    split = simulate(model, end, 3000, delta=end / 10)
    unsplit = simulate(model, end, 3000, seed=2, partition="bound")
    assert split.broken_invariants() == []
    return split, gate.against_ensemble(split.final, unsplit.final, split.names)


@pytest.mark.parametrize("name", [name for name in NETWORKS if "slow" in name])
def test_steps_hold_many_firings_where_that_is_safe(name):
    split, faults = compared_with_unsplit_steps(name)
    assert faults == []
    assert split.diffused_share > 0.9
    assert split.block.jumps.sum() > 2 * split.block.steps.sum()


@pytest.mark.parametrize("name", [name for name in NETWORKS if "quick" in name])
def test_the_limit_on_splitting_steps_keeps_it_safe(name, monkeypatch, request):
    assert compared_with_unsplit_steps(name)[1] == []
    request.getfixturevalue("unintegrated")
    monkeypatch.setattr(SplittingError, "_pace_of_channel", no_limit)
    assert compared_with_unsplit_steps(name)[1] != []


def test_a_split_reader_follows_a_falling_count(needs):
    model = network("X -> : 5 * X", "E -> C: 0.1 * X * E", "C -> E + P: 1e4 * C", X=1e4, E=4)
    exact = simulate(model, 1, 12_000, 2, method="ssa")["P"][:, None]

    def faults():
        made = simulate(model, 1, 12_000, delta=1, averaging=False)["P"]
        return gate.against_ensemble(made[:, None], exact)

    needs(faults, (SplittingError, "_squared_pace_of", no_limit))


def test_split_firings_do_not_pile_up_in_an_averaged_count(needs):
    """The condition keeps Q, and so the drain of X, from being averaged."""
    drain = ("X -> Q: 0.2 * X", "Q -> R: 1000 * Q * op('lt', Q, 1e4)")
    model = network("-> X: 1e10", "X -> : 1e6 * X", *drain, X=1e4)

    def faults():
        ensemble = simulate(model, 20, 500, delta=20)
        return gate.against_moments(ensemble["Q"] + ensemble["R"], 40_000, 200)

    needs(faults, (SplittingError, "_squared_pace_of", no_limit))


def test_a_count_that_diffuses_does_not_run_out_within_a_splitting_step(needs):
    """Nothing is decided there, so it would go on diffusing at zero, in tiny steps."""
    enzyme = ("X + E -> C: 1e7 * X * E", "C -> E: 1e4 * C")
    others = ("-> F: 1e7", "F -> : 1e7 * F", "-> S: 600", "S -> : 60 * S")
    model = network(*enzyme, *others, X=5000, E=1)
    needs(
        lambda: ["stalls"] * int(simulate(model, 1, 64, delta=1).block.steps.mean() > 1e4),
        (SplittingError, "_pace_of_depletion", no_limit),
    )


def test_rssa_makes_the_split_jumps_of_a_sparse_network(monkeypatch):
    """A slow channel of each kind changes X, which diffuses and so is not whole."""
    slow = ("E + X -> C: 0.02 * E * X", "C -> E + P: 300 * C", "X -> P: 400 * X / (X + 2e3) * E")
    model = network("-> X: 2e5", "X -> : 20 * X", *slow, X=1e4, E=8)
    exact = simulate(model, 0.5, 1500, method="ssa")
    monkeypatch.setattr(selection, "firing_cost", lambda system: len(system.channels) - 1)
    split = simulate(model, 0.5, 3000, seed=2, averaging=False)
    assert split.block.jumps.sum() > 2 * split.block.steps.sum() > 0
    assert split.diffused_share > 0.9
    assert split.broken_invariants() == []
    assert gate.against_ensemble(split.final, exact.final, split.names) == []


def test_a_splitting_step_that_overruns_earns_a_warning(monkeypatch):
    model, end = NETWORKS["a slow source feeds a fast sink"]
    assert simulate(model, end, 20).block.warnings == ()
    monkeypatch.setattr(strang_splitting, "_MOST_DRAWS", 2)
    (warning,) = simulate(model, end, 20).block.warnings
    assert "some of its firings were lost" in warning


def test_a_rare_switch_ends_steps_while_other_slow_channels_share_them():
    split, faults = compared_with_unsplit_steps("a rare switch gates a fast reaction")
    assert faults == []
    assert split.block.jumps.sum() > 5 * split.block.steps.sum()


def test_critical_and_split_channels_do_not_hold_one_another_up(needs, monkeypatch, unintegrated):
    monkeypatch.setattr(SplittingError, "_squared_pace_of", no_limit)
    needs(
        lambda: compared_with_unsplit_steps("a cycle is only partly read by a fast reaction")[1],
        (SlowCoupling, "spread", lambda *_: None),
    )


def test_steps_are_split_far_from_a_condition_on_the_state():
    law = "2e4 * op('if', op('lt', X, 1e4), 1, 0.2)"
    model = network(f"-> X: {law}", "U -> V: 500 * U", "V -> U + P: 500 * V", X=1000, U=5)
    hybrid, exact = simulate(model, 1, 8000, seed=2), simulate(model, 1, 4000, method="ssa")
    assert gate.against_ensemble(hybrid.final, exact.final, exact.names) == []
    assert hybrid.block.jumps.sum() > 5 * hybrid.block.steps.sum()


def test_the_firings_of_a_scarce_catalyst_are_split():
    """P counts 2000 times the integral of a Poisson count with the mean 2 and the lifetime 1/50."""
    model = network("-> C: 100", "C -> : 50 * C", "-> P: 2000 * C", C=2, P=1000)
    ensemble = simulate(model, 1, 8000, delta=1)
    assert ensemble.block.jumps.mean() > 1.3 * ensemble.block.steps.mean()
    sd = math.sqrt(4000 + 2000**2 * 2 * 2 / 50 * (1 - 1.5 / 50))
    assert gate.against_moments(ensemble["P"], 5000, sd) == []


def test_a_catalyst_acts_for_its_own_lifetime_and_not_for_whole_steps(needs):
    """So the number that it makes is geometric. U and V make splitting pay."""
    laws = ("C -> : 5 * C", "-> P: 2e4 * C", "U -> V: 100 * U", "V -> U: 100 * V")
    model = network(*laws, C=1, P=1000, U=3)
    exact = 999 + np.random.default_rng(1).geometric(5 / (2e4 + 5), (100_000, 1))
    needs(
        lambda: gate.against_ensemble(simulate(model, 3, 4000, delta=0.15)["P"][:, None], exact),
        (Catalysts, "correct_extents", lambda self: None),
    )


@pytest.mark.parametrize(
    "switch",
    [
        "op('lt', 200, D)",
        "op('min', op('floor', D / 201), 1)",
        "op('min', op('max', D - 200, 0), 1)",
    ],
)
def test_a_law_that_a_count_switches_on_starts_on_time(switch):
    """Once D is 201, each A lasts an exponential time, in which it makes 0.01 D on average."""
    busy = "-> M: 1e5", "M ->: 0.01 * M", "-> S: 20", "S ->: 10 * S"
    model = network("-> D: 0.01 * A", f"A ->: A * {switch}", *busy, A=500, M=1e7)
    assert gate.against_moments(simulate(model, 100, 4000)["D"], 206, math.sqrt(5.05)) == []
