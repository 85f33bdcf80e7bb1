"""--delay and bioscrape's annotation, where firings are followed one by one."""

import numpy as np
import pytest
from scipy import stats

import hybridcli
from hybridcli.errors import SimulationError
from hybridcli.protocols import pending
from hybridcli.solvers.delays import queues
from tests.protocols.models import assert_moments, birth_death, model, simulate
from tests.sbml import writing as w
from tests.sbml.reading.test_annotations import bioscrape
from validation.faults import BOTH, CELLS, check_trial, trials, with_methods

RUNS = 4000


@pytest.mark.parametrize(
    ("row", "method"),
    with_methods(trials(CELLS), BOTH),
    ids=lambda x: x["case"] if isinstance(x, dict) else x,
)
def test_trial(row, method):
    assert check_trial(row, method, runs=2000) == []


def conversion():
    return model(w.species("A", 40), w.species("B", 0), w.reaction("A -> B", "A", id="turn"))


def assert_poisson(sample, mean):
    assert_moments(sample, mean, mean)


def test_each_firing_ends_after_its_delay_and_a_catalyst_is_not_held():
    loaded = model(
        w.species("G", 1), w.species("X", 0), w.reaction("G -> G + X", "300 * G", id="make")
    )
    results = simulate(loaded, method="ssa", t_end=5, delay="make=2", every_firing=True)
    firings = results.firings()
    assert results.reactions == ("make", "make.end")
    starts, ends = (firings.time[firings.reaction == k] for k in (0, 1))
    assert len(ends) > 256  # which is more than a queue holds at first
    assert ends.tolist() == (starts[starts <= 3] + 2).tolist()
    assert (firings.values[:, 0] == 1).all()
    assert results.work.jumps == len(starts)


def test_many_firings_that_end_at_the_last_instant_are_all_logged():
    loaded = model(w.species("A", 20_000), w.species("B", 0), w.reaction("A -> B", "1e30 * A"))
    results = simulate(loaded, method="ssa", times=[4, 5], delay="R=5", every_firing=True)
    assert results["B"].tolist() == [[0, 20_000]]
    assert len(results.firings().time) == 40_000


def test_several_delays_of_each_kind():
    durations = {"a": "1", "b": "2.5", "c": "exponential(2)", "d": "uniform(0, 2)", "e": "0"}
    species = (w.species(id.upper(), 0) for id in durations)
    loaded = model(*species, *(w.reaction(f"-> {id.upper()}", "20", id=id) for id in durations))
    results = simulate(loaded, method="ssa", runs=RUNS, times=[3], delay=durations)
    for sample, time in zip(
        results.trajectories[:, 0].T, [2, 0.5, 3 + np.expm1(-6) / 2, 2, 3], strict=True
    ):
        assert_poisson(sample, 20 * time)


@pytest.mark.parametrize(
    ("settings", "mean"),
    [
        ({"delay": "make=1", "rule": "b = 200*time"}, 400),
        ({"delay": "make=uniform(0, 2)", "rule": "b = 200*time"}, 1300 / 3),
        ({"delay": "make=time"}, 15),
        ({"delay": "make=lag", "define": "lag=2.5", "event": "time >= 1: lag = 0"}, 25),
        ({"delay": "make=1", "burst": "make: X=bernoulli(0.25)"}, 5),
    ],
)
def test_delays_beside_what_changes(settings, mean):
    results = simulate(birth_death(0, 10, 0), method="ssa", runs=RUNS, times=[3], **settings)
    assert_poisson(results["X"][:, 0], mean)


def test_a_delay_for_each_run():
    settings = {"define": "lag=0", "set": "lag=uniform(0, 2)", "delay": "make=lag"}
    results = simulate(birth_death(0, 50, 0), method="ssa", runs=RUNS, times=[3], **settings)
    assert_moments(results["X"][:, 0] - 50 * (3 - results.parameters["lag"]), 0, 100)


def test_the_end_of_a_delay_sets_off_a_stop():
    results = simulate(conversion(), method="ssa", runs=RUNS, delay="turn=2", stop="B >= 1")
    assert_moments(results.stop_time, 2 + 1 / 40, 1 / 40**2)
    assert (results["B"][:, -1] == 1).all()


def test_a_large_network():
    species = (w.species(f"S{n}", 0) for n in range(210))
    loaded = model(*species, *(w.reaction(f"-> S{n}", "1", id=f"R{n}") for n in range(210)))
    settings = {"delay": "R7=2", "burst": "R9: S9=poisson(3)", "select": "S7,S9"}
    results = simulate(loaded, method="ssa", runs=1000, times=[3], **settings)
    assert_poisson(results["S7"][:, 0], 1)
    assert_moments(results["S9"][:, 0], 9, 36)


@pytest.mark.parametrize("delay", ["make=0.7", "make=gamma(3, 0.2)"])
@pytest.mark.parametrize("birth", [300, 1e5])
def test_a_run_depends_on_no_other(delay, birth):
    settings = {"delay": delay, "t_end": 1, "points": 3, "divide": "every 0.4 from 0.4"}
    whole = simulate(birth_death(0, birth), runs=40, **settings)
    alone = simulate(birth_death(0, birth), runs=40, shard=(33, 40), **settings)
    assert alone["X"].tolist() == whole["X"][33:34].tolist()


@pytest.mark.parametrize(
    ("annotation", "share"),
    [
        ("type=fixed reactants= products=B delay=lag", 1 - np.exp(-1)),
        ("type=gamma reactants= products=B k=1 theta=lag", 1 - 2 * np.exp(-1.5) + np.exp(-3)),
        ("type=gaussian reactants= products=B mean=-100 std=1", 1 - np.exp(-3)),
        ("type=fixed reactants=B products=B,B delay=2", 1 - np.exp(-1)),
    ],
)
def test_bioscrapes_annotation(annotation, share):
    reaction = bioscrape(w.reaction("A ->", "A"), "DelayType", annotation)
    loaded = model(w.species("A", 40), w.species("B", 0), w.parameter("lag", 2), reaction)
    results = simulate(loaded, method="ssa", runs=RUNS, times=[3])
    assert_moments(results["B"][:, 0], 40 * share, 40 * share * (1 - share))


def test_bioscrape_may_hold_a_catalyst():
    reaction = bioscrape(
        w.reaction("G -> X", "1e6 * G"), "DelayType", "type=fixed products=G delay=1"
    )
    results = simulate(model(w.species("G", 1), w.species("X", 0), reaction), times=[0.5, 3.5])
    assert results.trajectories.tolist() == [[[0, 1], [0, 4]]]


def test_a_delayed_reactant_that_is_gone_fails_the_run():
    reaction = bioscrape(w.reaction("->", "5"), "DelayType", "type=fixed reactants=A delay=1")
    with pytest.raises(SimulationError, match="delayed part of reaction 'R' took more"):
        simulate(model(w.species("A", 2), reaction))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"delay": "make=-1"}, "is -1"),
        ({"delay": "X=1"}, "no reaction"),
        ({"delay": "mak=1"}, "make"),
        ({"delay": "make=1", "method": "ode"}, "does not solve delay equations"),
        ({"delay": "make=1", "define": "r=rateOf(X)"}, "rateOf"),
        ({"define": "r=delay(X, 2)"}, "--delay"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(hybridcli.InputError, match=words):
        simulate(birth_death(), **settings)


def test_a_reaction_that_runs_both_ways_is_refused():
    loaded = model(w.species("A", 5), w.species("B", 5), w.reaction("A <-> B", "A - B"))
    with pytest.raises(hybridcli.InputError, match="two reactions"):
        simulate(loaded, delay="R=1")


def test_a_negative_draw_fails_the_run():
    with pytest.raises(SimulationError, match="delay of reaction 'make' was negative"):
        simulate(birth_death(), delay="make=normal(1, 1)")


def test_the_limit_of_firings_under_way():
    loaded = model(w.species("A", 0), w.species("B", 0), w.reaction("A -> B", "A"))
    settings = {
        "method": "ssa",
        "delay": "R=99",
        "times": [50],
        "select": "R.under_way",
        "summary": True,
    }
    assert simulate(loaded, set={"A": queues.MOST_ENTRIES}, **settings).mean == queues.MOST_ENTRIES
    with pytest.raises(SimulationError, match="over the limit of 1,048,575 firings"):
        simulate(loaded, set={"A": queues.MOST_ENTRIES + 1}, **settings)


@pytest.mark.parametrize(
    ("before", "after", "share"),
    [
        ("2", "2", 1 - np.exp(-1)),
        ("2", "0.1", 1 - np.exp(-1) + np.exp(-1.5) - np.exp(-2.9)),
        ("exponential(1)", "exponential(1)", stats.gamma.cdf(3, 2)),
    ],
)
def test_firings_under_way_survive_a_restart(folder, before, after, share):
    settings = {"method": "ssa", "runs": RUNS, "select": "A,B,turn.under_way"}
    simulate(conversion(), t_end=1.5, delay={"turn": before}, out="a.h5", **settings).close()
    later = simulate(conversion(), start_from="a.h5", t_end=3, delay={"turn": after}, **settings)
    assert (later.trajectories.sum(axis=2) == 40).all()
    assert_moments(later["B"][:, -1], 40 * share, 40 * share * (1 - share))
    assert (simulate(later).trajectories == later.trajectories).all()


def test_one_run_with_firings_under_way_is_the_start_of_many():
    first = simulate(conversion(), t_end=1, delay="turn=2")
    later = simulate(conversion(), start_from=first, runs=20, times=[3], delay="turn=2")
    assert (later["B"] == 40 - first["A"][0, -1]).all()


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ({}, "Give it a --delay again"),
        ({"delay": "turn=2", "molecules_per_unit": 2}, "same --volume"),
    ],
)
def test_firings_under_way_are_never_dropped(later, words):
    first = simulate(conversion(), t_end=1, delay="turn=2")
    with pytest.raises(hybridcli.InputError, match=words):
        simulate(conversion(), start_from=first, **later)


def test_a_result_that_could_not_keep_them_is_no_start(monkeypatch):
    monkeypatch.setattr(pending, "MOST_ROWS", 30)
    first = simulate(conversion(), t_end=1, runs=3, delay="turn=2")
    with pytest.raises(hybridcli.InputError, match="fewer runs"):
        simulate(conversion(), start_from=first, delay="turn=2")


@pytest.mark.parametrize("method", ["ssa", "ode"])
def test_delayed_events_survive_a_restart(folder, method):
    loaded = model(
        *(w.parameter(id, 0) for id in "pqr"),
        w.event("time >= 1", id="first", delay="4", p="time", q="7"),
        w.event("time >= 2", id="second", delay="3", q="8"),
        w.event("time >= 2 && time < 4", id="lapses", delay="3", r="1", flags=["persistent"]),
    )
    simulate(loaded, method=method, t_end=3, out="a.h5").close()
    notices = []
    later = simulate(loaded, notices, method=method, start_from="a.h5", times=[4.9, 5])
    assert later.trajectories.tolist() == [[[0, 0, 0], [1, 8, 0]]]
    assert not any("lost" in notice for notice in notices)
