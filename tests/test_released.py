"""What earlier releases stored. The files in `released/` are never written again."""

import json
import shutil
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import pytest

import hybridcli
from hybridcli import Settings, __version__
from hybridcli.results.recording.recorder import Recorder
from hybridcli.settings import load_settings
from tests.jobs import names_in, saved_runs

RELEASED = Path(__file__).with_name("released") / "0.1.0"
# The job that was killed, after `KILLED_AFTER` runs.
COMMAND = (
    *("run", "model.xml", "--method", "ssa", "--t-end", 15, "--points", 2, "--select", "S1"),
    *("--runs", 20000, "--seed", 1, "--resume", "--out", "unfinished.h5"),
)
KILLED_AFTER = 8160


@pytest.fixture(autouse=True)
def copies(folder):
    shutil.copytree(RELEASED, folder, dirs_exist_ok=True)


@pytest.mark.parametrize("name", ["runs", "scan", "summary"])
def test_a_result_gives_the_summary_that_it_gave_then(hybridsim, name):
    assert hybridsim("summary", f"{name}.h5").out == Path(f"{name}.summary.csv").read_text()


@pytest.mark.parametrize("name", sorted(path.name for path in RELEASED.glob("*.h5")))
def test_a_result_opens_whole(name):
    with hybridcli.open_results(name) as results, h5py.File(name) as file:
        for array in ("mean", "sd") if results.settings.summary else ("trajectories",):
            assert (getattr(results, array) == file[array][()]).all()
        assert (results.fast_share == file["partition/fast_share"][()]).all()
        assert results.settings.to_dict().items() >= json.loads(file.attrs["settings"]).items()
        for _, point in results.scan_points():
            assert all(point.timeline(run)[-1].end == 15 for run in point.timeline_runs)


def test_shards_merge(hybridsim):
    hybridsim("merge", "part-1.h5", "part-0.h5", "--out", "all.h5")
    with h5py.File("part-0.h5") as a, h5py.File("part-1.h5") as b, h5py.File("all.h5") as whole:
        assert (
            whole["trajectories"][()] == np.vstack([a["trajectories"], b["trajectories"]])
        ).all()
        assert dict(whole.attrs).keys() == dict(a.attrs).keys()
        assert whole["provenance/versions"][()] == a["provenance/versions"][()]


def test_shards_of_two_releases_merge_with_a_notice(hybridsim):
    hybridsim("run", "part-1.h5", "--out", "new.h5")
    err = hybridsim("merge", "part-0.h5", "new.h5", "--out", "all.h5").err
    assert f"from hybridsim 0.1.0 and {__version__}" in err
    with hybridcli.open_results("all.h5") as merged:
        assert merged.provenance.releases == ["0.1.0", __version__]
        assert merged.notices[0] in err


def test_a_csv_result_is_repeated_with_a_notice(hybridsim):
    outcome = hybridsim("run", "runs.csv", "--out", "-")
    assert "from hybridsim 0.1.0" in outcome.err
    then = Path("runs.csv").read_text().splitlines()
    assert outcome.out.splitlines()[:2] == then[:2]
    assert len(outcome.out.splitlines()) == len(then)


def test_a_finished_job_is_left_alone(hybridsim):
    line = ("run", "model.xml", "--t-end", 15, "--points", 4, "--runs", 20, "--seed", 1)
    assert (
        "already finished" in hybridsim(*line, "--summary", "--resume", "--out", "summary.h5").err
    )


def test_a_tuned_config_is_read():
    assert load_settings("tuned.yaml") == Settings(
        method="hybrid", eps=0.03, repartition_every=20, partition="auto", t_end=15
    )


def test_a_new_file_has_only_the_settings_that_0_1_0_knows(hybridsim):
    hybridsim("run", "model.xml", "--t-end", 1, "--out", "new.h5")
    with h5py.File("new.h5") as new, h5py.File("runs.h5") as old:
        assert new.attrs["format_version"] == old.attrs["format_version"]
        now, then = (json.loads(file["provenance/settings"][()]) for file in (new, old))
        assert now.keys() == then.keys()


def test_the_killed_job_carries_on(hybridsim, folder):
    """It is stopped once more on the way, and by then a default has changed."""
    before = np.frombuffer(Path("unfinished.h5.partial").read_bytes(), np.uint8)
    add = Recorder.add

    def add_then_stop(recorder, batch):
        add(recorder, batch)
        raise KeyboardInterrupt

    with patch.object(Recorder, "add", add_then_stop), pytest.raises(KeyboardInterrupt):
        hybridsim(*COMMAND)
    assert saved_runs(folder / "unfinished.h5") > KILLED_AFTER
    assert Settings().eps != 0.1  # the default has changed since
    notice = f"the first 8,160 runs are from hybridsim 0.1.0, and {__version__} carries on"
    assert hybridsim(*COMMAND).err.count(notice) == 1
    assert not [name for name in names_in(folder) if "partial" in name]
    with hybridcli.open_results("unfinished.h5") as results, h5py.File("unfinished.h5") as file:
        versions = json.loads(file["provenance/versions"][()])
        assert (versions["earlier_hybridsim"], versions["hybridsim"]) == ("0.1.0", __version__)
        assert any(notice in text for text in results.notices)
        assert results.settings.eps == 0.1
        old = results.read(runs=range(KILLED_AFTER)).tobytes()
        assert old == before[file["trajectories"].id.get_offset() :][: len(old)].tobytes()
        last = hybridcli.simulate(results, shard=(999, 1000))
        assert (results.read(runs=last.runs) == last.trajectories).all()
        assert (results["S1"][:, 0] == 900).all()
    assert "already finished" in hybridsim(*COMMAND).err


@pytest.mark.parametrize(
    "change",
    [("--eps", 1), ("--eps", 0.2), ("--seed", 2), ("--method", "hybrid"), ("--set", "S1=5")],
)
def test_the_killed_job_still_refuses_another_command(hybridsim, folder, change):
    assert f"differ in {change[0]}" in hybridsim(*COMMAND, *change, code=2).err
    assert saved_runs(folder / "unfinished.h5") == KILLED_AFTER


def test_a_job_whose_model_is_now_read_differently_is_refused(hybridsim):
    path = Path("unfinished.h5.partial.checkpoint")
    with np.load(path) as stored:
        arrays = dict(stored)
    arrays["facts"] = np.frombuffer(arrays["facts"].tobytes().replace(b'"R3"]', b'"R4"]'), np.uint8)
    with path.open("wb") as file:
        np.savez(file, **arrays)
    assert "the reactions that hybridsim 0.1.0 and" in hybridsim(*COMMAND, code=2).err
