import numpy as np

from validation.ensembles import simulate
from validation.networks import network


def test_a_spell_at_low_counts_does_not_keep_the_next_surge_from_diffusing():
    """The Oregonator of Gillespie (1977) makes 600,000 firings, 75,000 of them at low counts."""
    model = network(
        "Y2 -> Y1: 2 * Y2", "Y1 + Y2 -> : 0.1 * Y1 * Y2", "-> Y1 + Y3: 104 * Y1",
        "2 Y1 -> : 0.008 * Y1 * (Y1 - 1)", "Y3 -> Y2: 26 * Y3", Y1=500, Y2=1000, Y3=2000,
    )  # fmt: skip
    assert simulate(model, np.linspace(0, 5, 101), 32).block.jumps.mean() < 110_000
