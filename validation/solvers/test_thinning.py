"""Large ensembles with rates that move between firings."""

import math

import numpy as np
import pytest

from hybridcli.model.expression import variable
from tests.solvers.coupling.test_thinning import poisson_faults, with_rule
from validation import gate
from validation.ensembles import simulate
from validation.networks import network


@pytest.mark.parametrize(
    ("law", "integral"),
    [
        ("300 * op('exp', time)", 300 * (math.e**2 - 1)),
        ("1000 * (1 + op('sin', 20 * time))", 2000 + 50 * (1 - math.cos(40))),
        ("3000 * K / (K + 4 * time)", 3000 * math.log(3)),
        ("2000 * op('max', time - 1, 0)", 1000),
    ],
)
def test_a_rate_that_reads_time_has_its_integral(law, integral):
    ensemble = simulate(network(f"-> X: {law}", K=4), 2, 20_000, method="ssa", delta=2)
    assert poisson_faults(ensemble["X"], integral) == []
    assert ensemble.block.steps.mean() < integral / 10


@pytest.mark.parametrize("method", ["ssa", "hybrid"])
def test_a_rule_that_reads_a_busy_count_takes_no_step_for_each_firing(method):
    """A cell grows while a gene is on, and X counts its volume. The gene starts off."""
    laws = ("Off -> On: 1000 * Off", "On -> Off: 1000 * On", "-> X: 5 * V")
    model = with_rule(network(*laws, V=1, On=0, Off=1), variable(0) * variable(1))
    ensemble = simulate(model, 2, 10_000, method=method, delta=2)
    time_on = 1 - 1 / 4000, math.sqrt(2 / 4000 * (1 - 3 / 8000))
    assert gate.against_moments(np.log(ensemble["V"]), *time_on, exact=True) == []
    made = 10 * (math.e - 1)
    assert gate.against_moments(ensemble["X"], made, math.sqrt(made + 0.05), exact=True) == []
    assert ensemble.block.steps.mean() < ensemble.block.jumps.mean() / 20


@pytest.mark.parametrize("signal", ["(1 + op('sin', 3 * time))", "V"])
def test_the_hybrid_splits_its_steps_beside_a_moving_rate(signal):
    laws = (f"A -> B: 500 * A * {signal}", "B -> A + P: 500 * B", "-> X: 3e4", "X -> : X")
    model = with_rule(network(*laws, V=1, A=8, X=30_000), -0.5 * variable(0))
    times = np.linspace(0.5, 2, 4)
    hybrid, exact = simulate(model, times, 4000, seed=2), simulate(model, times, 2000, method="ssa")
    values = (each.block.values[:, :, 1:] for each in (hybrid, exact))
    assert gate.against_paths(*values, times, exact.names[1:]) == []
    assert hybrid.diffused_share > 0.8
    assert hybrid.block.steps.mean() < hybrid.block.jumps.mean() / 10
