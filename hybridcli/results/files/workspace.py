"""The files of unfinished work, beside the output they will become.

Data only ever go on the end of a file, and a checkpoint records how long each file was. So
whatever a kill leaves half written is beyond the checkpoint, and is cut off on resuming.
"""

import errno
import glob
import os
import shutil
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any, Self

from hybridcli.errors import InputError, OutputError
from hybridcli.results.files.durability import fsync, sync_folder, synced_file
from hybridcli.results.files.kinds import companions_of

DATA = ""  # the part that is renamed to the output
# The parts that may be copied to files beside it.
_COMPANIONS = (
    "timelines",
    "averaging",
    "failures",
    "per_run",
    "firings",
    "divisions",
    "provenance",
)
_PARTS = (DATA, "chunks", "switches", "ticks", "moments", "pending", *_COMPANIONS)
_BUSY = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)


class BusyError(InputError):
    """Another process is writing the output."""


class UnreadableError(InputError):
    """A file that the system will not let us read just now, though it may well be sound."""


def check_is_content_error(path: object, error: Exception) -> None:
    """Before calling a file damaged: the fault may be that of the file system."""
    # A damaged offset makes a seek invalid.
    if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:
        raise UnreadableError(
            f"{path}: cannot read it: {os.strerror(error.errno)}; "
            "check its disk and its permissions, and try again"
        ) from None


def part_path(out: Path, part: str) -> Path:
    return out.with_name(f"{out.name}.partial{'.' if part else ''}{part}")


@contextmanager
def writing(out: object) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "make room" if is_full else "check the folder"
        raise OutputError(f"{out}: cannot write: {error.strerror or error}; {remedy}") from None


def write_all(file: Any, data: Any) -> None:
    view = memoryview(data)
    view = view.cast("B") if view.nbytes else memoryview(b"")
    while view:
        view = view[file.write(view) :]


class Workspace:
    """The unfinished files of one output, held by one process at a time.

    Closing removes them, unless there is a checkpoint.
    """

    def __init__(self, out: Path) -> None:
        self.out = out
        self.checkpoint = part_path(out, "checkpoint")
        self.is_locked = True
        self._files: dict[str, FileIO] = {}
        self._lengths: dict[str, int] = {}
        self._syncing = threading.Lock()
        self._fault: OSError | None = None  # after which unsynced bytes may be lost
        if not out.parent.is_dir():
            raise InputError(f"{out}: there is no folder {out.parent}; create it first")
        if out.is_dir():
            raise InputError(f"{out} is a folder; give --out the name of a file")
        with writing(out):
            self._lock = self._locked(part_path(out, "lock"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(OSError):  # whatever counts has been synced
            self._close_files()
        with suppress(OSError):
            if not self.checkpoint.exists():
                self.clear()
            part_path(self.out, "lock").unlink()
        self._lock.close()

    def clear(self) -> None:
        self._close_files()
        self._lengths.clear()
        for part in ("checkpoint", "next", *_PARTS, *(f"{part}.next" for part in _COMPANIONS)):
            part_path(self.out, part).unlink(missing_ok=True)

    def rewind(self, lengths: Mapping[str, int]) -> None:
        for part in _PARTS:
            path, length = part_path(self.out, part), lengths.get(part, 0)
            if not length:
                path.unlink(missing_ok=True)
            elif not path.exists() or path.stat().st_size < length:
                raise InputError(f"{path} has been cut short or removed; start again with --force")
            else:
                self.file(part).truncate(length)
                self._lengths[part] = length

    def file(self, part: str) -> FileIO:
        if part not in self._files:
            path = part_path(self.out, part)
            self._files[part] = FileIO(path, "r+" if path.exists() else "x+")
        return self._files[part]

    def append(self, part: str, data: Any) -> None:
        file = self.file(part)
        file.seek(self._lengths.get(part, 0))
        try:
            write_all(file, data)
        except OSError as error:
            # NFS reports the loss of earlier bytes on a later write. A size limit acts at once.
            if error.errno != errno.EFBIG:
                self._fault = self._fault or error
            raise
        self._lengths[part] = file.tell()

    def pieces(self, part: str, size: int) -> Iterator[bytes]:
        if self._lengths.get(part):
            with part_path(self.out, part).open("rb") as file:
                yield from iter(lambda: file.read(size), b"")

    def lines(self, part: str) -> Iterator[bytes]:
        if self._lengths.get(part):
            with part_path(self.out, part).open("rb") as file:
                yield from file

    def lengths(self) -> dict[str, int]:
        return dict(self._lengths)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.out.parent).free

    def sync(self) -> None:
        """Put all that was written on the disk. Once this has failed, it always fails.

        The system reports lost bytes only once, so a second fsync would succeed without them.
        """
        with self._syncing:
            try:
                if not self._fault:
                    for file in list(self._files.values()):
                        fsync(file.fileno())
                    sync_folder(self.out.parent)
            except OSError as error:
                self._fault = error
            if self._fault:
                raise self._fault

    def publish(self, companions: Mapping[str, Path], replace: bool) -> None:
        """Give parts their final names, the data last. A companion with no part is removed."""
        self.file(DATA)
        self.sync()
        self._close_files()
        copies = {part: self._copy_of(part) for part in companions if part in self._lengths}
        if self.out.exists() and not replace:
            raise OutputError(f"{self.out} has appeared meanwhile; move it, or add --force")
        if not replace:
            _refuse_shared_companions(self.out, OutputError)
        if companions:  # the old data must never stand beside new companions
            self.out.unlink(missing_ok=True)
            for part, target in companions.items():
                if part in copies:
                    copies[part].replace(target)
                elif replace:
                    target.unlink(missing_ok=True)
            sync_folder(self.out.parent)
        part_path(self.out, DATA).replace(self.out)
        sync_folder(self.out.parent)
        self.clear()

    def _copy_of(self, part: str) -> Path:
        """The part itself must stay, for a job that is killed before the data are renamed."""
        path = part_path(self.out, f"{part}.next")
        with part_path(self.out, part).open("rb") as source, synced_file(path) as copy:
            shutil.copyfileobj(source, copy)
        return path

    def _close_files(self) -> None:
        with self._syncing:
            try:
                while self._files:
                    self._files.popitem()[1].close()
            except OSError as error:
                self._fault = self._fault or error
                raise

    def _locked(self, path: Path) -> FileIO:
        """The system drops the lock when its process dies, so none is ever stale."""
        while True:
            file = FileIO(path, "a")
            try:
                _lock(file)
            except OSError as error:
                if error.errno in _BUSY:
                    file.close()
                    raise BusyError(
                        f"{self.out} is being written by another process; "
                        "wait for it, or choose another --out"
                    ) from None
                self.is_locked = False  # some cluster file systems are mounted without locks
            # The last holder may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    return file
            file.close()


def refuse_existing(workspace: Workspace, force: bool) -> None:
    if workspace.out.exists() and not force:
        raise InputError(
            f"{workspace.out} exists; choose another --out, or replace it with --force"
        )
    if not force:
        _refuse_shared_companions(workspace.out, InputError)
    if workspace.checkpoint.exists() and not force:
        raise InputError(
            f"{workspace.out} has unfinished work; "
            "carry on with `run --resume`, or start again with --force"
        )


def _refuse_shared_companions(out: Path, error: type[Exception]) -> None:
    """Both runs.csv and runs.csv.gz have runs.partitions.csv, which may also be a result itself."""
    if not out.name.lower().endswith((".csv", ".csv.gz")):
        return
    companions = companions_of(out)
    stem = companions.pop("provenance").name[: out.name.lower().rindex(".csv")]
    for path in filter(Path.exists, companions.values()):
        twins = out.parent.glob(f"{glob.escape(stem)}.[cC][sS][vV]*")
        owners = [
            x for x in twins if x.name[len(stem) :].lower() in (".csv", ".csv.gz") and x != out
        ]
        if owners or companions_of(path)["provenance"].exists():
            whose = f"belongs to {owners[0].name}" if owners else "is another result"
            raise error(
                f"{out} would replace {path.name}, which {whose}; choose another --out, or add "
                "--force"
            )


def _lock(file: FileIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
