"""What `hybridsim sensitivity` prints, writes and refuses."""

import csv
import json
import math
import shlex

import h5py
import pytest
from distributed import Client, LocalCluster

import hybridcli
from tests.ensemble.test_cluster import LOOPBACK
from validation.sensitivities import OURS

TURNOVER = OURS / "turnover.xml"
COMMAND = ("sensitivity", TURNOVER, "--t-end", 2)


def test_the_table_is_ranked_and_marks_what_may_be_zero(hybridsim):
    lines = hybridsim(
        *COMMAND, "--of", "mean(X)", "--of", "fano(X)", "--wrt", "g,k"
    ).out.splitlines()
    assert lines[0].startswith("mean(X) at t = 2 is 8.6466")
    assert [line.split()[:3] for line in lines[2:4]] == [["k", "10", "1"], ["g", "1", "-0.687"]]
    assert ["cannot be told from 0" in x for x in lines if x[:2] == "k "] == [False, True]


def test_json_has_the_usual_statistics_of_each_constant(hybridsim):
    found = json.loads(hybridsim(*COMMAND, "--json", "--at", "0,2").out)
    rows = {(row["of"], row["wrt"], row["time"]): row for row in found["rows"]}
    assert set(rows) == {(x, id, t) for x in ("mean(X)", "cv(X)") for id in "kg" for t in (0, 2)}
    assert rows["cv(X)", "k", 2]["elasticity"] == pytest.approx(-0.5)
    assert rows["cv(X)", "k", 0]["derivative"] is None
    assert found["provenance"]["sbml"] == hybridcli.load_model(TURNOVER).text


def test_a_config_with_a_scan_is_stored_and_drawn(hybridsim, folder):
    (folder / "c.yaml").write_text("scan: {k: [5, 20]}\nselect: X\n")
    flags = (*COMMAND, "--config", "c.yaml", "--of", "mean(X)", "--wrt", "k")
    hybridsim(*flags, "--out", "a.csv", "--plot", "bars.svg")
    hybridsim(*flags, "--out", "a.h5", "--plot", "curves.svg", "--at", "1,2")
    rows = list(csv.DictReader((folder / "a.csv").read_text().splitlines()))
    assert [float(row["value"]) / float(row["k"]) for row in rows] == pytest.approx([0.864665] * 2)
    stored = json.loads((folder / "a.csv.provenance.json").read_text())
    assert stored["settings"]["scan"] == {"k": [5, 20]}
    with h5py.File(folder / "a.h5") as file:
        assert file["derivative"][:] == pytest.approx([-math.expm1(-t) for t in (1, 2, 1, 2)])
        assert "sbml" in file["provenance"]
    assert "95% interval" in (folder / "bars.svg").read_text()
    assert ">time<" in (folder / "curves.svg").read_text()
    assert "a.csv" in hybridsim(*flags, "--out", "a.csv", code=2).err


def test_a_constant_without_a_derivative_is_left_out_by_name(hybridsim):
    out, err = hybridsim(*COMMAND, "--set", "g=0", "--out", "-")
    assert {row["wrt"] for row in csv.DictReader(out.splitlines())} == {"k"}
    assert "a constant that is 0" in err and ": g" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--wrt g --set g=0", "'g' is 0"),
        ("--wrt kk", "no id or name 'kk'"),
        ("--wrt _J0", "'_J0' is given by a formula"),
        ("--wrt k --set k=uniform(5,15)", "'k' differs between runs"),
        ("--wrt h --define h=8.5 --stop X>h", "'h' enters a threshold"),
        ("--wrt h --define h=8.5 --of mean(X>h)", "'h' enters a threshold"),
        ("--wrt h --define h=8.5 --rule k=piecewise(1,X>h,9)", "'h' enters a threshold"),
        ("--wrt f --define f=0.5 --event time>1:X=f*X", "'f' scales an amount"),
        ("--wrt n --define n=2 --burst _J0:X=n", "'n' sets how many molecules"),
        ("--wrt on --define on=1 --rule k=piecewise(9,on>=1,0)", "'on' is at a switch"),
        ("--wrt a --define a=9 --rule k=min(a,9)", "'a' is at a switch"),
        ("--of cv(X) --method ode", "has no noise"),
        ("--of mean(stop_time)", "without --stop"),
        ("--of mean(stop_time) --stop X>5 --estimator master-equation", "no statistics of stop"),
        ("--estimator split-coupling --method cle", "nothing jumps"),
        ("--of mean(stop_time) --stop X>50 --runs 100 --method ssa", "a later --t-end"),
        ("--estimator best", "expected one of"),
        ("--method ssa --runs 10", "100 runs or more"),
        ("--at 3", "--at: expected times"),
        ("--json --out -", "keep one"),
    ],
)
def test_refusals(hybridsim, flags, message):
    assert message in " ".join(hybridsim(*COMMAND, *shlex.split(flags), code=2).err.split())


def test_dask_gives_the_same_rows(tmp_path):
    options = {"t_end": 2, "wrt": "k", "runs": 200, "seed": 1, "method": "ssa"}
    own = {"n_workers": 1, "processes": False, "protocol": "tcp", "local_directory": str(tmp_path)}
    with (
        LocalCluster(**own, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = hybridcli.sensitivity(TURNOVER, client=client, **options)
    assert remote.rows == hybridcli.sensitivity(TURNOVER, **options).rows
