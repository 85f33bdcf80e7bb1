"""What release 0.3.0 stored. The files in `released/` are never written again."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hybridcli
from hybridcli import __version__
from tests.jobs import saved_runs

RELEASED = Path(__file__).with_name("released") / "0.3.0"
RESULTS = sorted(path.stem for path in RELEASED.glob("*.h5"))
KILLED = (
    *("run", "model.xml", "--method", "ssa", "--t-end", 15, "--points", 2, "--select", "S1"),
    *("--runs", 20000, "--seed", 1, "--resume", "--out", "unfinished.h5", "--stop", "S1 >= 1500"),
)


@pytest.fixture(autouse=True)
def copies(folder):
    shutil.copytree(RELEASED, folder, dirs_exist_ok=True)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(hybridsim, name):
    assert hybridsim("summary", f"{name}.h5").out == Path(f"{name}.summary.csv").read_text()
    with hybridcli.open_results(f"{name}.h5") as results, h5py.File(f"{name}.h5") as file:
        assert (results.trajectories == file["trajectories"][()]).all()
        assert (results.fast_share == file["partition/fast_share"][()]).all()
        stored = json.loads(file["provenance/settings"][()])
        assert results.settings.to_dict().items() >= stored.items()
        if results.settings.stop:
            np.testing.assert_array_equal(results.stop_time, file["stop_time"])
        if results.parameters:
            assert (np.transpose([*results.parameters.values()]) == file["parameters"][()]).all()
        if results.settings.every_firing:
            assert len(results.firings().time) == results.work.jumps
        assert bool(results.averaged_spans(0)) == (name == "averaged")


@pytest.mark.parametrize("name", ["continued.h5", "table.h5", "protocol.csv"])
def test_a_result_is_repeated_from_the_same_start(hybridsim, name):
    then = Path(name).read_text() if "csv" in name else hybridsim("export", name).out
    outcome = hybridsim("run", name, "--out", "-")
    assert "from hybridsim 0.3.0" in outcome.err
    assert outcome.out.splitlines()[:2] == then.splitlines()[:2]
    assert len(outcome.out.splitlines()) == len(then.splitlines())


def test_its_config_and_its_table_are_read(hybridsim):
    config = hybridcli.simulate("model.xml", config="protocol.yaml", on_notice=len)
    with hybridcli.open_results("protocol.h5") as then:
        assert config.variables == then.variables
        assert config.settings.event == then.settings.event
        assert config.parameters.keys() == then.parameters.keys()
    with hybridcli.open_results("table.h5") as then:
        assert hybridcli.Settings(parameters="cells.csv").parameters == then.settings.parameters


def test_its_stopped_runs_stay_stopped():
    with hybridcli.open_results("protocol.h5") as then:
        later = hybridcli.simulate(then, start_from=then, t_end=4, on_notice=len)
        stopped = ~np.isnan(then.stop_time)
        assert stopped.any()
        assert (later.stop_time[stopped] == then.stop_time[stopped]).all()


def test_the_killed_job_carries_on(hybridsim, folder):
    done = saved_runs(folder / "unfinished.h5")
    earlier = np.frombuffer(Path("unfinished.h5.partial.per_run").read_bytes())[:done]
    notice = f"the first {done:,} runs are from hybridsim 0.3.0, and {__version__} carries on"
    assert notice in hybridsim(*KILLED).err
    with hybridcli.open_results("unfinished.h5") as results:
        times, final = results.stop_time, results["S1"][:, -1]
    np.testing.assert_array_equal(times[:done], earlier)
    assert 0 < done < len(times) == 20000
    assert ((final == 1500) == ~np.isnan(times)).all()
    before, after = (np.nan_to_num(part, nan=15) for part in np.split(times, [done]))
    error = np.hypot(*(part.std() / np.sqrt(len(part)) for part in (before, after)))
    assert abs(before.mean() - after.mean()) < 4 * error
