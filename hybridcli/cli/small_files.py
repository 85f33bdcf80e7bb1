"""Names for a figure or a config, checked before the work that fills them."""

import os
from itertools import count
from pathlib import Path

from hybridcli.errors import InputError


def free_name(stem: str, suffix: str) -> Path:
    """In the current folder, with a number if the plain name is taken."""
    names = (Path(f"{stem}-{n}{suffix}" if n > 1 else stem + suffix) for n in count(1))
    return next(name for name in names if not name.exists())


def check_new_file(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another --out, or add --force to replace it")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written; choose another folder")
