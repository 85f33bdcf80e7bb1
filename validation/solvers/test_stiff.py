"""Implicit steps on larger and nonlinear networks."""

import numpy as np
from scipy.linalg import expm

from validation import gate
from validation.ensembles import simulate
from validation.networks import network


def test_steps_outgrow_a_whole_spectrum_of_rates():
    """In a chain whose links relax at 1 to 4^11, each molecule moves on its own."""
    rates, count = [4.0**i for i in range(12)], 10**8
    links = [(i + way, i + 1 - way, rate) for i, rate in enumerate(rates) for way in (0, 1)]
    model = network(
        *(f"X{i} -> X{j}: {rate} * X{i}" for i, j, rate in links),
        **{f"X{i}": count for i in range(13)},
    )
    generator = np.zeros((13, 13))
    for i, j, rate in links:
        generator[i, [i, j]] += -rate, rate
    chances = expm(generator)
    sds = np.sqrt(count * (chances * (1 - chances)).sum(axis=0))
    ensemble = simulate(model, 1, 2000)
    for i, sd in enumerate(sds):
        assert gate.against_moments(ensemble[f"X{i}"], count, sd) == []
    assert ensemble.block.steps.mean() < 4**11 / 500


def test_a_stiff_nonlinear_network_agrees_with_explicit_steps():
    model = network(
        "E + S -> C: 0.05 * E * S", "C -> E + S: 300 * C", "C -> E + P: 2 * C", "-> M: 1e-3 * C",
        E=5000, S=20_000,
    )  # fmt: skip
    implicit, explicit = (
        simulate(model, np.linspace(0, 2, 5), 3000, seed=seed, scheme=scheme)
        for seed, scheme in enumerate(["implicit", "ito"])
    )
    assert gate.against_ensemble(implicit.final, explicit.final, implicit.names) == []
    assert implicit.broken_invariants() == []
