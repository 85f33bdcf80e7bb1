"""An averaged group that slow channels fill and drain, and that is often empty."""

import numpy as np
import pytest

from validation import gate
from validation.ensembles import simulate
from validation.networks import network
from validation.random_networks import eager_averaging

A_TO_B, B_TO_C, C_TO_A, DRAIN = 6e4, 1.5e4, 7e4, 130
CYCLE = (f"A -> B: {A_TO_B} * A", f"B -> C: {B_TO_C} * B", f"C -> A: {C_TO_A} * C")
BYSTANDER = ("-> S: 300", "S -> : 20 * S")  # makes splitting pay


@pytest.mark.parametrize("bystander", [(), BYSTANDER])
@pytest.mark.parametrize("supply", [15, 47])
def test_the_drain_works_on_molecules_that_arrive_later(supply, bystander):
    """The stationary counts of an open first-order network are Poisson."""
    model = network(*CYCLE, f"-> A: {supply}", f"C -> : {DRAIN} * C", *bystander, A=2)
    with eager_averaging():
        runs = simulate(model, 1, 4000)
    turnover = supply / DRAIN * (C_TO_A + DRAIN)
    mean = turnover / A_TO_B + turnover / B_TO_C + supply / DRAIN
    exact = np.random.default_rng(1).poisson(mean, (100_000, 1))
    assert runs.block.jumps.mean() < turnover
    assert gate.against_ensemble((runs["A"] + runs["B"] + runs["C"])[:, None], exact) == []
