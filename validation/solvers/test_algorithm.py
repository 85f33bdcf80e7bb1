"""The method against plain Python, its orders, and counts that must jump beside diffusion."""

import numpy as np
import pytest

from validation import gate, orders
from validation.ensembles import simulate
from validation.networks import network


def test_the_strong_order_is_one_and_not_two():
    order, error = orders.strong_order(200)
    assert 1 - 4 * error < order < 1.5 - 4 * error


@pytest.mark.parametrize("scheme", orders.WEAK_STEPS)
def test_the_weak_order_is_two_at_large_counts(scheme):
    order, error = orders.weak_order(scheme, 500_000)
    assert order > 2 - 4 * error > 1


@pytest.mark.parametrize("partition", ["auto", "bound"])
@pytest.mark.parametrize("start", [9000, 10**6])
def test_rare_bursts_jump_while_the_decay_beside_them_diffuses(partition, start):
    size = start // 40
    model = network(f"-> {size} A: 1.5", "A -> : 4 * A", A=start)
    ensemble = simulate(model, 0.5, 20_000, partition=partition)
    rng = np.random.default_rng(1)
    exact = rng.binomial(start, np.exp(-2), 20_000)
    bursts = np.repeat(np.arange(20_000), rng.poisson(0.75, 20_000))
    np.add.at(exact, bursts, rng.binomial(size, np.exp(-rng.uniform(0, 2, len(bursts)))))
    assert gate.against_ensemble(ensemble.final, exact[:, None].astype(float)) == []
    assert ensemble.diffused_share > 0.5


@pytest.mark.parametrize("partition", ["auto", "bound"])
def test_a_count_that_its_law_pins_jumps(partition):
    """X ends one short of the capacity or at it, while Y keeps diffusion worth its cost."""
    model = network("-> X: 4e4 * (1000 - X)", "X -> : 10 * X", "-> Y: 1e9", X=500, Y=1000)
    ensemble = simulate(model, 0.05, 4000, partition=partition)
    exact = np.random.default_rng(1).binomial(1000, 4e4 / (4e4 + 10), (20_000, 1))
    assert gate.against_ensemble(ensemble["X"][:, None], exact.astype(float)) == []
    assert ensemble.diffused_share > 0.5
