"""Where a figure or a config will go, settled before the work that fills it."""

import os
from itertools import count
from pathlib import Path

from hybridcli.errors import InputError


def check_destination(path: Path, *, may_replace: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not may_replace:
        raise InputError(f"{path} exists; choose another --out, or add --force to replace it")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written; choose another folder")


def free_name(stem: str, suffix: str) -> Path:
    """In the current folder, with a number if the plain name is taken."""
    names = (Path(f"{stem}-{n}{suffix}" if n > 1 else stem + suffix) for n in count(1))
    return next(name for name in names if not name.exists())
