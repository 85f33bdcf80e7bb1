"""A model in which about a third of the runs fail, at any time, against plain NumPy."""

import csv
import io
import json
import re

import h5py
import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster

import hybridcli
from hybridcli import InputError, Model
from hybridcli.ensemble import schedule
from hybridcli.errors import SimulationError
from hybridcli.plots import bands
from hybridcli.plots.compose import results_figure
from hybridcli.plots.request import Request
from tests.ensemble.test_cluster import LOOPBACK
from tests.jobs import contents, flags, interrupt, names_in, saved_runs, simulate, stored
from tests.sbml.writing import parameter, reaction, rule, sbml, species

# The first firing of `doom` makes the rate of `root` NaN. `own` is NaN where Y is below 3.
TEXT = sbml(
    *(species("X", 5000), species("Y", 0), species("D", 0), parameter("k", 0.04, constant=True)),
    *(parameter("own"), rule("own", "sqrt(Y - 3)")),
    reaction("X ->", "0.1 * X", id="decay"),
    reaction("-> D", "k", id="doom"),
    reaction("-> Y", "5 * sqrt(1 - 2 * D)", id="root"),
    substanceUnits="item",
    extentUnits="item",
)
MODEL = Model.from_text(TEXT, "m")
GOING = {"keep_going": True, "select": "X,Y,own"}
SCAN = {"k": [0, 0.04, 0.0001, 5]}  # no run fails, some, none again, all


@pytest.fixture
def model_file(folder):
    (folder / "m.xml").write_text(TEXT)
    return "m.xml"


def everything(results):
    return contents(results), results.failures, results.sample_sizes.tolist(), results.failed_runs


def everything_in(path):
    with hybridcli.open_results(path) as results:
        return everything(results)


def rows(text):
    return list(csv.reader(io.StringIO(text)))


@pytest.mark.parametrize("method", ["ssa", "hybrid"])
def test_a_failed_run_is_left_out_from_its_failure_on_and_the_models_nan_is_not(method):
    results = simulate(MODEL, method=method, **GOING)
    values, ends = results.trajectories, np.full(200, np.inf)
    for failure in results.failures:
        ends[failure.run] = failure.time
        assert "'root'" in failure.cause
    left = results.times < ends[:, None]
    share = 1 - np.exp(-0.4)
    assert results.failed_runs == pytest.approx(200 * share, abs=4 * (200 * share) ** 0.5)
    assert (np.isnan(values[..., 0]) == ~left).all()
    assert results.sample_sizes.tolist() == left.sum(axis=0).tolist()
    for i in range(11):
        np.testing.assert_allclose(results.mean[i], values[left[:, i], i].mean(0), rtol=1e-13)
        np.testing.assert_allclose(results.sd[i], values[left[:, i], i].std(0, ddof=1), rtol=1e-11)
    assert np.isnan(results.mean[1, 2]) and np.isfinite(results.mean[-1]).all()
    np.testing.assert_array_equal(results.final, (results.mean[-1], results.sd[-1]))
    mean, _ = results.moments(["X"], [10, 4], runs=[7, *range(50, 90)])
    expected = np.nanmean(values[[7, *range(50, 90)]][:, [10, 4], 0], axis=0)
    np.testing.assert_allclose(mean[:, 0], expected, rtol=1e-13)


def test_one_run_has_no_sd_and_none_no_mean():
    job = {"set": {"k": 5}, "runs": 9, "method": "ssa", **GOING}
    ends = np.sort(simulate(MODEL, **job).failure_times())
    results = simulate(MODEL, **job, times=[0, *ends * (1 + 1e-9)], points=None, summary=True)
    assert results.sample_sizes.tolist() == list(range(9, -1, -1))
    assert (np.isnan(results.mean[:, 0]) == (results.sample_sizes < 1)).all()
    assert (np.isnan(results.sd[:, 0]) == (results.sample_sizes < 2)).all()


def test_timelines_and_shares_cover_only_the_time_that_was_simulated():
    results = simulate(MODEL, **GOING, timelines="all")
    fast, whole = np.zeros((2, 11))
    for run, end in enumerate(results.failure_times()):
        spans = [span for span in results.timeline(run) if span.reaction == "decay"]
        assert spans[-1].end == min(end, 10)
        for span in spans:
            overlap = np.diff(results.times.clip(span.start, span.end), prepend=span.start)
            fast, whole = fast + span.fast * overlap, whole + overlap
    assert fast[-1] > 0
    np.testing.assert_allclose(results.fast_share[1:, 0], fast[1:] / whole[1:], atol=1e-7)


KINDS = [{}, {"compress": True, "scan": SCAN}, {"summary": True, "scan": SCAN}]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_files_threads_and_interruptions_change_no_bit(folder, monkeypatch, kind):
    monkeypatch.setattr("hybridcli.results.stored.hdf5._SWITCHES_PER_PAGE", 51)
    expected = simulate(MODEL, jobs=1, **GOING, **kind)
    whole = simulate(MODEL, **GOING, scan=kind.get("scan"))
    assert contents(expected)[0][:2] == contents(whole)[0][:2]
    monkeypatch.setattr(schedule, "_SECONDS_PER_BLOCK", 0)
    interrupt(model=MODEL, out="a.h5", share=0.4, **GOING, **kind)
    simulate(MODEL, out="a.h5", resume=True, select=GOING["select"], **kind).close()
    assert everything_in("a.h5") == everything(expected)
    with xarray.open_dataset("a.h5", engine="h5netcdf", group="failures") as listed:
        assert (listed.sample_size == expected.sample_sizes).all()
        columns = (listed[f"failure_{name}"].values for name in ("run", "time", "cause"))
        assert list(zip(*columns, strict=True)) == [each[:3] for each in expected.failures]
    with h5py.File("a.h5") as file:
        assert (file["partition/fast_share"][()] == expected.fast_share).all()


def test_each_point_of_a_scan_has_its_own_failures():
    scan = simulate(MODEL, scan=SCAN, **GOING)
    assert scan.sample_sizes[[0, 3], -1].tolist() == [200, 0]
    for values, point in scan.scan_points():
        alone = simulate(MODEL, set=values, **GOING)
        assert (point.failures, point.failed_runs) == (alone.failures, alone.failed_runs)
        assert contents(point)[:2] == contents(alone)[:2]
        assert sum(each.scan == values for each in scan.failures) == alone.failed_runs


def test_workers_give_the_failures_of_threads():
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as own,
        Client(own, set_as_default=False) as client,
    ):
        found = simulate(MODEL, client=client, summary=True, **GOING)
    assert everything(found) == everything(simulate(MODEL, summary=True, **GOING))


@pytest.mark.parametrize("out", ["a.h5", "a.csv"])
def test_a_failure_keeps_the_finished_runs_and_says_how_to_go_on(
    hybridsim, folder, model_file, out
):
    job = {"scan": {"k": [0, 0.004]}, "runs": 500, "method": "ssa"}
    line = ("run", model_file, *flags(out=out, **job))
    err = hybridsim(*line, code=3).err
    first = int(re.search(r"In run (\d+)", err)[1])
    assert saved_runs(folder / out) >= 500
    assert f"To carry on with {out}, repeat this with --resume --keep-going" in err
    hybridsim(*line, "--resume", code=3)
    assert 500 <= (kept := saved_runs(folder / out)) <= 500 + first
    err = hybridsim(*line, "--resume", "--keep-going").err
    assert f"resuming {out} after {kept} runs" in err
    expected = simulate(MODEL, **job, keep_going=True)
    assert f"at k=0.004 of the scan, run {expected.failures[0].run} failed at t = " in err
    assert f"{expected.failed_runs} failed, so the rest are a biased sample\nseed" in err
    assert f"{expected.failed_runs} of 1,000 runs failed" in hybridsim(*line, "--resume").err
    with hybridcli.simulate(out, out=out, resume=True) as results:
        assert results.failures == expected.failures
    if out == "a.h5":
        assert stored(out) == contents(expected)


def test_without_a_file_the_error_points_to_the_setting():
    with pytest.raises(SimulationError) as caught:
        simulate(MODEL)
    assert "--keep-going" in caught.value.__notes__[-1]


def test_a_job_without_a_failure_writes_nothing_new(hybridsim, folder, model_file):
    (folder / "c.yaml").write_text("keep_going: true\nset: {k: 0}\n")
    for out in ("a.h5", "a.csv"):
        assert "fail" not in hybridsim("run", model_file, "--config", "c.yaml", *flags(out=out)).err
    assert not [name for name in names_in(folder) if "failures" in name]
    assert "keep_going" not in (folder / "a.csv.provenance.json").read_text()
    with h5py.File("a.h5") as file:
        assert "failures" not in file
        assert "keep_going" not in file.attrs["settings"]


@pytest.mark.parametrize("summary", [None, True])
def test_every_way_to_csv_gives_the_same_tables(hybridsim, folder, model_file, summary):
    job = {"scan": SCAN, "summary": summary, **GOING}
    printed = hybridsim("run", model_file, *flags(out="-", quiet=True, **job))
    assert "the rest are a biased sample" in printed.err.splitlines()[-1]
    for out in ("a.csv", "b.h5"):
        hybridsim("run", model_file, *flags(out=out, **job))
    assert "b.failures.csv lists them" in hybridsim("export", "b.h5", "--out", "b.csv").err
    hybridsim("merge", "b.h5", "--out", "c.csv")
    assert (folder / "a.csv").read_text() == printed.out == (folder / "b.csv").read_text()
    for ending in ("failures.csv", *([] if summary else ["partitions.csv", "csv"])):
        assert len({(folder / f"{name}.{ending}").read_text() for name in "abc"}) == 1
    header, *listed = rows((folder / "a.failures.csv").read_text())
    assert header == ["k", "run", "time", "cause"]
    found = [(int(run), float(time), cause, {"k": float(k)}) for k, run, time, cause in listed]
    assert found == simulate(MODEL, **job).failures
    with hybridcli.simulate("a.csv", out="a.csv", resume=True) as results:
        assert results.failures == found
    hybridsim("run", model_file, *flags(out="a.csv", force=True, set={"k": [0]}))
    assert "a.failures.csv" not in names_in(folder)


def test_a_summary_of_some_runs_counts_only_their_failures(hybridsim):
    with simulate(MODEL, out="a.h5", **GOING) as results:
        failed, x = sum(each.run < 30 for each in results.failures), results["X"][:30, -1]
    out, err = hybridsim("summary", "a.h5", "--runs", 30)
    assert f"{failed} of 30 runs failed" in err
    assert float(rows(out)[-1][1]) == pytest.approx(np.nanmean(x), rel=1e-13)


@pytest.mark.parametrize(("summary", "runs"), [(None, 200), (True, 200), (True, 5)])
def test_shards_merge_with_the_right_weights(hybridsim, model_file, summary, runs):
    job = {"scan": SCAN, "summary": summary, "runs": runs, **GOING}
    for index in range(3):
        hybridsim("run", model_file, *flags(out=f"{index}.h5", shard=f"{index}/3", **job))
    assert "biased" in hybridsim("merge", "2.h5", "0.h5", "1.h5", "--out", "all.h5").err
    whole = simulate(MODEL, **job)
    with hybridcli.open_results("all.h5") as merged:
        assert merged.failures == whole.failures
        np.testing.assert_allclose(merged.mean, whole.mean, rtol=1e-13)
        np.testing.assert_allclose(merged.sd, whole.sd, rtol=1e-10)
        assert (merged.fast_share == whole.fast_share).all()


def test_a_shard_that_needed_no_keep_going_merges_with_one_that_did(hybridsim):
    whole = simulate(MODEL, runs=12, keep_going=True)
    assert 0 < whole.failed_runs < 12
    for i, end in enumerate(whole.failure_times()):
        simulate(MODEL, runs=12, shard=(i, 12), keep_going=end < np.inf, out=f"{i}.h5").close()
    hybridsim("merge", *(f"{i}.h5" for i in range(12)), "--out", "all.h5")
    assert everything_in("all.h5") == everything(whole)


def test_compare_takes_the_survivors_at_each_time(hybridsim, model_file):
    line = ("compare", model_file, *flags(), "--at", "2,10", "--select", "X,Y", "--json")
    assert "--keep-going" in hybridsim(*line, code=3).err
    out, err = hybridsim(*line, "--keep-going")
    found, hybrid = json.loads(out), simulate(MODEL, **GOING)
    assert found["agrees"]
    assert f"{hybrid.failed_runs} of 200 runs of hybrid failed" in err
    assert found["other"]["failed_runs"] == hybrid.failed_runs
    for row in found["rows"]:
        values = hybrid.read([row["variable"]], [row["time"]])
        assert row["means"][1] == pytest.approx(np.nanmean(values))
        assert row["failed_shares"][1] == np.isnan(values).mean()


def test_survivors_that_agree_do_not_hide_a_difference_in_failures(hybridsim):
    """Whether a run fails is independent of X."""
    for seed, k in enumerate((0, 0.15, 5)):
        simulate(MODEL, out=f"{seed}.h5", seed=seed, set={"k": k}, **GOING).close()
    (row,) = hybridcli.compare("0.h5", "1.h5", select="X", at=10).rows
    assert row.ks < row.ks_noise
    assert row.verdict == "differs"
    out = hybridsim("compare", "0.h5", "1.h5", "--select", "X", "--max-ks", 0.1, code=1).out
    assert "shares of failed runs" in out
    with pytest.raises(InputError, match="every hybrid run has failed by t = 10"):
        hybridcli.compare("0.h5", "2.h5", at=10)


def test_tune_goes_on_past_failures_that_the_model_has(hybridsim, model_file):
    line = ("tune", model_file, "--t-end", 10, "--runs", 300, "--max-ks", 0.2, "--seed", 1)
    out, err = hybridsim(*line, "--jobs", 1, "--keep-going", "--out", "-")
    assert "runs of the reference failed" in err
    assert re.search(r"within|exact", err) and "failed in" not in err
    assert "keep_going: true" in out


def test_figures_show_the_survivors(hybridsim):
    with simulate(MODEL, out="a.h5", **GOING) as results:
        curve = bands.over_time(results, ["X"], print)
        expected = np.nanquantile(results["X"], [0.25, 0.75], axis=0)
        np.testing.assert_allclose(curve.bands["25% to 75%"][..., 0], expected)
        figure = results_figure(results, Request(select=["X"], at=10), print)
        assert figure.axes[0].patches[0].get_data().values.sum() == pytest.approx(1)
        assert f"{results.failed_runs} failed" in figure.subfigs[0].get_suptitle()
        run = results.failures[0].run
    assert "biased sample" in hybridsim("plot", "a.h5", "--run", run, "--out", "a.svg").err
    simulate(MODEL, out="scan.h5", scan=SCAN, **GOING).close()
    for kind in ("ensemble", "histogram", "scan"):
        hybridsim("plot", "scan.h5", "--kind", kind, "--select", "X", "--out", f"{kind}.svg")
