"""`rare` against closed forms and the master equation, and what it says when it cannot know."""

import json
import math

import h5py
import numpy as np
import pandas
import pytest
from scipy import stats

import hybridcli
from hybridcli import InputError
from validation.rare_events import MODELS, QUIET

COUNTING = "make: -> X; k; X = 0; k = 1"  # so X is Poisson
TURNOVER = "make: -> X; 2; X -> ; X; X = 2"


def model_of(text):
    return hybridcli.Model.from_text(_sbml(text))


def _sbml(text):
    import antimony

    assert antimony.loadAntimonyString(text) >= 0
    return antimony.getSBMLString()


@pytest.fixture(scope="module")
def counting():
    return model_of(COUNTING)


@pytest.fixture
def counting_file(folder):
    (folder / "counting.ant").write_text(COUNTING)
    return "counting.ant"


def rare(model, **options):
    return hybridcli.rare(model, **{"seed": 1, "precision": 0.1, "jobs": 1} | QUIET | options)


def assert_near(found, exact):
    assert abs(found.probability - exact) < 4 * found.standard_error < 0.4 * found.probability


def test_the_probability_at_each_time_is_that_of_the_closed_form(counting):
    found = rare(counting, stop="X >= 20", t_end=4, points=9)
    assert_near(found, stats.poisson.sf(19, 4))
    curve = found.to_dataframe()
    assert math.isnan(curve["probability"][0]) and not curve["trusted"][0]
    trusted = curve[curve["trusted"]]
    errors = (trusted["probability"] - stats.poisson.sf(19, trusted["time"])) / trusted[
        "standard_error"
    ]
    assert len(trusted) > 1 and (abs(errors) < 4).all()
    assert found.to_dict()["rate"] is None


def test_a_cause_that_the_progress_hides_is_found():
    model, asked = MODELS / "hidden_threshold.ant", {"stop": "B >= 15", "t_end": 2, "points": 2}
    assert_near(rare(model, **asked), hybridcli.solve(model, **asked, **QUIET).stopped[-1])


def test_a_steady_hazard_gives_the_rate_and_the_mean_wait():
    found = rare(model_of(TURNOVER), stop="X >= 13", t_end=30).to_dict()
    law = stats.poisson(2)
    wait = sum(law.cdf(n) / (2 * law.pmf(n)) for n in range(2, 13))  # of a birth-death chain
    for key, exact in ("mean_waiting_time", wait), ("rate", 1 / wait):
        assert abs(found[key]["value"] - exact) < 4 * found[key]["standard_error"] < 0.4 * exact


def test_delays_and_a_late_start(counting):
    found = rare(counting, stop="X >= 7", t_start=5, t_end=10, delay={"make": "3"})
    assert_near(found, stats.poisson.sf(6, 2))


def test_runs_may_begin_where_others_ended(counting):
    earlier = hybridcli.simulate(counting, t_end=1, runs=50, seed=1, method="ssa", **QUIET)
    exact = stats.poisson.sf(14 - earlier["X"][:, -1], 2).mean()
    assert_near(rare(counting, stop="X >= 15", start_from=earlier, t_end=3), exact)


def test_threads_change_nothing_and_a_scan_has_each_point(counting):
    asked = {"stop": "X >= 7", "t_end": 1, "points": 2, "scan": {"k": [1, 2]}}
    one, three = (rare(counting, **asked, jobs=jobs) for jobs in (1, 3))
    assert one.to_dict() == three.to_dict()
    assert (abs(one.probability - stats.poisson.sf(6, [1, 2])) < 4 * one.standard_error).all()
    assert [each["scan"] for each in one.to_dict()["points"]] == [{"k": 1}, {"k": 2}]


@pytest.mark.parametrize(("stop", "exact"), [("X >= 0", 1), ("time >= 1", 1), ("X >= 1", 0.8647)])
def test_events_that_are_not_rare(counting, stop, exact):
    found = rare(counting, stop=stop, t_end=2)
    assert abs(found.probability - exact) <= 4 * found.standard_error + 1e-4 < 0.02


def test_where_nothing_arrives_no_probability_is_claimed(hybridsim, counting_file):
    asked = counting_file, "--stop", "X < 0", "--t-end", 1, "--budget", 0.5
    outcome = hybridsim("rare", *asked, "--json", "--plot", "none.png")
    found = json.loads(outcome.out)
    assert (found["probability"], found["standard_error"], found["trusted"]) == (None, None, False)
    assert "Nothing arrived" in outcome.err and "--progress" in outcome.err


def test_a_reaction_that_no_walker_fires_is_named():
    model = model_of(COUNTING + "; leap: -> 20 X; 1e-9")
    found = rare(model, stop="X >= 13", t_end=1)
    assert not found.to_dict()["trusted"]
    assert any("'leap'" in text and "up to 1e-09" in text for text in found.notices)


def test_the_command_stores_and_draws_its_answer(hybridsim, counting_file, folder):
    (folder / "c.yaml").write_text("t_end: 2\nstop: X >= 12\npoints: 3\nseed: 4\n")
    asked = "rare", counting_file, "--config", "c.yaml", "--progress", "X^2", "--precision", 0.2
    found = json.loads(hybridsim(*asked, "--json", "--plot", "paths.png").out)
    assert abs(found["probability"] - stats.poisson.sf(11, 2)) < 4 * found["standard_error"]
    assert (folder / "paths.png").read_bytes().startswith(b"\x89PNG")
    with h5py.File("counting-rare.h5") as file:
        assert file["probability"][-1] == found["probability"]
        assert json.loads(file["provenance/question"][()])["progress"] == "X^2"
        assert json.loads(file["provenance/settings"][()])["seed"] == 4
    assert "not runs" in hybridsim("summary", "counting-rare.h5", code=2).err
    assert (
        "the probability that X >= 12 has held by t = 2 is"
        in hybridsim(*asked, "--out", "a.csv").out
    )
    assert pandas.read_csv("a.csv")["probability"][2] == pytest.approx(found["probability"])
    assert (
        json.loads((folder / "a.csv.provenance.json").read_text())["question"]["precision"] == 0.2
    )


def test_paths_run_from_the_start_to_the_event(counting):
    (answer,) = rare(counting, stop="X >= 12", t_end=2)._answers
    assert len(answer.paths) > 1
    for times, values in answer.paths:
        assert (times[0], values[0, 0], values[-1, 0]) == (0, 0, 12)
        assert (np.diff(times) > 0).all() and (np.diff(values[:, 0]) >= 0).all()


def test_the_hybrid_comes_with_a_warning(counting):
    found = rare(counting, stop="X >= 3", t_end=1, method="hybrid")
    assert any("far tails" in text for text in found.notices)
    assert rare(counting, stop="X >= 2", t_end=1).provenance.settings.method == "ssa"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stop": None}, "--stop 'X >= 100'"),
        ({"method": "ode"}, "--method ssa"),
        ({"precision": 5}, "such as 0.05"),
        ({"budget": 0}, "--budget"),
        ({"progress": "X + Y"}, "--progress.*'Y'"),
        ({"keep_going": True}, "--keep-going"),
    ],
)
def test_refusals(counting, changes, words):
    with pytest.raises(InputError, match=words):
        rare(counting, **{"stop": "X >= 5", "t_end": 1} | changes)
