"""Costly laws that seldom fire are bounded, and the run stays exact."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hybridcli.model.expression import apply
from hybridcli.model.network import Check
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.ssa import selection
from hybridcli.solvers.ssa.bounded_laws import costly_channels
from validation import gate
from validation.ensembles import simulate
from validation.networks import network

IDLE = [f"Y{n} ->: Y{n}" for n in range(30)]


def growing(speed, half, steepness):
    """X is a Poisson process, which raises the rate of P and lowers that of Q."""
    return network(
        "-> P: 12 * X**n / (X**n + K**n)",
        "-> Q: 20 * op('exp', -X / K)",
        f"-> X: {speed}",
        "-> Clock: 5000",
        *IDLE,
        constants={"K": half, "n": steepness},
    )


@pytest.mark.parametrize(
    ("speed", "half", "steepness"), [(8, 4, 3.5), (200, 100, 3.5), (4000, 520, 40.5)]
)
def test_bounded_laws_fire_at_their_true_rates(speed, half, steepness, monkeypatch):
    """In the last case X leaves its interval within a burst, just as the rate of P rises."""
    model = growing(speed, half, steepness)
    ensemble = simulate(model, 1, 3000, method="ssa")
    # X stays at n for 1/speed on average, if it leaves by the end.
    n = np.arange(2 * speed + 40)
    stay, x = stats.poisson.sf(n, speed) / speed, n / half
    for name, rates in {"P": 12 - 12 / (x**steepness + 1), "Q": 20 * np.exp(-x)}.items():
        counts = ensemble[name]
        assert abs(counts.mean() - stay @ rates) < 4 * stats.sem(counts)
    assert (ensemble.block.jumps == ensemble.final.sum(axis=1)).all()
    assert (simulate(model, 1, 20, method="ssa", lanes=1).final == ensemble.final[:20]).all()

    monkeypatch.setattr(selection, "costly_channels", lambda system: [])
    direct = simulate(model, 1, 3000, seed=2, method="ssa")
    assert gate.against_ensemble(ensemble.final, direct.final, exact=True) == []
    assert (simulate(model, 1, 200, method="ssa").final != ensemble.final[:200]).any()


def test_laws_are_bounded_only_where_that_spares_their_functions():
    def costly(model):
        return costly_channels(System(model, SolverOptions((1.0,))))

    model = growing(8, 4, 3.5)
    assert costly(model) == [0, 1]
    assert costly(replace(model, channels=model.channels[:10])) == []
    assert costly(replace(model, checks=(Check(apply("le", 0, model.channels[1].rate), ""),))) == []
