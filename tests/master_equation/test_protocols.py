"""Bursts, timed events, rates that move, and the long run, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hybridcli.errors import InputError
from hybridcli.master_equation import evolution, growth, solve
from hybridcli.master_equation.solution import begin, marginal
from hybridcli.model.expression import TIME, apply, captured, draw, number
from hybridcli.model.network import Constraint, Event
from tests.master_equation.test_solution import BIRTH_AND_DEATH, X, Y, assert_law, distance
from validation.networks import network


def event(time, value, **details):
    return Event("e", apply("le", time, TIME), (value,), ((0, captured(0)),), **details)


def test_geometric_bursts_give_a_negative_binomial():
    model = network("-> X: 2", "X -> : X")
    burst = replace(model.channels[0], changes=((0, draw("draw_geometric", 0, 10)),))
    solution = solve(replace(model, channels=(burst, model.channels[1])), [40])
    assert_law(solution, X, stats.nbinom(2, 1 / 11))


def test_one_burst_for_two_species_makes_as_many_of_each():
    model, size = network("-> X + Y: 1"), draw("draw_poisson", 0, 3)
    burst = replace(model.channels[0], changes=((0, size), (1, size)))
    solution = solve(replace(model, channels=(burst,)), [2])
    assert solution.mean(X) == pytest.approx([6], rel=1e-4)
    assert solution.mean(apply("abs", X - Y)) == [0]


@pytest.mark.parametrize("decay", [1, 1e5])
def test_a_rate_that_moves_smoothly(decay):
    """The second is stiff."""
    model = network(f"-> X: {10 * decay} * (1 + op('sin', time))", f"X -> : {decay} * X")
    solution, t = solve(model, [1, 3]), 3
    swing = (decay * math.sin(t) - math.cos(t) + math.exp(-decay * t)) * decay / (decay**2 + 1)
    assert distance(solution, X, stats.poisson(10 * (swing - math.expm1(-decay * t)))) < 2e-6
    assert 0 < solution.integration_error[-1] < 1e-4


@pytest.mark.parametrize(
    "law",
    [
        "5e4 * op('and', op('lt', 7.3, time), op('lt', time, 7.3001))",
        "5e4 / 3.141592653589793 ** 0.5 * op('exp', -((time - 7.3) * 1e4) ** 2)",
        "op('lt', op('rem', time, 2), 1)",
    ],
    ids=["a brief switch", "a brief pulse", "a square wave"],
)
def test_no_change_of_a_rate_is_missed(law):
    assert distance(solve(network(f"-> X: {law}"), [10]), X, stats.poisson(5)) < 3e-6


def test_an_output_shows_the_event_of_its_time():
    model = replace(network("X -> : X"), events=(event(1, X + 20),))
    solution = solve(model, [0.5, 1, 2])
    assert solution.mean(X)[:2] == pytest.approx([0, 20])
    assert_law(solution, X, stats.binom(20, math.exp(-1)))


def test_an_event_thins_a_poisson_count():
    halving = event(20, draw("draw_binomial", 0, X, 0.3))
    solution = solve(replace(BIRTH_AND_DEATH, events=(halving,)), [20])
    assert distance(solution, X, stats.poisson(15)) < 1.1e-6


@pytest.mark.parametrize(
    ("first", "second", "result"),
    [
        ({}, {}, 6),
        ({}, {"uses_trigger_values": False}, 8),
        ({"uses_trigger_values": False}, {"priority": number(1)}, 7),
        ({"uses_trigger_values": False, "delay": number(0.5)}, {}, 7),
        ({}, {"uses_trigger_values": False, "delay": number(5)}, 4),
    ],
)
def test_the_order_of_events(first, second, result):
    events = event(1, X + 1, **first), event(1, X * 2, **second)
    values, probabilities = solve(replace(network("X -> : 0", X=3), events=events), [2]).law(X)
    assert values[probabilities > 0].tolist() == [result]


def test_a_stopped_run_has_no_more_events():
    model = replace(network("-> X: 1"), stop=apply("le", 1, X), events=(event(1, X + 10),))
    values, probabilities = solve(model, [2]).law(X)
    assert dict(zip(values, probabilities, strict=True))[10] == pytest.approx(math.exp(-1))


def test_a_random_start():
    start = ((0, draw("draw_poisson", 0, 30)),)
    solution = solve(replace(network("X -> : X"), random_start=start), [0, 1])
    assert_law(solution, X, stats.poisson(30 / math.e))


def test_a_constraint_that_can_be_violated_warns():
    rules = Constraint("low", apply("lt", X, 60)), Constraint("high", apply("lt", X, 200))
    (warning,) = solve(replace(BIRTH_AND_DEATH, constraints=rules), [5]).warnings
    assert "constraint low" in warning


def test_a_far_tail_keeps_its_digits():
    model = replace(network("-> X: 1"), stop=apply("le", 30, X))
    assert solve(model, [2], 1e-35).stopped / stats.poisson(2).sf(29) == pytest.approx([1])


def test_a_stiff_network_without_room_for_an_lu_is_uniformised(monkeypatch):
    monkeypatch.setattr(growth, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(evolution, "_BREAK_EVEN", 10)
    model = network("-> X: 50", "X -> : 10 * X")
    assert_law(solve(model, [3]), X, stats.poisson(5))
    monkeypatch.setattr(evolution, "_MOST_WORK", 0)
    with pytest.raises(InputError, match="too many states"):
        solve(model, [3])


def long_run(model):
    snapshot = begin(model, [1]).in_the_long_run()
    return marginal(snapshot.projection.states[:, 0], snapshot.probabilities), snapshot


def test_the_stationary_law_of_a_switch_weighs_both_its_states():
    """Runs take 1e6 lifetimes to leave the lower one."""
    (counts, probabilities), snapshot = long_run(
        network("-> X: 20 + 180 / (1 + (75 / X) ** 6)", "X -> : X")
    )
    n = np.arange(1.0, 600)
    births = np.r_[20, 20 + 180 / (1 + (75 / n[:-1]) ** 6)]
    exact = np.cumprod(np.r_[1, births / n])
    exact /= exact.sum()
    assert exact[100:].sum() > 0.99
    assert abs(probabilities - exact[counts.astype(int)]).sum() < 1e-5
    assert snapshot.lost + snapshot.error < 1e-5


def test_the_long_run_of_a_drift_to_fixation_depends_on_its_start():
    (counts, probabilities), _ = long_run(network("X -> Y: X * Y", "Y -> X: X * Y", X=3, Y=7))
    assert probabilities[counts == 10] == pytest.approx([0.3])
