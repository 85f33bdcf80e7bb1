import hashlib
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import hybridcli
from hybridcli import InputError, Settings
from hybridcli.model.block import SWITCH, Block, cut
from hybridcli.results.contents.batch import Batch
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.workspace import Workspace
from hybridcli.results.recording.recorder import Recorder, fresh_start
from tests.jobs import MODEL, SCAN, contents, flags, simulate, stored

# Written by release 0.1.0. Every later release must read it, so it is never written again.
FORMAT_1 = Path(__file__).with_name("format_1.h5")
KINDS = [{}, {"compress": True}, {"summary": True}, {"scan": SCAN, "compress": True}]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_file_holds_what_memory_holds_and_xarray_opens_it(folder, kind, monkeypatch):
    monkeypatch.setattr("hybridcli.results.stored.hdf5._SWITCHES_PER_PAGE", 51)
    in_memory = simulate(**kind)
    simulate(out="a.h5", **kind).close()
    assert stored("a.h5") == contents(in_memory)
    with xarray.open_dataset("a.h5", engine="h5netcdf") as opened:
        xarray.testing.assert_equal(opened, in_memory.to_xarray())
    with xarray.open_dataset("a.h5", engine="h5netcdf", group="partition") as partition:
        assert partition.fast_share.dims[-2:] == ("time", "reaction")
        assert (partition.fast_share == in_memory.fast_share).all()


def test_the_layout_is_the_documented_one(folder):
    simulate(out="a.h5", seed=2**64 - 1, shard=(1, 2)).close()
    with xarray.open_dataset("a.h5", engine="h5netcdf") as opened:
        assert opened.trajectories.dims == ("run", "time", "variable")
        assert opened.trajectories.dtype == np.float64
        assert opened.run.values.tolist() == list(range(100, 200))
    with h5py.File("a.h5") as file:
        sbml = file["provenance/sbml"][()]
        assert (file.attrs["format_version"], file.attrs["seed"]) == (1, 2**64 - 1)
        assert file.attrs["model_sha256"] == hashlib.sha256(sbml).hexdigest()
        assert json.loads(file.attrs["settings"])["t_end"] == 10
        assert json.loads(file["provenance/versions"][()])["numpy"] == np.__version__


def test_the_share_of_fast_time_is_that_of_the_timelines():
    results = simulate(timelines="all")
    share = np.zeros((11, len(results.reactions)))
    for run in results.runs:
        for reaction, fast, start, end in results.timeline(run):
            overlap = np.diff(results.times.clip(start, end), prepend=start)
            share[:, results.reactions.index(reaction)] += fast * overlap / 200
    assert ((share > 0.1) & (share < 0.9)).any()
    np.testing.assert_allclose(results.fast_share, share, atol=1e-7)


@settings(max_examples=25)
@given(
    shape=st.tuples(*(st.integers(1, most) for most in (3, 40, 3000, 4))),
    block_size=st.integers(1, 40),
    compress=st.booleans(),
)
def test_any_bits_round_trip(tmp_path_factory, shape, block_size, compress):
    points, runs, times, variables = shape
    values = np.random.default_rng(0).integers(0, 2**64, shape, np.uint64).view(float)
    chosen = Settings(runs=runs, seed=1, times=range(times), scan={"time": range(points)})
    provenance = Provenance("µ", "<sbml/>", chosen, tuple("ABCD"[:variables]), ())
    out = tmp_path_factory.mktemp("round_trip") / "a.h5"
    start = fresh_start(provenance, compress, replace=False)
    with Workspace(out) as workspace, Recorder(workspace, start) as recorder:
        for point in range(points):
            for piece in cut(range(runs), block_size):
                nothing = np.empty(0, SWITCH), np.zeros((times, 0), int), *np.zeros((3, 1))
                block = Block(piece, values[point, piece], *nothing)
                recorder.add(Batch.of(block, point, summary=False))
        recorder.finish()
    with hybridcli.open_results(out) as results:
        assert results.provenance == provenance
        assert results.trajectories.tobytes() == values.tobytes()


def test_compression_makes_counts_smaller(folder):
    for name, compress in (("plain.h5", False), ("small.h5", True)):
        simulate(out=name, method="ssa", points=101, compress=compress).close()
    assert (folder / "small.h5").stat().st_size < (folder / "plain.h5").stat().st_size / 2


def test_format_version_1_still_opens():
    with hybridcli.open_results(FORMAT_1) as results:
        assert (results.runs, results.times.tolist()) == (range(3), [0, 5, 10])
        assert (results.settings.seed, results.settings.partition) == (7, "bound")
        assert results["X"][2].tolist() == [2000.0, 111.4714657664299, 4.0]
        assert results.timeline(0)[1] == ("R", True, 0.0617328487099142, 7.199999999999992)
        assert results.fast_share[1, 0] == 0.9864799665908018
        assert hybridcli.simulate(results).trajectories.shape == (3, 3, 2)
    with hybridcli.open_results(FORMAT_1.with_stem("format_1_summary")) as results:
        assert results.scan == {"k": (0.1, 0.2)}
        assert results.mean[:, -1, 0].tolist() == [726.4002278447151, 267.47547620534897]
        assert results.sd[1, -1, 0] == 16.501274603828058


@pytest.mark.parametrize("ending", ["h5", "csv"])
def test_a_result_is_repeated_from_its_provenance(hybridsim, folder, ending):
    shutil.copy(MODEL, "gone.xml")
    hybridsim("run", "gone.xml", *flags(out=f"a.{ending}", seed=None, scan=SCAN, eps=0.2))
    (folder / "gone.xml").unlink()
    hybridsim("run", f"a.{ending}", "--out", f"b.{ending}")
    read = stored if ending == "h5" else Path.read_bytes
    assert read(folder / f"a.{ending}") == read(folder / f"b.{ending}")


def _newer_format(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 3


def _newer_setting(path):
    with h5py.File(path, "a") as file:
        file["provenance/settings"][()] = '{"warp": 9}'


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (_newer_format, "format version 3 is newer.*upgrade"),
        (_newer_setting, "'warp', which is newer.*upgrade"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("run,time\n"), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "not a result of hybridsim"),
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.rename("a.h5.partial"), "not finished.*--resume"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(folder, spoil, cause):
    spoil(Path(shutil.copyfile(FORMAT_1, "a.h5")))
    with pytest.raises(InputError, match=f"a.h5.*{cause}"):
        hybridcli.open_results("a.h5")
