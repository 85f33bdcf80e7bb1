"""Models in moles, whose counts are so large that rounding rules some of their rates."""

import pytest

from validation.ensembles import simulate
from validation.networks import network


def test_a_kink_that_is_lost_in_rounding_does_not_stall_the_steps():
    """The root is that of a binding equilibrium, whose two terms cancel while A and B are small."""
    total = "(1 + A / 6e23 + B / 6e23)"
    law = f"op('max', 3e24 * ({total} - op('sqrt', {total} ** 2 - 4 * A / 6e23 * B / 6e23)), 0)"
    ensemble = simulate(network("-> A: 1e23", "-> B: 6e25", f"A -> C: {law}"), 1, 4)
    assert ensemble.block.steps.max() < 100_000
    assert ensemble["A"] + ensemble["C"] == pytest.approx(1e23, rel=1e-6)


def test_a_count_that_starts_at_its_capacity_gets_away_from_it():
    """Its first change is below its last digit in any step that the hazard of growth allows."""
    growth = "H -> 2 H: op('max', 0.7 * H * (1 - H / 1.5e28), 0)"
    ensemble = simulate(network(growth, "H -> : 0.35 * H", H=1.5e28), 50, 4)
    assert ensemble.block.steps.max() < 100_000
    assert ensemble["H"] == pytest.approx(0.75e28, rel=1e-5)
