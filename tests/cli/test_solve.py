"""`hybridsim solve` and `hybridsim.solve`."""

import csv
import io
import math
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy import stats

import hybridsim
from hybridcli.cli import exit_code
from hybridcli.errors import InputError
from validation.ensembles import MODELS
from validation.faults import CELLS, trials

GENE = """model expression
  species M = 0, P = 0; k = 4
  transcribe: -> M; k
  decay: M -> P; M
  degrade: P -> ; 2 * P
end"""
SOLVABLE = ("geometric_bursts", "signal", "measured_input", "repeated_dose")


@pytest.fixture
def gene(folder):
    Path("gene.ant").write_text(GENE)
    return "gene.ant"


def rows_of(capsys, *arguments):
    assert exit_code(["solve", *map(str, arguments), "--out", "-"]) == 0
    out, err = capsys.readouterr()
    return list(csv.DictReader(io.StringIO(out))), err


def test_csv_hdf5_and_python_give_one_law(gene, capsys):
    rows, err = rows_of(capsys, gene, "--times", "1,2", "--select", "M")
    assert list(rows[0]) == ["time", "variable", "value", "probability"]
    assert "lost mass" in err
    printed = [float(row["probability"]) for row in rows if row["time"] == "2"]
    found = hybridsim.solve(gene, times=[1, 2], select="M", out="law.h5")
    values, probabilities = found.law("M")
    assert probabilities.tolist() == printed
    exact = stats.poisson(4 * -math.expm1(-2))
    assert abs(probabilities - exact.pmf(values)).sum() <= found.error[-1] + 1e-12 < 1e-6
    assert (found.mean[-1], found.sd[-1]) == pytest.approx((exact.mean(), exact.std()), rel=1e-5)
    with xarray.open_dataset("law.h5", group="laws/M") as stored:
        assert stored.probability[1].sel(value=values).values.tolist() == printed
    assert found.to_dataframe().query("time == 2").probability.tolist() == printed


def test_the_stationary_joint_law_over_a_scan(gene, capsys):
    rows, _ = rows_of(capsys, gene, "--stationary", "--joint", "M,P", "--scan", "k=2,6")
    assert list(rows[0]) == ["k", "time", "M", "P", "probability"]
    k, time, m, p, got = np.array([list(map(float, row.values())) for row in rows]).T
    assert set(k) == {2, 6}
    assert np.isinf(time).all()
    assert abs(got - stats.poisson(k).pmf(m) * stats.poisson(k / 2).pmf(p)).sum() < 1e-5


@pytest.mark.parametrize("threshold", [5, 40])
def test_the_law_of_a_stop_time_however_rare(gene, threshold):
    rules = {"define": {"made": "M + P"}, "stop": f"M + P >= {threshold}"}
    Path(gene).write_text(GENE.replace("2 * P", "0"))
    found = hybridsim.solve(gene, t_end=2, points=5, select="made", **rules)
    exact = stats.gamma(threshold, scale=1 / 4).cdf(found.times)
    assert found.stopped[-1] == pytest.approx(exact[-1], rel=2e-4, abs=0)
    times, chances = found.law("stop_time")
    assert times.tolist() == [0, 0.5, 1, 1.5, 2, math.inf]
    assert chances == pytest.approx(np.diff([0, *exact, 1]), abs=1e-6)
    assert found.law("made").values.max() == threshold


@pytest.mark.parametrize(
    "row", [row for row in trials(CELLS) if row["case"] in SOLVABLE], ids=lambda row: row["case"]
)
def test_signals_doses_and_bursts(row, capsys, monkeypatch):
    monkeypatch.chdir(CELLS)
    rows, _ = rows_of(capsys, row["path"], *shlex.split(row["flags"]), "--points", 2)
    last = [each for each in rows if each["time"] == row["time"] and each["variable"] == "X"]
    values, chances = np.array([(each["value"], each["probability"]) for each in last], float).T
    mean = chances @ values
    assert mean == pytest.approx(float(row["mean"]), rel=2e-5)
    assert chances @ (values - mean) ** 2 == pytest.approx(float(row["variance"]), rel=2e-4)


def test_a_start_time_shifts_rules_and_events(gene):
    protocol = {"rule": {"k": "piecewise(4, time >= 0, 0)"}, "event": ["time >= 1: P = 0"]}
    found = hybridsim.solve(gene, t_start=-3, times=[-1, 1], **protocol)
    assert found.mean.ravel() == pytest.approx([0, 0, 4 * -math.expm1(-1), 0], abs=1e-5)


def test_the_default_file_and_a_figure(gene, capsys):
    arguments = ["solve", gene, "--t-end", "2", "--joint", "M,P", "--stop", "P >= 3"]
    assert exit_code([*arguments, "--plot", "law.svg"]) == 0
    assert "the probability of stopping by t = 2 is 0." in capsys.readouterr().err
    assert "has met P &gt;= 3" in Path("law.svg").read_text()
    with xarray.open_dataset("gene-solved.h5", group="joint") as stored:
        assert float(stored.probability.sum()) == pytest.approx(1, abs=1e-6)
    with pytest.raises(InputError, match="distributions"):
        hybridsim.open_results("gene-solved.h5")
    assert exit_code([*arguments, "--out", "gene-solved.h5"]) == 2


def test_a_large_network_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"too many states: about [\d,]{9,}.*hybridsim run"):
        hybridsim.solve(MODELS / "lotka_volterra.xml", t_end=15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"joint": "M"}, "two variables"),
        ({"delay": {"transcribe": "1"}}, "delay of reaction 'transcribe'"),
        ({"parameters": {"k": [1, 2]}}, "runs of --parameters"),
        ({"stationary": True, "event": ["every 1: M = 0"]}, "--stationary beside events"),
        ({"event": ["M > 3: M = 0"]}, "whose time is random"),
        ({"tolerance": 2}, "tolerance"),
    ],
)
def test_refusals(gene, options, cause):
    with pytest.raises(InputError, match=cause):
        hybridsim.solve(gene, t_end=1, **options)
