"""Getting bytes and names onto the disk, so that they outlive a crash of the machine."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# How a file system says that it has no such operation. 524 is Linux's internal ENOTSUPP.
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)


def fsync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_folder(folder: Path) -> None:
    """A new or changed name is durable only once its folder is."""
    with suppress(PermissionError):  # Windows opens no folder, and others may be write-only
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def synced_file(path: Path) -> Iterator[BinaryIO]:
    """A new file, which is on the disk when the block ends without an error."""
    with path.open("wb") as file:
        yield file
        file.flush()
        fsync(file.fileno())


def write_whole(path: Path, data: bytes) -> None:
    """For a small file: a failure leaves the earlier one of that name as it was."""
    target = path.resolve()
    if (path.exists() and not path.is_file()) or not os.access(target.parent, os.W_OK):
        path.write_bytes(data)  # a pipe or a device, or there is no place for a second file
        return
    unfinished = target.with_name(f".hybridsim-{os.urandom(6).hex()}.partial")
    try:
        with synced_file(unfinished) as file:
            file.write(data)
        with suppress(OSError):
            shutil.copymode(target, unfinished)
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)
    sync_folder(target.parent)
