"""Slow reactions that a diffusing count turns on within a few molecules."""

import math

import pytest

from hybridcli.jit import Real
from hybridcli.solvers.coupling.rate_bending import RateBending
from hybridcli.solvers.coupling.splitting_error import SplittingError
from validation import gate
from validation.ensembles import simulate
from validation.networks import network

BUSY = ("-> M: 1e5", "M ->: 0.01 * M", "-> S: 20", "S ->: 10 * S")  # makes splitting pay


def faults(reactions, t_end, runs, **counts):
    """The busy reactions touch nothing else, so the exact runs do without them."""
    exact = simulate(network(*reactions, **counts), t_end, runs, seed=2, method="ssa")
    hybrid = simulate(network(*reactions, *BUSY, M=1e7, **counts), t_end, runs)
    assert hybrid.diffused_share > 0.99
    found = gate.against_ensemble(hybrid["P"][:, None], exact["P"][:, None])
    return [*found, *hybrid.block.warnings]


def test_a_steep_law_ends_a_process_on_time(needs):
    stop = "A ->: A / (1 + op('exp', (2000 - P) / 10))"
    needs(
        lambda: faults(("-> P: 0.1 * A", stop), 100, 2000, A=500),
        (RateBending, "raise_paces", lambda *_: None),
    )


def test_a_law_that_one_count_switches_on_by_passing_another():
    stop = "A ->: A * op('min', op('max', P - E, 0), 1)"
    assert faults(("-> P: 0.1 * A", "-> E: 10", stop), 100, 2000, A=500, E=1500) == []


@pytest.mark.parametrize("width", [1, 4])
def test_an_overflow_holds_a_count_at_its_brim(width):
    overflow = f"P ->: 400 * op('min', op('max', (P - 2000) / {width}, 0), 1)"
    assert faults(("-> P: 300", overflow), 10, 2000) == []


def test_a_sharp_kink_stops_a_count_at_the_molecule_that_crosses_it(needs):
    stop = "A ->: 1e6 * A * op('max', P - 2000, 0)"
    needs(
        lambda: faults(("-> P: 0.1 * A", stop), 100, 500, A=500),
        (SplittingError, "_examine_thresholds", lambda _: Real.of(math.inf)),
    )


def test_a_pulse_in_time_is_not_read_at_the_ends_of_a_step(needs):
    model = network("-> P: 50 * op('exp', -((time - 0.3) * 10) ** 2)", *BUSY, M=1e7)
    mean = 5 * math.sqrt(math.pi)
    needs(
        lambda: gate.against_moments(simulate(model, 1, 4000, delta=1)["P"], mean, math.sqrt(mean)),
        (SplittingError, "_examine_time", lambda *_: None),
    )


@pytest.mark.parametrize("rate", [1, 100])
def test_a_law_of_a_difference_starts_when_that_turns_positive(rate):
    overflow = f"A -> P: {rate} * op('max', A - P, 0)"
    assert faults(("-> A: 1e5", overflow), 0.3, 1000, A=1e4, P=2e4) == []


def test_an_abundant_count_diffuses_across_a_gentle_kink():
    model = network("-> X: 1e9", "X ->: X", "-> P: 1e6 + op('max', X - 1e9, 0)", X=1e9, P=1e6)
    ensemble = simulate(model, 10, 32)
    assert ensemble.block.jumps.max() == 0
    assert ensemble.block.steps.max() < 1000
