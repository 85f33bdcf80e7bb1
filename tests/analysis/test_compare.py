import json

import numpy as np
import pytest
from scipy import stats

from hybridcli import InputError, Model, compare, simulate
from tests.analysis.models import LOTKA_VOLTERRA, MAPK, immigration_death
from tests.sbml.writing import parameter, rate_rule, rule

SHORT = {"t_end": 3, "jobs": 1}
DIFFUSING = {"fast": ["birth", "death"], **SHORT}
BY_SSA = {"reference": "ssa"}


def test_a_noise_free_run_is_caught(hybridsim, model_file):
    flags = ("--method", "ode", "--t-end", 3, "--runs", 200, "--seed", 1, "--max-ks", 0.05)
    out = hybridsim("compare", model_file, *flags, "--reference", "ssa", code=1).out
    assert "exceeds --max-ks 0.05" in out


def test_one_stored_noise_free_run_is_caught(model):
    exact = simulate(model, method="ssa", runs=200, seed=1, **SHORT)
    assert not compare(exact, simulate(model, method="ode", **SHORT)).agrees


def test_a_rate_that_is_5_percent_off_is_caught_and_named(hybridsim, model_file):
    run = ("run", model_file, "--method", "ssa", "--t-end", 3, "--runs", 2000)
    hybridsim(*run, "--seed", 1, "--out", "a.h5")
    hybridsim(*run, "--seed", 2, "--out", "b.h5", "--set", "k=105")
    outcome = hybridsim("compare", "a.h5", "b.h5", "--at", 3, "--json")
    assert [row["verdict"] for row in json.loads(outcome.out)["rows"]] == ["differs", "agrees"]
    assert "differ in --set" in outcome.err
    hybridsim("compare", "a.h5", "b.h5", "--max-ks", 0.02, code=1)
    hybridsim("compare", "a.h5", "b.h5", "--max-ks", 0.3)


def test_rows_hold_the_statistics_of_the_two_ensembles(model):
    comparison = compare(model, runs=500, seed=1, at=[1.5, 3], **DIFFUSING, **BY_SSA)
    exact = simulate(model, method="ssa", runs=500, seed=comparison.reference.seed, **SHORT)
    hybrid = simulate(model, runs=500, seed=1, **DIFFUSING)
    assert len(comparison.rows) == 4
    for row in comparison.rows:
        pair = [each.read([row.variable], [row.time]).ravel() for each in (exact, hybrid)]
        assert row.means == pytest.approx([sample.mean() for sample in pair])
        assert row.sds == pytest.approx([sample.std(ddof=1) for sample in pair])
        assert row.wasserstein == pytest.approx(stats.wasserstein_distance(*pair))
        assert row.ks == pytest.approx(stats.ks_2samp(*np.rint(pair)).statistic)
    assert comparison.other.diffused_share == hybrid.work.diffused_share > 0.9


@pytest.mark.parametrize(
    ("quantity", "reference"),
    [("counts", "ssa"), ("concentrations", "ssa"), ("concentrations", "master-equation")],
)
def test_fractions_of_molecules_alone_are_no_difference(quantity, reference):
    """Unrounded, the KS distance would be half the largest probability: 0.02."""
    total = parameter("total"), rule("total", "X + Y + 0.25")
    text = immigration_death(*total, size=7)
    options = {"runs": 40_000, "points": 2, "select": "X,total", "quantity": quantity, "seed": 1}
    comparison = compare(Model.from_text(text), reference=reference, **options, **DIFFUSING)
    assert comparison.worst.ks_noise < 0.02
    assert comparison.agrees


def test_a_value_without_noise_agrees_despite_integration_error():
    text = immigration_death(parameter("clock", 1), rate_rule("clock", "clock"))
    assert compare(Model.from_text(text), select="clock", runs=200, seed=1, **DIFFUSING).agrees


def test_the_noise_level_allows_for_the_number_of_rows(model):
    options = {"method": "ssa", "runs": 100, "seed": 1, **SHORT, **BY_SSA}
    one = compare(model, select="X", at=3, **options).worst.ks_noise
    assert compare(model, at=[1, 2, 3], **options).worst.ks_noise > 1.1 * one


def test_the_report_gives_times_speed_up_and_share(hybridsim):
    out = hybridsim("compare", LOTKA_VOLTERRA, "--t-end", 2, "--runs", 300, "--seed", 1).out
    for words in ("t = 2", "S2", "Speed-up over SSA", "agree within"):
        assert words in out
    share = simulate(LOTKA_VOLTERRA, t_end=2, runs=300, seed=1).work.diffused_share
    assert share > 0.9
    assert f"diffusion replaced {100 * share:.4g}%" in out


def test_an_empty_comparison_says_so(hybridsim, model_file):
    outcome = hybridsim(
        "compare", model_file, "--t-end", 3, "--eps", 0, "--runs", 100, "--reference", "ssa"
    )
    assert "comparison is empty" in outcome.err
    assert "diffusion replaced no firings" in outcome.out


def test_too_few_runs_are_said_to_be_so(hybridsim, model_file):
    flags = ("--t-end", 3, "--method", "ssa", "--runs", 1, "--max-ks", 0.01, "--json")
    outcome = hybridsim("compare", model_file, *flags, "--reference", "ssa")
    assert "too few to resolve a KS distance of 0.01" in outcome.err
    assert json.loads(outcome.out)["rows"][0]["sds"] == [None, None]


@pytest.mark.parametrize("reference", ["ssa", "master-equation"])
def test_a_scan_is_compared_point_by_point(model, reference):
    options = {"select": "X", "at": 3, "runs": 300, "seed": 1, "reference": reference}
    rows = compare(model, scan={"k": [10, 200]}, **options, **SHORT).rows
    assert [row.scan for row in rows] == [{"k": 10}, {"k": 200}]
    for row in rows:
        mean = row.scan["k"] + (100 - row.scan["k"]) * np.exp(-3)
        assert row.means == pytest.approx([mean, mean], abs=4 * np.sqrt(mean / 300))


def test_mismatches_between_stored_results_are_named(model):
    first = simulate(model, method="ssa", runs=50, seed=1, t_end=4, points=5)
    second = simulate(model, method="ssa", runs=80, seed=1, t_end=3, points=4, select="X")
    comparison = compare(first, second)
    assert [(row.variable, row.time) for row in comparison.rows] == [("X", 1), ("X", 2), ("X", 3)]
    for words in ("the same seed", "has the variables Y", "the last time in both is 3"):
        assert any(words in notice for notice in comparison.notices)
    assert compare(first, second, select="the plentiful one").rows[0].variable == "X"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "amounts"}, "same --quantity"),
        ({"summary": True}, "is a summary"),
        ({"times": [0.123]}, "no output time after 0 is in both"),
        ({"select": "k"}, "record at least one in both"),
        ({"scan": {"k": [1, 2]}}, "no point in common"),
    ],
)
def test_stored_results_that_cannot_be_compared_are_refused(model, options, message):
    usual = {"method": "ssa", "runs": 5, "seed": 1}
    with pytest.raises(InputError, match=message):
        compare(simulate(model, **usual), simulate(model, **usual, **options))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("poisson.xml", "--t-end", 3, "--at", 4), "past the end"),
        (("poisson.xml", "--at", "soon"), "--at"),
        (("poisson.xml", "--max-ks", 5), "lies below 1"),
        (("poisson.xml", "--plot", "figure.jpg"), ".png, .svg or .pdf"),
        (("poisson.xml", "--reference", "truth"), "one of auto, master-equation"),
        (("poisson.xml", "--budget", 0), "--budget"),
        (("a.h5", "a.h5", "--budget", 5), "--budget does not apply to stored results"),
        (("a.h5",), "give a second result file"),
        (("a.h5", "poisson.xml"), "poisson.xml"),
        (("a.h5", "a.h5", "--eps", 0.3), "does not apply to stored results"),
        (("a.h5", "a.h5", "--at", 0.1234), "the nearest is"),
    ],
)
def test_bad_input_is_refused(hybridsim, model_file, arguments, message):
    hybridsim("run", model_file, "--method", "ssa", "--out", "a.h5")
    assert message in hybridsim("compare", *arguments, code=2).err


def test_an_endless_ssa_that_is_forced_is_refused(hybridsim):
    flags = ("--set", "omega=1e8", "--t-end", 10, "--runs", 1, "--method", "ode")
    assert "no reference" in hybridsim("compare", MAPK, *flags, "--reference", "ssa", code=2).err
