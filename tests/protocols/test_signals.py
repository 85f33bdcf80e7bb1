"""--input, periodic events, and many timed events."""

from pathlib import Path

import numpy as np
import pytest

import hybridcli
from hybridcli.ensemble.job import Job
from tests.protocols.models import assert_moments, birth_death, model, saved, simulate
from tests.sbml import writing as w

TABLE = {"time": [1, 2, 2, 4], "b": [10, 30, 0, 20]}
TIMES = [0.5, 1.5, 2, 3, 9]


@pytest.mark.parametrize("start", [0, -0.7])
@pytest.mark.parametrize(
    ("interpolation", "values", "integral"),
    [("linear", [10, 20, 0, 10, 20], 150), ("step", [10, 10, 0, 0, 20], 120)],
)
def test_a_table_is_held_beyond_its_ends(start, interpolation, values, integral):
    settings = {
        "input": TABLE,
        "interpolation": interpolation,
        "times": TIMES,
        "select": "b,X",
        "t_start": start,
    }
    made = integral - 10 * start
    results = simulate(birth_death(0, 0, 0), method="ode", **settings)
    assert results["b"][0] == pytest.approx(values)
    assert results["X"][0, -1] == pytest.approx(made)
    assert_moments(
        simulate(birth_death(0, 0, 0), method="ssa", runs=2000, **settings)["X"][:, -1], made, made
    )


@pytest.mark.parametrize("method", ["ssa", "hybrid"])
def test_no_pulse_is_too_brief(method):
    table = {"time": [50, 50 + 1e-6, 50 + 2e-6], "b": [0, 1e9, 0]}
    results = simulate(birth_death(0, 0, 0), method=method, runs=2000, input=table)
    assert_moments(results["X"][:, -1], 1000, 1000)


def test_an_input_may_set_off_a_stop():
    assert simulate(birth_death(), input=TABLE, stop="b >= 25").stop_time == pytest.approx(1.75)


def test_a_boundary_species_follows_what_is_shown():
    loaded = model(w.solute("S", 1, boundaryCondition=True), size=4)
    settings = {"input": {"time": [0, 2], "S": [0, 8]}, "times": [1], "method": "ode"}
    for quantity in ("counts", "concentrations"):
        assert simulate(loaded, quantity=quantity, **settings)["S"] == pytest.approx(4)


def kernel_of(loaded, **settings):
    job = Job(loaded, hybridcli.Settings(method="ssa", **settings))
    return job.simulator()._bound.kernel.program.ir


def test_a_long_table_is_no_more_code():
    def table(rows):
        return {"time": np.arange(rows), "b": np.arange(rows) % 7}

    short, long = (kernel_of(birth_death(), input=table(rows)) for rows in (100, 100_000))
    assert long.count("\n") == short.count("\n")


def test_a_result_holds_its_table(folder):
    Path("in.csv").write_text("Time;b\n0;1,5\n10;20,5\n", encoding="utf-16")
    with simulate(birth_death(), input="in.csv", t_end=10, select="b,X", out="a.h5") as first:
        Path("in.csv").unlink()
        assert first["b"][0, 50] == 11
        assert (simulate("a.h5").trajectories == first.trajectories).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,b\n0,1\n", "column called time"),
        ("time\n0\n1\n", "only times"),
        ("time,b\n1,1\n0,2\n", "sort the rows"),
        ("time,b\n1,1\n1,2\n1,3\n", "average any replicates"),
        ("time,b,d\n0,1,\n1,2,3\n", "line 2: d has no value"),
        ("time,bb\n0,1\n", "'bb'"),
        ("time,X\n0,1\n", "reactions change 'X'"),
    ],
)
def test_a_bad_table(folder, text, words):
    Path("in.csv").write_text(text)
    with pytest.raises(hybridcli.InputError, match=words):
        simulate(birth_death(), input="in.csv")


@pytest.mark.parametrize(
    "settings", [{"rule": "b = 1"}, {"set": "b=1"}, {"event": "time > 1: b = 0"}]
)
def test_nothing_else_sets_an_input(settings):
    with pytest.raises(hybridcli.InputError, match=r"rule|formula gives"):
        simulate(birth_death(), input=TABLE, **settings)


def doses(event, **settings):
    return simulate(birth_death(0, 0, 0), method="ssa", event=f"{event}: X = X + 1", **settings)


@pytest.mark.parametrize(
    ("event", "settings", "counts"),
    [
        ("every 12", {"times": [0, 11.9, 12, 30]}, [1, 1, 2, 3]),
        ("every 12", {"t_start": -5, "times": [-5, 6.9, 7]}, [1, 1, 2]),
        ("every 2 from 3 until 7", {"times": [2.9, 3, 6.9, 7, 50]}, [0, 1, 2, 3, 3]),
        ("every 2 until 0.5", {"times": [9]}, [1]),
        ("every 12 from 0", {"t_start": 13, "times": [23, 24]}, [0, 1]),
        ("every gap from gap/2", {"define": "gap=4", "times": [1, 2, 6]}, [0, 1, 2]),
        ("every 0.1", {"t_end": 50, "points": 501}, list(range(1, 502))),
        ("every 0.1 until 0.3", {"t_start": -7.7, "times": [0.2, 0.3, 1]}, [80, 81, 81]),
    ],
)
def test_periodic_doses(event, settings, counts):
    assert doses(event, **settings)["X"][0].tolist() == counts


def test_doses_of_one_instant_add_up():
    events = ["every 12: X = X + 100", "every 24: X = X + 10", "time >= 24: X = X + 1"]
    results = simulate(birth_death(0, 0, 0), event=events, times=[0, 12, 24])
    assert results["X"].tolist() == [[110, 210, 321]]


@pytest.mark.parametrize("pause", [24, 29])
def test_periodic_doses_keep_their_rhythm_over_restarts(pause):
    first = doses("every 12", t_end=pause)
    second = doses("every 6*2", start_from=first, t_end=31)
    assert doses("every 12", start_from=second, times=[35, 36])["X"].tolist() == [[3, 4]]
    assert doses("every 10", start_from=second, times=[31, 40, 41])["X"].tolist() == [[4, 4, 5]]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("every 0", "above 0"),
        ("every X", "change during a run"),
        ("every 1 from 2 from 3", "twice"),
        ("every", "missing"),
    ],
)
def test_a_bad_period(event, words):
    with pytest.raises(hybridcli.InputError, match=words):
        doses(event)


def test_many_timed_events_keep_their_order_and_share_their_code():
    def events(count):
        return [f"time >= {n // 2}: X = X + {n}" for n in reversed(range(count))]

    results = simulate(birth_death(0, 0, 0), method="ode", event=events(300), times=[149])
    assert results["X"] == sum(range(300))
    few, many = (kernel_of(birth_death(), event=events(count)) for count in (10, 1000))
    assert many.count("\n") == few.count("\n")
    resets = ["time >= 2: X = 2", "time >= 2: X = 3", "time >= 1: X = 1", "time > 2: X = 4"]
    assert simulate(birth_death(0, 0, 0), event=resets, times=[1, 2, 3])["X"].tolist() == [
        [1, 3, 4]
    ]


@pytest.mark.parametrize(("flag", "value"), [("--input", "in.csv"), ("--divide", "X > 5")])
def test_a_second_flag_does_not_hide_the_first(hybridsim, flag, value):
    Path("in.csv").write_text("time,b\n0,1\n")
    hybridsim("run", saved(birth_death()), flag, value)
    assert "expected one" in hybridsim("run", saved(birth_death()), *[flag, value] * 2, code=2).err
