import csv
import io
import re

import numpy as np
import pytest

import hybridcli
from hybridcli.statistics.oscillations import spectrum
from tests.protocols.models import birth_death, simulate
from tests.sbml import writing as w

JOB = {"method": "ssa", "runs": 12, "t_end": 60, "points": 301}


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """X follows a signal with the period P, and Y stays as it is."""
    path = tmp_path_factory.mktemp("oscillations") / "driven.h5"
    model = birth_death(50, 50, 2, w.parameter("P", 4), w.species("Y", 3))
    rule = {"b": "100 + 90 * sin(2 * pi * time / P)"}
    simulate(model, rule=rule, scan={"P": [4, 6]}, out=path, **JOB).close()
    return path


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_periods_of_a_scan(hybridsim, driven):
    out, err = hybridsim("oscillations", driven, "--burn-in", 3)
    assert out.startswith("P,variable,period_from,period_to,value,standard_error,low,high\n")
    for period in (4, 6):
        shares = [float(row["value"]) for row in rows_of(out) if row["P"] == str(period)]
        assert sum(shares) == pytest.approx(1)
        line = re.search(rf"P = {period}: X: mean period.* (\S+) ± (\S+), cv", err)
        assert abs(float(line[1]) - period) < 4.5 * float(line[2])
    assert "P = 4: Y: constant" in err


def test_a_file_holds_what_python_gives(hybridsim, driven, folder):
    flags = "--kind", "spectrum", "--runs", "2-9", "--out", "spectrum.csv"
    hybridsim("oscillations", driven, *flags)
    rows = [row for row in rows_of((folder / "spectrum.csv").read_text()) if row["P"] == "6"]
    with hybridcli.open_results(driven) as results:
        _, (_, point) = results.scan_points()
        curve = spectrum(point, ["X"], runs=range(2, 10))["X"]
    for name in ("frequency", "value", "standard_error", "low", "high"):
        np.testing.assert_allclose([float(row[name]) for row in rows], getattr(curve, name))
    hybridsim("oscillations", driven, *flags, code=2)


def test_a_refusal_writes_nothing(hybridsim, driven):
    assert hybridsim("oscillations", driven, "--burn-in", 100, code=2).out == ""


def test_failed_runs_are_left_out_even_where_all_fail(hybridsim):
    """The rate of `fail` is no number once X passes the limit."""
    fail = w.reaction("X ->", "sqrt(limit - X) / 100", id="fail")
    model = birth_death(10, 10, 1, w.parameter("limit", 1), fail)
    simulate(model, scan={"limit": [11, 19]}, keep_going=True, out="failing.h5", **JOB).close()
    out, err = hybridsim("oscillations", "failing.h5", "--kind", "autocorrelation")
    assert re.search("limit = 11: no run .* 12 failed", err)
    assert re.search(r"limit = 19: of 12 runs, \d+ failed and are left out", err)
    assert {row["limit"] for row in rows_of(out)} == {"19"}
    assert "nan" not in out


@pytest.mark.parametrize(
    ("kind", "axis"), [("autocorrelation", "lag"), ("spectrum", "frequency"), ("periods", "period")]
)
def test_figures(hybridsim, driven, folder, kind, axis):
    hybridsim("plot", driven, "--kind", kind, "--burn-in", 3, "--select", "X,Y", "--out", "a.svg")
    drawn = (folder / "a.svg").read_text()
    assert all(text in drawn for text in (f">{axis}", "95% interval", "P = 6", ">no "))
