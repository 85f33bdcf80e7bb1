"""Slowing reversible reactions whose species cannot be averaged."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hybridcli.model.expression import variable
from hybridcli.solvers.averaging.drifting_rates import DriftingRates
from hybridcli.solvers.averaging.scalable_pairs import scalable_pairs
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime import driver
from hybridcli.solvers.runtime.activity import Glimpse
from hybridcli.solvers.runtime.bottleneck import find_bottleneck
from hybridcli.solvers.simulator import Simulator
from validation import gate
from validation.ensembles import simulate
from validation.networks import network

# Three molecules of A are shared between B and C, and their complex with B makes P.
COMPETITION = network(
    "A + B -> AB: 1e5 * A * B",
    "AB -> A + B: 2e5 * AB",
    "A + C -> AC: 3e5 * A * C",
    "AC -> A + C: 1e5 * AC",
    "-> P: 20 * AB",
    A=3, B=4, C=2, AB=0, AC=0,
)  # fmt: skip


def equilibrium():
    """The chance of each (AB, AC), from the product form."""
    weights = {
        (ab, ac): 0.5**ab
        * 3**ac
        / math.prod(map(math.factorial, (3 - ab - ac, 4 - ab, 2 - ac, ab, ac)))
        for ab, ac in itertools.product(range(4), range(3))
        if ab + ac <= 3
    }
    return np.array(list(weights)), np.array(list(weights.values())) / sum(weights.values())


def test_coupled_bindings_keep_their_law_with_far_fewer_firings():
    ensemble = simulate(COMPETITION, (0.5, 2), 1500)
    states, chances = equilibrium()
    firings = 2 * 2 * chances @ states @ (2e5, 1e5)
    block = ensemble.block
    assert block.jumps.mean() < 0.1 * firings
    assert (block.jumps + block.averaged).mean() == pytest.approx(firings, rel=0.1)
    assert ensemble.broken_invariants() == []
    exact = np.random.default_rng(1).choice(states, 100_000, p=chances)
    assert gate.against_ensemble(np.c_[ensemble["AB"], ensemble["AC"]], exact) == []
    made = 2 * 20 * chances @ states[:, 0]
    assert gate.against_moments(ensemble["P"], made, math.sqrt(made)) == []


def test_a_run_depends_on_its_number_alone_and_its_timeline_shows_the_pairs():
    options, outputs = SolverOptions((0.5, 2.0)), [variable(i) for i in range(6)]
    alone = Simulator(COMPETITION, options, outputs, lanes=1).simulate(1, range(3, 4), timelines=4)
    among = Simulator(COMPETITION, options, outputs).simulate(1, range(40))
    assert (alone.values[0] == among.values[3]).all()
    assert set(alone.averaging["channel"]) == {0, 1, 2, 3}
    assert (alone.switches == alone.averaging).all()


def test_a_gene_under_a_signal_keeps_its_law_with_far_fewer_firings():
    times = np.linspace(0.05, 4, 80)
    switching = ("Off -> On: 6e4 * Off", "On -> Off: 1.8e5 * op('exp', -time / 2) * On")
    ensemble = simulate(network(*switching, "-> P: 40 * On", Off=1, On=0, P=0), times, 3000)
    assert ensemble.block.jumps.mean() < ensemble.block.averaged.mean() / 2
    on = 1 / (1 + 3 * np.exp(-times / 2))
    made = 80 * np.log((np.exp(times / 2) + 3) / 4)
    for j in (19, 49, 79):
        assert gate.against_share(ensemble.path("On")[:, j] == 1, on[j]) == []
        assert gate.against_moments(ensemble.path("P")[:, j], made[j], math.sqrt(made[j])) == []


def test_a_plan_ends_before_a_signal_has_changed_much(needs):
    """The gene is shut off ten thousand times more slowly at the end than at the start."""
    model = network(
        "Off -> On: 2e5 * Off", "On -> Off: 6e8 * op('pow', 1e-4, time**8) * On", Off=1, On=0
    )
    times = np.linspace(0.05, 1, 20)

    def slope(t, on):
        return 2e5 * (1 - on) - 6e8 * 1e-4 ** (t**8) * on

    on = solve_ivp(slope, (0, 1), [0], "Radau", times, rtol=1e-8, atol=1e-12).y[0]

    def faults():
        ensemble = simulate(model, times, 3000)
        assert ensemble.block.averaged.mean() > 0
        return gate.against_share(ensemble["On"] == 1, on[-1])

    needs(faults, (DriftingRates, "__bool__", lambda _: False))


@pytest.mark.parametrize(
    ("forward", "reverse", "is_scalable"),
    [
        ("A + B -> C: 2 * A * B", "C -> A + B: C", True),
        ("2 A -> C: 2 * A * (A - 1)", "C -> 2 A: C", True),
        ("-> A: 5", "A ->: A", True),
        ("A -> C: 2 * A * Fixed", "C -> A: C", True),
        ("2 A -> C: 2 * A * A", "C -> 2 A: C", False),
        ("A -> C: 2 * A * B", "C -> A: C", False),
        ("A + B -> C + B: 2 * A", "C -> A: C", False),
        ("A -> C: A / (A + 3)", "C -> A: C", False),
        ("A -> C: A * (1 + time)", "C -> A: C", True),
        ("A -> C: A * op('lt', B, time)", "C -> A: C", False),
        ("A -> C: A", "C -> 2 A: C", False),
    ],
)
def test_only_reversible_mass_action_is_scaled(forward, reverse, is_scalable):
    model = network(forward, reverse, "-> B: 1", Fixed=2)
    assert scalable_pairs(System(model, SolverOptions((1.0,)))) == [(0, 1)] * is_scalable


def test_a_slow_job_does_not_blame_a_pair_that_is_already_slowed():
    model = network(
        "A + B -> AB: 1e7 * A * B", "AB -> A + B: 1e7 * AB", "-> P: 1e5", "P ->: 1e5 * P",
        A=3, B=4, AB=0, P=0,
    )  # fmt: skip
    system = System(model, SolverOptions((1.0,)))
    glimpse = Glimpse(0.5, np.array([1.0, 2, 2, 1]), stretch=0.1, jumps=2e4, steps=0)
    binding, making = (system.names[k] for k in (0, 2))
    assert making not in find_bottleneck(system, [glimpse]).cause
    cause = find_bottleneck(system, [glimpse._replace(slowed={0: 1e-4, 1: 1e-4})]).cause
    assert making in cause
    assert binding not in cause


def test_an_observer_sees_which_channels_are_slowed(monkeypatch):
    monkeypatch.setattr(driver, "_SECONDS_PER_CALL", 0.0)
    glimpses = []
    simulator = Simulator(COMPETITION, SolverOptions((0.5, 2.0)), [variable(0)], lanes=1)
    simulator.simulate(1, range(1), observer=lambda *seen: glimpses.append(seen[-1]))
    assert any(each and set(each.slowed) == {0, 1, 2, 3} for each in glimpses)
