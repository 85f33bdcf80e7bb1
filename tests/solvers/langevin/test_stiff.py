import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from validation import gate
from validation.ensembles import simulate
from validation.networks import network


def pair(**start):
    return network("A -> B: 1e5 * A", "B -> A: 1e5 * B", "A -> : A", "B -> : B", **start)


@pytest.mark.parametrize("scheme", ["auto", "implicit"])
@pytest.mark.parametrize("start", [{"A": 50_000, "B": 50_000}, {"A": 100_000}])
def test_a_stiff_pair_keeps_its_variance_in_few_steps(scheme, start):
    ensemble = simulate(pair(**start), np.linspace(0, 2, 11), 4000, scheme=scheme)
    p = math.exp(-2) / 2
    assert gate.against_moments(ensemble["A"], 1e5 * p, math.sqrt(1e5 * p * (1 - p))) == []
    difference = ensemble["A"] - ensemble["B"]
    assert gate.against_moments(difference, 0, math.sqrt(2e5 * p)) == []
    explicit_steps = 2 * 1e5 / 0.5
    assert ensemble.block.steps.mean() < explicit_steps / 100


def test_ode_solves_robertsons_problem():
    model = network(
        "A -> B: 0.04 * A", "2 B -> B + C: 3e7 * B * B", "B + C -> A + C: 1e4 * B * C", A=1
    )

    def drift(_, y):
        first, second, third = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [third - first, first - second - third, second]

    exact = solve_ivp(drift, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-16).y[:, -1]
    ours = simulate(replace(model, stochastic=False), 1e5, 1, method="ode")
    assert ours.final[0] == pytest.approx(exact, rel=1e-6)
    assert ours.block.steps[0] < 2000
