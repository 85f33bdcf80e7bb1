"""Data, priors and the laws of readings."""

import numpy as np
import pandas
import pytest
from scipy import integrate, stats

from hybridcli import InputError, Settings, load_model
from hybridcli.fitting import laws
from hybridcli.fitting.posing import pose
from validation.fitting import GENE

MODEL = load_model(GENE)
NAN = np.nan


def posed(data, estimate=None, observe=None, say=lambda _: None, **settings):
    estimate = estimate or {"k_on": "0.01:1"}
    return pose(MODEL, Settings(**settings), data, estimate, observe or {}, say)


def saved(folder, text, encoding="utf-8"):
    (folder / "d.csv").write_bytes(text.encode(encoding))
    return "d.csv"


@pytest.mark.parametrize(
    "text",
    [
        "time,mRNA,On\n1.5,3,\n1.5,,1\n4,7,0\n9,,\n",
        "Time (min);mRNA;On\r\n1,5;3;NA\r\n1,5;#N/A;1\r\n\r\n4;7;0\r\n",
        "Counts over time\n\nstrain\tdish\tby\ttime\tmRNA\tOn\nwt\ta\tb\t1.5\t3\n"
        "wt\ta\tb\t1.5\t\t1\nwt\ta\tb\t4\t7\t0\n",
        '"","time","mRNA","On"\n"1",1.5,3,NaN\n"2",1.5,NA,1\n"3",4,7.0,0\n',
    ],
)
def test_a_table_as_people_save_it(folder, text):
    data = posed(saved(folder, text, "utf-8-sig")).data
    assert data.time.tolist() == [1.5, 1.5, 4]
    np.testing.assert_array_equal(data.readings, [[3, NAN], [NAN, 1], [7, 0]])
    assert not data.has_courses


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,mRNA\n1,2\n2,many\n", "line 3: mRNA has 'many'"),
        ("time,mRNA\n1,2\n\n2,2.5\n", "line 4: mRNA is 2.5"),
        ("time,mRNA\n1,-1\n", "line 2: mRNA is -1"),
        ("time,mRNA\n1,2\n,3\n", "line 3: time has no value"),
        ("time,mRNA\n1,2\n-1,3\n", "line 3: time -1 is before the start"),
        ("time,k_off,mRNA\n1,2,2\n1,,3\n", "line 3: k_off has no value"),
        ("cell,time,mRNA\na,1,2\na,1,3\n", "line 3: cell a has two rows at time 1"),
        ("cell,time,mRNA\na,1,2\n,2,3\n", "line 3: cell has no value"),
        ("cell,time,k_off,mRNA\na,1,1,2\na,2,5,3\n", "line 3: the condition of cell a changes"),
        ("time,mRNA,On\n1,2,\n", "the column On is empty"),
        ("time,mRNA,K_OFF\n1,2,3\n", "K_OFF is almost the model's k_off"),
        ("time,mRNA,k_on\n1,2,3\n", "k_on is both estimated and a column"),
        ("time,spots\n1,2\n", "--observe 'spots="),
        ("t,mRNA\n1,2\n", "a header with the column time"),
        ("time,mRNA\n", "no row of numbers"),
    ],
)
def test_bad_data_are_refused_with_their_place(folder, text, message):
    with pytest.raises(InputError, match=message):
        posed(saved(folder, text))


def test_courses_are_sorted_and_labels_may_recur_under_each_condition():
    frame = pandas.DataFrame(
        {
            "cell": ["a", "b", "a", "a", "a"],
            "time": [2, 1, 1, 1, 3],
            "k_off": [0.5, 0.5, 0.5, 2, 2],
            "mRNA": [1, 2, 3, 4, 5],
            "dish": list("vwxyz"),
        }
    )
    problem = posed(frame, say=(said := []).append)
    found = [
        (x.condition, x.times.tolist(), x.readings[:, 0].tolist()) for x in problem.data.courses
    ]
    assert found == [(0, [1, 2], [3, 1]), (0, [1], [2]), (1, [1, 3], [4, 5])]
    assert problem.inputs(np.array([0.3]), np.arange(2)).tolist() == [[0.3, 0.5], [0.3, 2]]
    assert said[0].endswith("dish.")


def test_formulas_may_read_new_constants_and_columns():
    data = {"time": [1, 1], "glow": [3.0, 4.0], "gain": [2, 5]}
    problem = posed(data, {"sd": "1:9"}, {"glow": "normal(gain * Off, sd)"}, set={"k_on": 0})
    inputs = problem.inputs(np.array([2.5]), np.arange(2))
    runs = problem.job(method="ssa").simulator().simulate(1, range(2), inputs=inputs)
    found = problem.log_density(problem.data.readings, runs.values[:, 0])
    assert found == pytest.approx(stats.norm.logpdf([3, 4], [2, 5], 2.5))
    assert problem.of_observations == ("sd", "gain")


def test_a_starting_count_may_be_estimated_beside_its_readings():
    problem = posed({"time": [1], "mRNA": [2]}, {"mRNA": "0.1:2"})
    assert (problem.priors.ids, problem.data.columns) == (("mRNA",), ("mRNA",))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"estimate": {"k_on": "0:1"}}, "needs 0 < LOW < HIGH"),
        ({"estimate": {"k_on": "3"}}, "expected LOW:HIGH"),
        ({"estimate": {"k_on": "poisson(3)"}}, "must be continuous"),
        ({"estimate": {"k_on": "normal(1, -1)"}}, "no distribution"),
        ({"estimate": {"k_on": "gamma(k_off, 1)"}}, "plain numbers"),
        ({"estimate": {"k_of": "1:2"}}, "Did you mean 'k_off'"),
        ({"observe": {"mRNA": "mRNA + normal(0, 1)"}}, "enclose the whole formula"),
        ({"observe": {"mRNA": "normal(mRNA)"}}, "takes 2 argument"),
        ({"observe": {"spots": "mRNA"}}, "no column 'spots'"),
        ({"set": {"k_on": 5}}, "outside the prior"),
        ({"set": {"k_on": "gamma(1, 1)"}}, "both estimated and set to a formula"),
        ({"rule": {"k_on": "time"}}, "a rule gives k_on"),
        ({"method": "ode"}, "needs a law of its own"),
        ({"stop": "mRNA > 3"}, "does not take --stop"),
        ({"scan": {"k_off": [1, 2]}}, "does not take --scan"),
    ],
)
def test_bad_flags_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        posed({"time": [1], "mRNA": [2]}, **given)


@pytest.mark.parametrize(
    ("text", "median"),
    [
        ("1e-2:100", 1),
        ("lognormal(ln(2), 1)", 2),
        ("uniform(-1, 3)", 1),
        ("exponential(4)", np.log(2) / 4),
        ("gamma(1, 4)", np.log(2) * 4),
        ("normal(0, 2, 0, inf)", 2 * 0.67448975),
        ("normal(0, 1, 10, 20)", stats.truncnorm.median(10, 20)),
    ],
)
def test_a_prior_is_a_density_in_its_coordinate(text, median):
    priors = posed({"time": [1], "mRNA": [2]}, {"k_on": text}).priors
    assert priors.candidates(priors.quantiles(0.5)) == pytest.approx([median])
    points = np.linspace(priors.quantiles(0.1), priors.quantiles(0.8), 201)
    assert integrate.simpson(np.exp(priors.log_density(points)), x=points[:, 0]) == pytest.approx(
        0.7
    )
    assert priors.scores(priors.from_scores(np.array([1.5]))) == pytest.approx([1.5])


@pytest.mark.parametrize(
    ("law", "arguments", "mean"),
    [
        ("binomial", (9.2, 0.3), 2.7),
        ("binomial", (4, 1), 4),
        ("poisson", (0,), 0),
        ("poisson", (2, 1, np.inf), 2 / -np.expm1(-2)),
        ("geometric", (3,), 3),
        ("exact", (5,), 5),
    ],
)
def test_the_laws_of_counts(law, arguments, mean):
    counts = np.arange(200.0)
    chances = np.exp(laws.log_density(law, counts, *arguments))
    assert (chances.sum(), chances @ counts) == pytest.approx((1, mean))
    evenly = laws.quantile(law, (np.arange(2000) + 0.5) / 2000, *arguments)
    assert evenly.mean() == pytest.approx(mean, abs=0.01)


def test_a_law_outside_its_domain_is_impossible():
    assert (laws.log_density("normal", 1.0, 1.0, np.array([0, -1, NAN])) == -np.inf).all()
    assert (
        laws.log_density("binomial", 1.0, np.array([0, 3]), np.array([0.5, 2])) == -np.inf
    ).all()
