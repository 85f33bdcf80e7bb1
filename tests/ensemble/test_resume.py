import gzip
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from hybridcli import HybridsimError, InputError
from hybridcli.results.files import workspace
from hybridcli.results.files.workspace import Workspace
from hybridcli.results.formats import hdf5_writer
from tests.jobs import MODEL, SCAN, contents, flags, interrupt, names_in, simulate, stored

KINDS = [
    {"out": "a.h5"},
    {"out": "a.h5", "compress": True, "scan": SCAN},
    {"out": "a.h5", "summary": True, "scan": SCAN},
    {"out": "a.csv"},
    {"out": "a.csv.gz", "scan": SCAN},
    {"out": "a.csv", "summary": True},
]


def read(path):
    if path.suffix == ".h5":
        return stored(path)
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def outputs_in(folder):
    return {path.name: read(path) for path in folder.iterdir() if ".partial" not in path.name}


def uninterrupted(folder, kind):
    (folder / "whole").mkdir()
    simulate(**kind | {"out": folder / "whole" / kind["out"]}).close()
    return outputs_in(folder / "whole")


def copies_at_each_change(source, monkeypatch):
    """What a kill would leave in `source`, before each write, rename and removal."""
    copies = []

    def copying_first(function):
        def copy_then_call(*arguments, **options):
            copies.append(shutil.copytree(source, source.with_name(f"copy {len(copies)}")))
            return function(*arguments, **options)

        return copy_then_call

    monkeypatch.setattr("hybridcli.results.recording.checkpoint.SECONDS_BETWEEN", 1000)
    for owner, name in [
        (workspace, "write_all"),
        (hdf5_writer, "write_all"),
        (Path, "replace"),
        (Path, "unlink"),
    ]:
        monkeypatch.setattr(owner, name, copying_first(getattr(owner, name)))
    return copies


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_kill_between_any_two_changes_is_resumed_to_the_same_result(folder, kind):
    kind = kind | {"runs": 40, "timelines": 3}
    expected, name = uninterrupted(folder, kind), kind.pop("out")
    (source := folder / "job").mkdir()
    interrupt(out=source / name, **kind)
    assert not outputs_in(source)
    with pytest.MonkeyPatch.context() as patch:
        copies = copies_at_each_change(source, patch)
        simulate(out=source / name, resume=True, **kind).close()
    assert names_in(source) == sorted(expected)
    # Those at the end are the delicate ones: the metadata, the renaming and the tidying up.
    for copy in [source, *copies[:-14:6], *copies[-14:-6], copies[-1]]:
        if (copy / name).exists():
            assert outputs_in(copy) == expected
        simulate(out=copy / name, resume=True, **kind).close()
        assert names_in(copy) == sorted(expected)
        assert outputs_in(copy) == expected


def test_resuming_repeats_no_finished_run_and_adopts_the_drawn_seed(folder):
    interrupt(out="a.h5", seed=None)
    seen = []
    with simulate(out="a.h5", seed=None, resume=True, on_progress=lambda n, _: seen.append(n)) as a:
        assert 60 <= min(seen) < 200
        assert contents(a) == contents(simulate(seed=a.settings.seed))


@pytest.mark.parametrize("out", [None, "a.h5", "a.csv"])
def test_one_command_line_starts_and_then_does_nothing(hybridsim, folder, out):
    line = ("run", MODEL, *flags(out=out, resume=True, seed=None))
    hybridsim(*line)
    before = {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}
    assert "already finished" in hybridsim(*line).err
    assert {p: (p.stat().st_mtime_ns, p.read_bytes()) for p in folder.iterdir()} == before


def test_a_job_without_a_name_finds_its_own_unfinished_file(hybridsim, folder):
    hybridsim("run", MODEL, *flags(seed=1))
    interrupt(out=True)
    assert "resuming conversion-2.h5" in hybridsim("run", MODEL, *flags(resume=True)).err
    assert names_in(folder) == ["conversion-2.h5", "conversion.h5"]


@pytest.mark.parametrize("is_finished", [False, True])
@pytest.mark.parametrize("change", [{"eps": 0.2}, {"seed": 8}, {"runs": 300}, {"select": "X"}])
def test_changed_settings_are_refused_and_nothing_is_lost(hybridsim, is_finished, change):
    simulate(out="a.h5").close() if is_finished else interrupt(out="a.h5")
    err = hybridsim("run", MODEL, *flags(out="a.h5", resume=True, **change), code=2).err
    assert f"differ in --{next(iter(change))}" in err
    hybridsim("run", MODEL, *flags(out="a.h5", resume=True, jobs=1, quiet=True))
    assert stored("a.h5") == contents(simulate())


def test_unfinished_work_is_dropped_only_by_force(hybridsim):
    interrupt(out="a.h5", seed=1)
    assert "--resume" in hybridsim("run", MODEL, *flags(out="a.h5"), code=2).err
    hybridsim("run", MODEL, *flags(out="a.h5", force=True))
    assert stored("a.h5") == contents(simulate())


def test_a_forced_job_leaves_the_old_file_until_it_is_done(folder):
    simulate(out="a.h5", seed=1).close()
    interrupt(out="a.h5", force=True)
    assert stored("a.h5") == contents(simulate(seed=1))
    simulate(out="a.h5", resume=True).close()
    assert stored("a.h5") == contents(simulate())


@pytest.mark.parametrize("part", ["a.h5.partial", "a.h5.partial.checkpoint"])
def test_damaged_work_is_not_resumed(folder, part):
    interrupt(out="a.h5")
    (folder / part).write_bytes((folder / part).read_bytes()[:1000])
    with pytest.raises(InputError, match="start again with --force"):
        simulate(out="a.h5", resume=True)


def test_a_second_writer_is_turned_away(hybridsim, folder):
    with Workspace(folder / "conversion.h5"):
        for insisting in ({}, {"resume": True}, {"force": True}):
            line = flags(out="conversion.h5", **insisting)
            assert "another process" in hybridsim("run", MODEL, *line, code=2).err
        hybridsim("run", MODEL, *flags())
    assert names_in(folder) == ["conversion-2.h5"]


@pytest.mark.parametrize("kind", [{"out": "a.h5"}, {"out": "a.csv"}], ids=str)
def test_an_output_that_cannot_fit_is_refused_at_the_start(folder, kind):
    with pytest.raises(InputError, match=r"needs at least .* free; keep less with --summary"):
        simulate(runs=10**10, points=10**4, on_progress=lambda *_: pytest.fail("it began"), **kind)
    assert not names_in(folder)


def test_text_that_will_not_fit_is_refused_once_its_size_is_known(folder, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**7))
    with pytest.raises(HybridsimError, match="needs about"):
        simulate(out="a.csv", runs=100_000)
    assert not names_in(folder)
