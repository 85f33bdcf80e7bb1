"""A protocol through files, shards, resuming, Dask and the commands."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import hybridcli
from tests.protocols.models import birth_death, saved, simulate
from tests.sbml import writing as w

MODEL = birth_death(0, 10, 1, w.tag("constraint", w.math("X < 11"), id="few"))
RUNS = 60


@pytest.fixture
def job(folder):
    """With every part of a protocol that leaves something in the result."""
    simulate(MODEL, method="ssa", runs=RUNS, t_end=0.5, out="first.h5").close()
    Path("t.csv").write_text("d\n" + "".join(f"{1 + run / 100}\n" for run in range(RUNS)))
    return {
        **{
            "method": "ssa",
            "t_end": 3,
            "points": 4,
            "start_from": "first.h5",
            "parameters": "t.csv",
        },
        **{"stop": "X >= top", "define": {"top": 0}, "scan": {"top": [12, 14]}},
        **{"set": {"b": "gamma(20, 0.5)"}, "every_firing": True, "event": "time > 1: X = X + 1"},
    }


def contents(results):
    with results:
        points = [point for _, point in results.scan_points()]
        arrays = [results.mean, results.stop_time, *results.parameters.values()]
        arrays += [column for point in points for column in point.firings()]
        assert results.violations
        assert list(results.parameters) == ["b", "d"]
        violated = [notice for notice in results.notices if "violated" in notice]
        return [np.round(array, 9).tobytes() for array in arrays], results.violations, violated


@pytest.mark.parametrize("summary", [False, True])
def test_files_shards_and_repeats_hold_the_same(hybridsim, job, summary):
    job |= {"summary": summary}
    expected = contents(simulate(MODEL, **job))
    assert contents(simulate(MODEL, out="whole.h5", jobs=2, compress=True, **job)) == expected
    for part in range(2):
        simulate(MODEL, out=f"{part}.h5", shard=(part, 2), **job).close()
    Path("first.h5").unlink()
    Path("t.csv").unlink()
    hybridsim("merge", "0.h5", "1.h5", "--out", "merged.h5")
    assert contents(hybridcli.open_results("merged.h5")) == expected
    assert contents(simulate("merged.h5")) == expected


def test_dask(job, monkeypatch):
    from distributed import Client

    monkeypatch.setattr("hybridcli.ensemble.cluster._MOST_BYTES_PER_TASK", 0)  # as a large table

    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        assert contents(simulate(MODEL, client=client, **job)) == contents(simulate(MODEL, **job))


def interrupt(monkeypatch, **job):
    from hybridcli.results.recording.recorder import Recorder

    def add_some(self, batch, add=Recorder.add):
        if self.tally.done:
            raise KeyboardInterrupt
        add(self, batch)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Recorder, "add", add_some)
        simulate(MODEL, **job)


@pytest.mark.parametrize("name", ["out.h5", "out.csv"])
def test_resuming(job, name, monkeypatch):
    interrupt(monkeypatch, out=name, **job)
    with pytest.raises(hybridcli.InputError, match="differ in --parameters"):
        simulate(MODEL, out=name, resume=True, **job | {"parameters": {"d": [1] * RUNS}})
    notices = []
    resumed = simulate(MODEL, notices, out=name, resume=True, **job)
    whole = simulate(MODEL, out=name.replace("out", "whole"), **job)
    assert any("resuming" in notice for notice in notices)
    assert resumed.violations == whole.violations
    if name.endswith(".h5"):
        assert contents(resumed) == contents(whole)
    for part in ("csv", "per_run.csv", "firings.csv") if name.endswith(".csv") else ():
        assert Path(f"out.{part}").read_bytes() == Path(f"whole.{part}").read_bytes()


CELL = {
    **{"input": {"time": [0, 2], "b": [50, 150]}, "burst": "make: X=geometric(2)"},
    **{"delay": "make=0.5", "divide": "X >= 60", "event": "every 1: X = X + 3"},
    **{"t_end": 3, "points": 4, "runs": RUNS, "scan": "d=1,2"},
}


def cell_contents(results):
    with results:
        later = simulate(MODEL, start_from=results, **CELL | {"t_end": 4})
        divisions = [x.divisions().time.tolist() for _, x in results.scan_points()]
        assert all(divisions)
        return results.trajectories.tolist(), later.trajectories.tolist(), divisions


def test_a_cell_on_dask_and_after_resuming(folder, monkeypatch):
    from distributed import Client

    expected = cell_contents(simulate(MODEL, **CELL))
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        assert cell_contents(simulate(MODEL, client=client, **CELL)) == expected
    interrupt(monkeypatch, out="a.h5", **CELL)
    assert cell_contents(simulate(MODEL, out="a.h5", resume=True, **CELL)) == expected


def test_csv_has_the_same_beside_it(hybridsim, job):
    with simulate(MODEL, out="a.h5", **job) as stored:
        stop_time = stored.stop_time
    np.testing.assert_array_equal(simulate(MODEL, out="b.csv", **job).stop_time, stop_time)
    hybridsim("export", "a.h5", "--out", "a.csv")
    for part, header in (
        ("per_run", "top,run,b,d,stop_time"),
        ("firings", "top_scan,run,time,reaction,X,top"),
    ):
        text = Path(f"a.{part}.csv").read_text()
        assert text == Path(f"b.{part}.csv").read_text()
        assert text.startswith(header + "\n12,0,")
    assert hybridsim("run", "b.csv", "--out", "-").out == Path("a.firings.csv").read_text()


def test_only_a_file_that_needs_it_has_the_new_format(job):
    import xarray

    with simulate(MODEL, out="a.h5", **job) as stored, xarray.open_dataset("a.h5") as data:
        xarray.testing.assert_equal(data, stored.to_xarray())
    with h5py.File("a.h5") as new, h5py.File("first.h5") as plain:
        assert (new.attrs["format_version"], plain.attrs["format_version"]) == (2, 1)
        assert new["stop_time"].shape == (2, RUNS)
        assert set(plain) == {"partition", "provenance", "run", "time", "trajectories", "variable"}


def test_the_commands_show_the_stops(hybridsim):
    flags = saved(MODEL), "--stop", "X >= 12", "--t-end", 3, "--runs", 400, "--seed", 1
    closing = hybridsim("run", *flags, "--out", "a.h5").err
    with hybridcli.open_results("a.h5") as stored:
        times = stored.stop_time
        titles = [part.get_suptitle() for part in stored.plot().subfigs]
    share = f"{np.mean(~np.isnan(times)):.1%}"
    summary = hybridsim("summary", "a.h5").err
    for text in (closing, summary, hybridsim("compare", *flags).out, titles[-1]):
        assert f"{share} stopped" in text
    for text in (closing, summary):
        assert f"median {np.sort(times)[199]:.4g}" in text
    hybridsim("run", *flags, "--set", "b=20", "--out", "b.h5")
    rows = json.loads(hybridsim("compare", "a.h5", "b.h5", "--json").out)["rows"]
    assert (rows[-1]["variable"], rows[-1]["verdict"]) == ("stop_time", "differs")
    assert "12 <= X" in hybridsim("inspect", *flags[:3]).out


def test_compare_and_tune_take_their_runs_from_the_tables(hybridsim, job):
    flags = saved(MODEL), "--start-from", "first.h5", "--parameters", "t.csv", "--t-end", 1
    assert json.loads(hybridsim("compare", *flags, "--json").out)["other"]["runs"] == RUNS
    hybridsim("tune", *flags, "--max-ks", 0.5, "--stop", "X > 9", "--out", "tuned.yaml")
    with simulate(MODEL, config="tuned.yaml") as results:
        assert results.stop_time.shape == (RUNS,)
        assert results.times[0] == 0.5
