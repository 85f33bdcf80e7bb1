"""--divide, and the times of division in results."""

from pathlib import Path

import numpy as np
import pytest

import hybridcli
from tests.protocols.models import assert_moments, birth_death, model, saved, simulate
from tests.sbml import writing as w

RUNS = 4000
GROWTH = {"rule": "cell' = ln(2)*cell", "divide": "cell >= 2"}


def parts():
    return model(
        w.tag("compartment", id="medium", size=5, constant=True),
        w.species("X", 100),
        w.solute("C", 40),
        w.species("G", 2),
        w.species("Outside", 9, compartment="medium"),
        w.solute("Held", 3, boundaryCondition=True),
        w.species("Copies", 4, boundaryCondition=True),
        w.solute("Ruled", 6),
        w.rate_rule("Ruled", "0"),
        w.reaction("X ->", "0 * X"),
        size=2,
    )


@pytest.mark.parametrize("method", ["ssa", "ode"])
def test_what_becomes_of_each_part(method):
    ids = "X,C,G,Outside,Held,Copies,Ruled,cell,medium"
    settings = {
        "divide": "time >= 1: keep G, medium",
        "select": ids,
        "times": [1],
        "method": method,
    }
    values = simulate(parts(), runs=RUNS if method == "ssa" else 1, **settings).trajectories[:, 0]
    assert (values[:, 2:] == [2, 9, 3, 4, 6, 1, 5]).all()
    if method == "ode":
        assert values[0, :2].tolist() == [50, 40]
    else:
        assert_moments(values[:, 0], 50, 25)
        assert_moments(values[:, 1], 40, 20)
        assert abs(np.corrcoef(values[:, :2].T)[0, 1]) < 4 / np.sqrt(RUNS)


@pytest.mark.parametrize("delay", ["2", "uniform(1.5, 2.5)"])
@pytest.mark.parametrize(("keep", "share"), [("", 0.5), (": keep X", 1), (": keep make", 1)])
def test_firings_under_way_are_shared_out_unless_kept(delay, keep, share):
    settings = {"divide": f"time >= 1{keep}", "event": "time >= 1: b = 0", "delay": {"make": delay}}
    results = simulate(
        birth_death(0, 40, 0),
        method="ssa",
        runs=RUNS,
        times=[2.5, 4],
        select="X,make.under_way",
        **settings,
    )
    assert_moments(results["X"][:, 0], 20 * share, 20 * share)
    assert_moments(results["X"][:, 1], 40 * share, 40 * share)
    assert not results["make.under_way"][:, 1].any()


def test_the_times_are_stored():
    results = simulate(birth_death(), runs=3, t_start=-1, t_end=2.5, **GROWTH)
    assert results.divisions().run.tolist() == [0] * 3 + [1] * 3 + [2] * 3
    assert results.divisions([1]).time == pytest.approx([0, 1, 2], abs=1e-4)


@pytest.mark.parametrize("summary", [False, True])
def test_files_shards_and_exports_hold_the_same(hybridsim, summary):
    job = {"method": "ssa", "runs": 30, "t_end": 40, "divide": "X >= 12", "scan": "b=9,11"}
    job |= {"summary": summary, "delay": "make=0.5"}

    def divisions(results):
        with results:
            return [np.column_stack(x.divisions()).tolist() for _, x in results.scan_points()]

    expected = divisions(simulate(birth_death(), **job))
    assert len({len(rows) for rows in expected}) == 2
    assert divisions(simulate(birth_death(), out="whole.h5", jobs=2, **job)) == expected
    for part in range(2):
        simulate(birth_death(), out=f"{part}.h5", shard=(part, 2), **job).close()
    hybridsim("merge", "1.h5", "0.h5", "--out", "merged.h5")
    assert divisions(hybridcli.open_results("merged.h5")) == expected
    simulate(birth_death(), out="runs.csv", **job)
    hybridsim("summary", "merged.h5", "--out", "again.csv")
    assert Path("again.divisions.csv").read_text() == Path("runs.divisions.csv").read_text()
    table = np.loadtxt("runs.divisions.csv", delimiter=",", skiprows=1)
    assert table[:, 1:].tolist() == expected[0] + expected[1]
    if not summary:
        whole, merged = (
            simulate(birth_death(), **job | {"t_end": 41, "start_from": x})
            for x in ("whole.h5", "merged.h5")
        )
        assert (whole.trajectories == merged.trajectories).all()


def test_a_restart_divides_no_cell_twice():
    first = simulate(birth_death(), t_end=2, divide="every 1 from 1")
    later = simulate(birth_death(), start_from=first, t_end=3.5, divide="every 1 from 1")
    assert later.divisions().time == pytest.approx([3])


def test_a_condition_that_still_holds_gets_a_warning():
    notices = []
    results = simulate(birth_death(), notices, set="cell=5", t_end=3, **GROWTH)
    assert results.divisions().time.tolist() == [0]
    assert any("still held" in notice for notice in notices)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"divide": "cell >= 2: X = 0"}, "keep G"),
        ({"divide": "cell >= 2: keep b"}, "stays anyway"),
        ({"divide": "cell"}, "not a condition"),
        ({"divide": "cell >= 2", "rule": "cell = exp(time)"}, "cannot be halved"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(hybridcli.InputError, match=words):
        simulate(birth_death(), **settings)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--event", "every 2.5: X = X + 9", "--points", "11"], "miss 2 of the 5 doses"),
        (["--event", "every 2.5: X = X + 9", "--points", "21"], None),
        (["--event", "time >= 1.05: X = 0"], "first at t = 1.05"),
        (["--event", "time >= 1.05: b = 0"], None),
        (["--divide", "X >= 10"], "divisions fall between"),
    ],
)
def test_a_figure_says_what_its_times_miss(hybridsim, flags, words):
    done = hybridsim(
        "run",
        saved(birth_death()),
        "--t-end",
        "10",
        "--method",
        "ssa",
        "--seed",
        "1",
        *flags,
        "--plot",
        "a.png",
    )
    said = " ".join(done.err.split())
    assert words in said if words else "output times" not in said
