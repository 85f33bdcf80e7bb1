"""Rules, draws under the rate equations, and runs that carry on under reworded settings."""

import math
from pathlib import Path

import numpy as np
import pytest

import hybridcli
from hybridcli.errors import InputError, SimulationError
from hybridcli.plots.ode import ode_solution
from tests.protocols.models import assert_moments, birth_death, model, saved, simulate, yule
from tests.sbml import writing as w

HALVING = "time >= 1: X = binomial(X, 0.5)"


def still(**attributes):
    """15 molecules at a concentration of 7.5."""
    return model(w.solute("X", 7.5), w.reaction("X ->", "0 * X"), size=2, **attributes)


def test_time_in_set_points_to_rule():
    notices = []
    results = simulate(birth_death(), notices, method="ode", set={"b": "2 + time"}, select=["b"])
    assert (results["b"] == 2).all()
    assert any("--rule 'b = ...'" in each for each in notices)


@pytest.mark.parametrize("method", ["ssa", "hybrid"])
@pytest.mark.parametrize("rule", ["b = 3*time^2", "b' = 6*time"])
def test_a_rate_follows_its_rule(method, rule):
    results = simulate(birth_death(0, 0, 0), method=method, rule=[rule], times=[3], runs=2000)
    assert_moments(results["X"].ravel(), 27, 27)


def test_a_rule_carries_on_and_reads_species_as_they_are_shown():
    cell = model(w.solute("S", 3, boundaryCondition=True), w.parameter("age", 0), size=2)
    settings = {"method": "ode", "rule": {"cell'": "0.5 * cell", "S'": 1, "age'": 1}}
    settings |= {"select": ["S", "cell", "age"]}
    later = simulate(cell, start_from=simulate(cell, times=[1], **settings), times=[2], **settings)
    assert later.trajectories.ravel() == pytest.approx([8, 2 * math.e, 2], rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": {"X": "time"}}, "reactions change 'X'"),
        ({"rule": {"b": "1", "b'": "1"}}, "two rules"),
        ({"rule": {"b": "b * time"}}, "circular"),
        ({"rule": {"b": "time"}, "set": {"b": 1}}, "rule gives its value"),
        ({"rule": {"b": "time"}, "event": "time > 1: b = 0"}, "at all times"),
        ({"define": {"c": "count(b)"}}, "no species"),
    ],
)
def test_a_rule_that_cannot_hold(settings, message):
    with pytest.raises(InputError, match=message):
        simulate(birth_death(), **settings)


@pytest.mark.parametrize("method", ["ssa", "cle"])
def test_a_binomial_draw_picks_molecules_in_any_quantity(method):
    settings = {"event": HALVING, "times": [2], "quantity": "concentrations", "runs": 2000}
    assert_moments(simulate(still(), method=method, **settings)["X"].ravel(), 3.75, 15 / 16)


def test_under_the_rate_equations_it_takes_its_mean():
    notices = []
    results = simulate(birth_death(10, 0), notices, method="ode", event=HALVING, times=[2])
    assert results["X"].item() == pytest.approx(5 * math.exp(-2), rel=1e-6)
    assert any("takes its mean" in each for each in notices)


def test_a_bad_draw_is_blamed_on_its_event():
    with pytest.raises(SimulationError, match=r"event .* needs a whole n"):
        simulate(birth_death(), method="ode", event="time >= 1: b = binomial(2.5, 0.5)")


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        ("lognormal(0, 1)", math.exp(0.5)),
        ("rayleigh(2)", math.sqrt(2 * math.pi)),
        ("normal(0, d, 0, inf)", math.sqrt(2 / math.pi)),
        ("poisson(1, 1, 1e9)", 1 / (1 - math.exp(-1))),
    ],
)
def test_the_ode_line_takes_each_draw_at_its_mean(draw, mean):
    event = f"time >= 1: X = X + 100 * {draw}"
    results = simulate(birth_death(), set={"b": draw}, event=event, times=[1], runs=3)
    line = ode_solution(results, ["X"]).item()
    assert line == pytest.approx(mean * (101 - math.exp(-1)), rel=1e-3)


def test_and_starts_from_the_mean_of_a_table():
    results = simulate(birth_death(), parameters={"X": [2, 4, 9]}, times=[0])
    later = simulate(birth_death(), start_from=results, times=[0])
    assert ode_solution(results, ["X"]).item() == ode_solution(later, ["X"]).item() == 5


def test_fractions_of_an_item_need_a_scale():
    def started(amount, **settings):
        items = model(w.species("X", amount), w.reaction("X ->", "X"), substanceUnits="item")
        return simulate(items, times=[0], **settings)["X"].item()

    assert (started(2.4), started(0.3, molecules_per_unit=1)) == (2, 0)
    with pytest.raises(InputError, match=r"0\.3 items.*--molecules-per-unit"):
        started(0.3)


@pytest.mark.parametrize(
    ("again", "count"),
    [
        ("time>=1:X=X+100", 100),
        ("(1.0 <= time): X = 100 + X", 100),
        ("time >= 1: X = X + 50", 150),
    ],
)
def test_an_event_is_not_given_again_in_other_words(again, count):
    idle = birth_death(0, 0, 0)
    first = simulate(idle, event="time >= 1: X = X + 100", t_end=2)
    assert simulate(idle, start_from=first, event=again, times=[3])["X"].item() == count


def test_nor_is_it_added_to_that_of_a_result():
    first = simulate(birth_death(0, 0, 0), event="time >= 1: X = X + 100", t_end=2)
    again = simulate(first, event="time>=1:X=X+100")
    assert again["X"][0, -1] == 100
    assert again.settings.event == first.settings.event


def test_nor_is_a_value_drawn_again():
    first = simulate(birth_death(), set={"b": "uniform(1, 2)"}, t_end=1, runs=5)
    later = simulate(birth_death(), start_from=first, set={"b": "uniform(1.0,2)"}, t_end=2)
    assert (later.parameters["b"] == first.parameters["b"]).all()


@pytest.mark.parametrize(
    ("settings", "level"),
    [
        ({"stop": "lim <= X"}, 15),
        ({"stop": "X >= 15.0"}, 15),
        ({"stop": "X >= lim", "set": {"lim": 16}}, 16),
        ({"stop": "X >= lim", "set": {"X": 1}}, 15),
        ({"stop": "X >= lim", "scan": {"lim": [15, 16]}}, [[15], [16]]),
    ],
)
def test_runs_stay_stopped_only_under_a_stop_of_the_same_meaning(settings, level):
    common = {"define": {"lim": "15"}, "method": "ssa"}
    first = simulate(yule(), stop="X >= lim", t_end=30, runs=20, **common)
    later = simulate(yule(), start_from=first, t_end=60, **common | settings)
    assert (later["X"][..., -1] == level).all()
    keeps = (np.array(level) == 15) & ("set" not in settings)
    assert ((later.stop_time == first.stop_time) == keeps).all()
    np.testing.assert_array_equal(simulate(later).stop_time, later.stop_time)


def test_a_continued_run_depends_on_no_other():
    def later(runs, **settings):
        first = simulate(birth_death(), t_end=1, runs=runs, set={"b": 10})
        return simulate(birth_death(), start_from=first, t_end=2, runs=5, **settings)["X"]

    assert (later(5) == later(50)).all()
    scanned = later(5, scan={"b": [10, 20]})
    assert (scanned == [later(5, set={"b": rate}) for rate in (10, 20)]).all()


def test_each_continuation_draws_anew():
    results, gains = None, []
    for _ in range(3):
        results = simulate(birth_death(0, 100, 0), start_from=results, t_start=0, t_end=1, runs=4)
        gains.append(tuple(results["X"][:, -1] - results["X"][:, 0]))
    assert len(set(gains)) == 3


def test_times_may_end_at_or_before_zero(hybridsim):
    name = saved(birth_death())
    for end in (0, -5):
        hybridsim(
            "run",
            name,
            "--t-start",
            -10,
            f"--t-end={end}",
            "--points",
            3,
            "--out",
            f"{end}0.h5".lstrip("-"),
        )
        with hybridcli.open_results(f"{end}0.h5".lstrip("-")) as results:
            assert results.times.tolist() == [-10, (end - 10) / 2, end]
    for command in ("export", "summary"):
        assert "-5," in hybridsim(command, "00.h5", "--times=-5").out
    hybridsim("plot", "00.h5", "--at=-5", "--out", "at.png")
    assert Path("at.png").exists()
    hybridsim("compare", name, "--t-start", -10, "--at=-5", "--runs", 50, "--seed", 1)
    assert "not after the start" in hybridsim("run", name, "--t-end", 0, code=2).err


@pytest.mark.parametrize(
    ("others", "notice"), [((), "No reaction can fire"), ((w.reaction("-> Y", "1"),), "never fire")]
)
def test_the_empty_species_that_block_a_reaction_are_named(others, notice):
    counts = (w.species(id, 0) for id in ("Source", "P", "Y"))
    cycle = (w.reaction("Source -> P", "5", id="make"), w.reaction("P -> Source", "P", id="lose"))
    notices = []
    simulate(model(*counts, *cycle, *others), notices, t_end=1)
    assert any(notice in each and ": Source." in each for each in notices)
