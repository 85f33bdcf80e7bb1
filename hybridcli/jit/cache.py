"""Compiled kernels on disk, shared by any number of concurrent jobs without locks.

An entry appears by an atomic rename and starts with its own checksum, so a torn file is a miss.
A cache that cannot be read or written only costs a compilation.
"""

import contextlib
import hashlib
import os
import uuid
from pathlib import Path

_MOST_ENTRIES = 2000  # of about 50 kB each
_SUFFIX = ".kernel"
_DIGEST_BYTES = 32


def _folder() -> Path:
    if chosen := os.environ.get("HYBRIDSIM_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hybridsim"


def _digest(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def read(key: str) -> bytes | None:
    try:
        with (_folder() / (key + _SUFFIX)).open("rb") as file:
            # Another user's file is never run: the folder may be on a shared disk.
            if hasattr(os, "getuid") and os.fstat(file.fileno()).st_uid != os.getuid():
                return None
            digest, code = file.read(_DIGEST_BYTES), file.read()
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder
        return None
    return code if digest == _digest(key, code) else None


def write(key: str, code: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # With the suffix, what a killed job leaves is cleared out like any old entry.
        unfinished = folder / (uuid.uuid4().hex + _SUFFIX)
        try:
            unfinished.write_bytes(_digest(key, code) + code)
            unfinished.replace(folder / (key + _SUFFIX))
        finally:
            unfinished.unlink(missing_ok=True)
        with os.scandir(folder) as listing:  # several times faster than `glob`
            entries = [entry for entry in listing if entry.name.endswith(_SUFFIX)]
        if len(entries) > _MOST_ENTRIES:
            entries.sort(key=lambda entry: entry.stat().st_mtime)
            for entry in entries[: _MOST_ENTRIES // 4]:
                Path(entry).unlink()
