import math
import random

import numpy as np
import pytest

from hybridcli.model.block import TICKS_PER_INTERVAL
from hybridcli.solvers.partition.error_bound import error_bounds
from tests.solvers import reference
from validation import gate
from validation.accuracy import PAPER, STUDIES
from validation.ensembles import MODELS, load, simulate, table
from validation.networks import network


def assert_near_reference(name, runs, **options):
    rows = [row for row in table("reference.tsv") if row["model"] == name]
    times = np.linspace(0, float(rows[0]["time"]), 5)
    ensemble = simulate(load(MODELS / f"{name}.xml"), times, runs, **options)
    assert ensemble.broken_invariants() == []
    for row in rows:
        moments = (float(row[column]) for column in ("mean", "sd", "runs"))
        assert gate.against_moments(ensemble[row["variable"]], *moments) == [], row["variable"]
    return ensemble


@pytest.mark.parametrize(("name", "runs"), [("lotka_volterra", 10_000), ("mapk", 400)])
def test_the_defaults(name, runs):
    assert assert_near_reference(name, runs).diffused_share > 0.9


@pytest.mark.parametrize(
    ("name", "runs", "share"), [("michaelis_menten", 3000, 0.01), ("lotka_volterra", 10_000, 0.9)]
)
def test_the_papers_settings(name, runs, share):
    assert assert_near_reference(name, runs, **PAPER | STUDIES[name][-1]).diffused_share > share


def test_auto_jumps_where_diffusion_would_cost_more():
    assert assert_near_reference("michaelis_menten", 1000).block.steps.sum() == 0


def test_the_work_does_not_grow_with_the_volume():
    small, large = (simulate(load(MODELS / "mapk.xml", omega=w), 10, 8, eps=0.3) for w in (1, 1e8))
    assert large.block.steps.sum() < 3 * small.block.steps.sum()
    assert large.block.jumps.sum() < small.block.jumps.sum()
    assert large.broken_invariants() == []


def test_the_kernel_agrees_with_plain_python():
    """X diffuses until it is scarce, and meanwhile drives two slow channels."""
    model = network("X -> : X", "-> Y: 0.02 * X", "Y -> X: 0.5 * Y", X=300)
    changes, rng = [{0: -1}, {1: 1}, {0: 1, 1: -1}], random.Random(1)
    runs = [
        reference.run(
            [300, 0], changes, lambda x, y: [x, 0.02 * x, y / 2], 2.5, 0.1, 0.004, 20, rng
        )
        for _ in range(600)
    ]
    assert 0.5 < np.mean([diffusing for _, diffusing in runs]) < 2.4
    ours = simulate(model, 2.5, 20_000, **PAPER)
    assert 0.5 < ours.diffused_share < 0.99
    assert gate.against_ensemble(ours.final, np.array([x for x, _ in runs]), exact=True) == []


def test_the_bound_decides_the_partition():
    model = network("A -> B: 2 * A", "-> C: 5", A=400, B=100)
    bound = reference.upsilon(800, [400, 100])
    assert error_bounds(model) == [pytest.approx(bound), math.inf]
    for eps, fast in ((bound * 1.001, [0]), (bound * 0.999, [])):
        switches = simulate(model, 1, 1, eps=eps, partition="bound").block.switches
        assert switches["channel"][switches["time"] == 0].tolist() == fast


def test_the_bound_that_is_shown_weighs_stoichiometry_as_the_partition_does():
    model = network("2 A -> 5 B: 2 * A", A=4000, B=1000)
    (bound,) = error_bounds(model)
    assert bound == pytest.approx(reference.upsilon(8000, [4000 / 2, 1000 / 5]))
    for eps, fast in ((bound * 1.001, True), (bound * 0.999, False)):
        switches = simulate(model, 1, 1, eps=eps, partition="bound").block.switches
        assert (switches["time"] == 0).any() == fast


def test_shares_of_fast_time_follow_the_switches():
    block = simulate(network("X -> : X", X=1000), np.arange(7), 20, partition="bound").block
    signs = np.where(block.switches["fast"], -1, 1)
    until = [(signs * np.minimum(block.switches["time"], t)).sum() for t in range(7)]
    assert 20 < until[-1] < 100
    assert block.fast_ticks[:, 0].cumsum() / TICKS_PER_INTERVAL == pytest.approx(until, abs=1e-5)


def test_tighter_tolerances_take_more_steps():
    model = load(MODELS / "lotka_volterra.xml")
    loose, tight = (simulate(model, 15, 8, rtol=rtol, **PAPER) for rtol in (1e-4, 1e-10))
    assert tight.block.steps.sum() > 2 * loose.block.steps.sum()


@pytest.mark.parametrize("partition", ["auto", "bound"])
def test_a_rare_loss_beside_a_brief_conversion_keeps_its_law(partition):
    model = network("A -> B: 1000 * A", "A -> : 0.01 * A", A=10**5, B=10**4)
    ensemble = simulate(model, 1, 20_000, partition=partition)
    exact = 110_000 - np.random.default_rng(1).binomial(10**5, 0.01 / 1000.01, (20_000, 1))
    assert gate.against_ensemble(ensemble["B"][:, None], exact.astype(float)) == []
    assert ensemble.diffused_share > 0.5
