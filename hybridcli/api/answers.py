"""What the functions that answer one question share: their notices, and writing the answer."""

import gzip
import json
import logging
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridcli.api.notebook import require_pandas
from hybridcli.plots import check_plot_path
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.destination import check_destination
from hybridcli.results.files.durability import write_whole
from hybridcli.results.files.kinds import STDOUT, companions_of, kind_of
from hybridcli.results.files.workspace import writing
from hybridcli.results.formats.csv_writer import to_stdout
from hybridcli.results.formats.row_files import Columns, rows_as_csv, rows_as_hdf5

if TYPE_CHECKING:
    import pandas


class Notices:
    """Call it with texts. It passes each on once, or logs it, and keeps them all."""

    def __init__(self, on_notice: Callable[[str], None] | None) -> None:
        self._pass_on = on_notice or logging.getLogger("hybridcli").warning
        self.texts: tuple[str, ...] = ()

    def __call__(self, *texts: str) -> None:
        for text in texts:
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


def save_table(
    path: str | os.PathLike[str],
    force: bool,
    columns: Columns,
    content: str,
    provenance: Provenance,
    notices: Sequence[str],
    more: Mapping[str, Any] = {},
) -> None:
    """As HDF5, or as CSV with its provenance beside it. `more` is JSON that goes with that."""
    save_answer(
        path,
        force,
        lambda: rows_as_hdf5(columns, content, provenance, notices, more),
        lambda: [rows_as_csv(columns)],
    )
    if str(path) != STDOUT and kind_of(out := Path(path).expanduser()) != "hdf5":
        text = json.dumps({**provenance.to_dict(), "notices": notices, **more}, indent=1)
        with writing(beside := companions_of(out)["provenance"]):
            write_whole(beside, f"{text}\n".encode())


def figure_target(path: str | os.PathLike[str] | None) -> Path | None:
    if path is None:
        return None
    check_plot_path(target := Path(path).expanduser())
    return target


def as_data_frame(columns: Columns) -> "pandas.DataFrame":
    require_pandas()
    import pandas

    return pandas.DataFrame(columns)


def finite_or_none(value: Any) -> Any:
    """For JSON, which has no other numbers."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
