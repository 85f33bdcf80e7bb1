"""Slow firings beside stiff diffusion."""

import math

import pytest

from validation import gate
from validation.ensembles import simulate
from validation.networks import network


@pytest.mark.parametrize("options", [{}, {"scheme": "implicit"}])
def test_a_slow_firing_does_not_restart_the_implicit_scheme(options):
    """It would take five steps or so. The gene is squared so that its firings cannot be split."""
    pair = ("A -> B: 1e5 * A", "B -> A: 1e5 * B", "-> A: 2e4 * (1 + On * On)")
    model = network(*pair, "Off -> On: 500 * Off", "On -> Off: 500 * On", A=5e4, B=5e4, Off=1)
    ensemble = simulate(model, 2, 500, **options)
    assert ensemble.block.steps.mean() < 700 + 1.5 * ensemble.block.jumps.mean()
    sd = math.sqrt(6e4 + 2e4**2 * 2 / 2000)
    assert gate.against_moments(ensemble["A"] + ensemble["B"], 1.6e5 - 10, sd) == []
