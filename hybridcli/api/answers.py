"""What the functions that answer one question share: their notices, and writing the answer."""

import gzip
import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from hybridcli.results.files.destination import check_destination
from hybridcli.results.files.durability import write_whole
from hybridcli.results.files.kinds import STDOUT, kind_of
from hybridcli.results.files.workspace import writing
from hybridcli.results.formats.csv_writer import to_stdout


class Notices:
    """Call it with a text. It passes each on once, or logs it, and keeps them all."""

    def __init__(self, on_notice: Callable[[str], None] | None) -> None:
        self._pass_on = on_notice or logging.getLogger("hybridcli").warning
        self.texts: tuple[str, ...] = ()

    def __call__(self, text: str) -> None:
        if text not in self.texts:
            self.texts += (text,)
            self._pass_on(text)


def check_output(out: str | Path, force: bool) -> None:
    if str(out) != STDOUT:
        kind_of(out)
        check_destination(Path(out).expanduser(), may_replace=force)


def save_answer(
    path: str | os.PathLike[str],
    force: bool,
    as_hdf5: Callable[[], bytes],
    as_csv: Callable[[], Iterable[bytes]],
) -> None:
    """In the format that the name asks for. The file appears whole or not at all."""
    check_output(out := Path(path).expanduser(), force)
    if str(out) == STDOUT:
        to_stdout(as_csv())
        return
    data = as_hdf5() if (kind := kind_of(out)) == "hdf5" else b"".join(as_csv())
    with writing(out):
        write_whole(out, gzip.compress(data, mtime=0) if kind == "csv.gz" else data)
