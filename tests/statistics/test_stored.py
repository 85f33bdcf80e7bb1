"""Statistics of stored runs, from the command line and from Python."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

import hybridcli
from hybridcli.errors import InputError
from tests.protocols.models import birth_death, simulate
from tests.sbml import writing as w

# The rate of `fail` is no number once X passes the limit.
MODEL = birth_death(
    0, 10, 1, w.parameter("limit", 99), w.reaction("X ->", "1e-9 * sqrt(limit - X)", id="fail")
)
JOB = {"method": "ssa", "runs": 300, "times": [0, 1, 2], "stop": "X >= 12", "keep_going": True}
JOB["set"] = {"b": "uniform(9, 11)"}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("statistics") / "scan.h5"
    simulate(MODEL, **JOB, scan={"d": [0.5, 1]}, out=path).close()
    with hybridcli.open_results(path) as results:
        yield results


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_formulas_read_variables_constants_parameters_and_time(scan):
    x, b, d = scan["X"], scan.parameters["b"][..., None], np.array([0.5, 1])[:, None, None]
    found = scan.statistic("variance(d * count(X) / b + time * X)")
    assert found.value == pytest.approx((d * x / b + scan.times * x).var(axis=1, ddof=1))
    found = scan.statistic("correlation(b, X)", times=[1], runs=[3, 4, 9, 200, 201])
    rows = [3, 4, 9, 200, 201]
    assert found.value[1, 0] == pytest.approx(np.corrcoef(b[1, rows, 0], x[1, rows, 1])[0, 1])


def test_the_command_gives_what_python_does(scan, hybridsim):
    texts = ["fano(X)", "quantile(X, 0.9)", 'mean("X" >= 8)', "median(stop_time)"]
    flags = [word for text in texts for word in ("--of", text)]
    rows = table(hybridsim("summary", scan.origin, *flags, "--at", "1,2", "--runs", 200).out)
    assert list(rows[0]) == ["d", "time", "statistic", "value", "standard_error", "low", "high"]
    for text in texts:
        found = [
            [float(x) for x in [*row.values()][3:]] for row in rows if row["statistic"] == text
        ]
        expected = np.reshape(scan.statistic(text, [1, 2], range(200)), (4, -1)).T
        np.testing.assert_array_equal(found, expected)
    hybridsim("summary", scan.origin, "--of", "mean(b)", "--out", "b.csv")
    rows = table(Path("b.csv").read_text())
    assert [(row["d"], row["time"]) for row in rows] == [("0.5", "2"), ("1", "2")]


def test_unfinished_runs_give_no_number_that_depends_on_them(scan, caplog):
    times = scan.stop_time
    assert 0 < np.isnan(times).mean() < 1
    for text, truth in {
        "min(stop_time, 2)": np.fmin(times, 2),
        "stop_time > 1": ~(times <= 1),
    }.items():
        assert scan.statistic(f"mean({text})").value[:, 0] == pytest.approx(truth.mean(axis=1))
    assert not caplog.text
    for text in ("stop_time", "stop_time - 1", "min(stop_time, 3)", "3 < stop_time < 4"):
        assert np.isnan(scan.statistic(f"mean({text})").value).all()
    assert "had not stopped by t = 2" in caplog.text
    assert (scan.statistic("mean(stop_time)").low < np.fmin(times, 2).mean(1)[:, None]).all()


def test_a_formula_that_is_no_number_is_not_left_out(scan, caplog):
    for kind in ("mean", "median"):
        assert np.isnan(scan.statistic(f"{kind}(X / X)", [0]).value).all()
    assert "not finite" in caplog.text


def test_the_survival_table(scan, hybridsim):
    rows = table(hybridsim("summary", scan.origin, "--survival", "--times", "1.3").out)
    assert [float(row["survival"]) for row in rows] == list((~(scan.stop_time <= 1.3)).mean(axis=1))
    _, point = next(scan.scan_points())
    assert list(point.survival().time) == [0, *np.sort(point.stop_time[point.stop_time > 0]), 2]
    assert "later --t-end" in hybridsim("summary", scan.origin, "--survival", "--at", 3, code=2).err
    hybridsim("summary", scan.origin, "--survival", "--of", "mean(X)", code=2)
    with pytest.raises(InputError, match="scan_points"):
        scan.survival()


def test_failed_runs_of_a_shard(hybridsim):
    job = JOB | {"set": JOB["set"] | {"limit": 9}, "shard": "1/2"}
    with simulate(MODEL, **job, out="failing.h5") as results:
        assert 0 < results.failed_runs < len(results.runs)
        assert results.statistic("mean(X)").value == pytest.approx(results.mean[:, 0])
        assert results.statistic("sd(X)").value == pytest.approx(results.sd[:, 0])
        assert list(results.survival(results.times).at_risk) == list(results.sample_sizes)
    said = hybridsim("summary", "failing.h5", "--of", "median(X)", "--out", "m.csv").err
    assert "biased" in said
    assert len(table(Path("m.failures.csv").read_text())) == results.failed_runs


def test_a_summary_gives_means_and_stop_times(scan):
    summary = simulate(MODEL, **JOB, scan=scan.scan, summary=True)
    for text in ("mean(X)", "median(stop_time)", "sd(b)"):
        np.testing.assert_allclose(summary.statistic(text)[:2], scan.statistic(text)[:2])
    for text in ("fano(X)", "mean(X > 3)"):
        with pytest.raises(InputError, match="without --summary"):
            summary.statistic(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("X", "expected one statistic"),
        ("mean(X) / mean(b)", "expected one statistic"),
        ("varience(X)", "Did you mean 'variance'"),
        ("mean()", "formula is missing"),
        ("correlation(X)", "correlation(X, Y)"),
        ("quantile(X, 95)", "between 0 and 1"),
        ("mean(Y)", "no id or name 'Y'"),
        ("mean(lose)", "did not record 'lose'"),
        ("mean(concentration(X))", "holds counts"),
        ("mean(normal(X, 1))", "cannot draw"),
        ("mean(rateOf(X))", "no rates of change"),
    ],
)
def test_mistakes(scan, hybridsim, text, words):
    out, err = hybridsim("summary", scan.origin, "--of", text, code=2)
    assert words in " ".join(err.split())
    assert not out


def test_the_axis_is_logarithmic_only_for_times_that_span_decades(scan):
    wide = simulate(MODEL, **JOB | {"times": [0, 1000]}, scan={"d": [0.1, 2.5]})
    for results, scale in ((scan, "linear"), (wide, "log")):
        axes = results.plot(kind="stops").axes[0]
        assert axes.get_xscale() == scale
        assert axes.lines[0].get_ydata()[-1] == np.isnan(results.stop_time[0]).mean()
