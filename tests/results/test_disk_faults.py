"""Disks that lose what was not synced, and file systems without locks."""

import errno
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import hybridcli
from hybridcli.errors import InputError, OutputError
from hybridcli.results.files import workspace
from hybridcli.results.recording import checkpoint
from hybridcli.results.recording.recorder import Recorder
from tests.jobs import (
    MODEL,
    command,
    contents,
    flags,
    interrupt,
    names_in,
    saved_runs,
    simulate,
    stored,
    wait_until,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")

EXACT = {"method": "ssa", "jobs": 1}


class Disk:
    """As on Linux, an fsync that fails loses the unsynced bytes, and the next one succeeds."""

    def __init__(self, monkeypatch, data):
        self.is_armed = self.has_failed = False
        self._data, self._durable = data, data.stat().st_size if data.exists() else 0
        monkeypatch.setattr(os, "fsync", self._fsync)

    def lose_unsynced(self):
        with self._data.open("r+b") as file:
            file.seek(self._durable)
            file.write(bytes(self._data.stat().st_size - self._durable))
        self.is_armed, self.has_failed = False, True

    def _fsync(self, descriptor):
        if self._data.exists() and os.path.samestat(os.fstat(descriptor), self._data.stat()):
            if self.is_armed:
                self.lose_unsynced()
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            self._durable = self._data.stat().st_size


def read(path):
    return stored(path) if path.suffix == ".h5" else path.read_bytes()


@pytest.mark.parametrize("name", ["a.h5", "a.csv"])
@pytest.mark.parametrize("moment", ["checkpoint", "interruption", "end", "write"])
def test_bytes_that_the_disk_lost_are_simulated_again(folder, monkeypatch, name, moment):
    out, whole = folder / name, folder / f"whole.{name}"
    simulate(out=whole, **EXACT).close()
    interrupt(out=out, share=0.05, **EXACT)
    durable, add = saved_runs(out), Recorder.add
    with monkeypatch.context() as patch:
        disk = Disk(patch, folder / f"{name}.partial")
        disk.is_armed = moment != "write"
        patch.setattr(checkpoint, "SECONDS_BETWEEN", 0.01 if moment == "checkpoint" else 1000)

        def report_late(*_):
            disk.lose_unsynced()
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

        def add_then_fail(recorder, batch):
            add(recorder, batch)
            if moment == "checkpoint":
                wait_until(lambda: disk.has_failed)
            elif moment == "interruption":
                raise KeyboardInterrupt
            elif moment == "write":
                patch.setattr(workspace, "write_all", report_late)

        patch.setattr(Recorder, "add", add_then_fail)
        with pytest.raises((OutputError, KeyboardInterrupt)):
            simulate(out=out, resume=True, **EXACT)
    assert not out.exists()
    assert saved_runs(out) == durable > 0
    simulate(out=out, resume=True, **EXACT).close()
    assert read(out) == read(whole)


COMMANDS = {
    "b.h5": ("run", MODEL, *flags(**EXACT)),
    "b.csv": ("run", MODEL, *flags()),
    "exported.csv.gz": ("export", "a.h5"),
    "summary.csv": ("summary", "a.h5"),
    "merged.csv": ("merge", "a.h5"),
    "figure.svg": ("plot", "a.h5", "--at", 10),
}


@pytest.mark.parametrize("out", COMMANDS)
def test_a_file_is_on_the_disk_before_it_has_its_name(hybridsim, folder, monkeypatch, out):
    simulate(out="a.h5").close()
    synced, named, replace = {}, {}, Path.replace

    def fsync(descriptor):
        found = os.fstat(descriptor)
        if stat.S_ISDIR(found.st_mode):
            synced["names"] = set(names_in(folder))
        else:
            synced[found.st_ino] = found.st_size

    def rename(source, target):
        named[target.name] = synced.pop(source.stat().st_ino, None) == source.stat().st_size
        return replace(source, target)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(Path, "replace", rename)
    hybridsim(*COMMANDS[out], "--out", out)
    for name in set(names_in(folder)) - {"a.h5"}:
        assert named.get(name)
        assert name in synced["names"]


def failing_with(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("out", COMMANDS)
def test_a_failed_fsync_leaves_the_earlier_file(hybridsim, folder, monkeypatch, out):
    simulate(out="a.h5").close()
    (folder / out).write_text("earlier")
    monkeypatch.setattr(os, "fsync", failing_with(errno.EIO))
    assert "cannot write" in hybridsim(*COMMANDS[out], "--out", out, "--force", code=3).err
    assert names_in(folder) == ["a.h5", out]
    assert (folder / out).read_bytes() == b"earlier"


def test_a_file_system_without_fsync_is_used_all_the_same(folder, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing_with(errno.EINVAL))
    interrupt(out="a.h5", **EXACT)
    assert saved_runs(folder / "a.h5")
    simulate(out="a.h5", resume=True, **EXACT).close()
    assert stored("a.h5") == contents(simulate(**EXACT))


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="preloads C code")
@pytest.mark.parametrize(
    ("number", "insisting"), [(errno.ENOLCK, ""), (errno.ENOTSUP, "TRUE"), (524, "BEST_EFFORT")]
)
def test_results_are_read_where_flock_fails(folder, number, insisting):
    source = f"#include <errno.h>\nint flock(int file, int how) {{ errno = {number}; return -1; }}"
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", "no_locks.so"]
    subprocess.run(build, input=source, text=True, check=True)
    variables = {"LD_PRELOAD": str(folder / "no_locks.so"), "HDF5_USE_FILE_LOCKING": insisting}
    job = command("run", MODEL, *flags(out="a.h5", resume=True, **EXACT))
    left_open = "import hybridcli; a = hybridcli.open_results('a.h5'); print(a.mean[0, 0])"
    for line, words in [
        (job, "has no locks"),
        (job, "already finished"),
        ([sys.executable, "-c", left_open], "2000.0"),
    ]:
        done = subprocess.run(
            line, env=os.environ | variables, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        assert words in done.stderr + done.stdout


def test_a_result_that_is_open_without_a_lock_is_not_called_damaged(folder):
    simulate(out="a.h5", **EXACT).close()
    with h5py.File("a.h5", locking=False):
        assert stored("a.h5") == contents(simulate(**EXACT))


def test_a_result_that_cannot_be_read_just_now_is_not_replaced(folder, monkeypatch):
    simulate(out="a.h5", **EXACT).close()
    monkeypatch.setattr(h5py, "File", lambda *_, **__: failing_with(errno.ESTALE)())
    with pytest.raises(InputError, match=r"cannot read it: Stale.*try again"):
        hybridcli.open_results("a.h5")
    with pytest.raises(InputError, match="cannot read it"):
        simulate(out="a.h5", resume=True, force=True, **EXACT)
