"""A table of named columns, such as that of `sensitivity`, as CSV and as HDF5."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.formats.hdf5_axes import add_dimension, as_strings, attach
from hybridcli.results.formats.hdf5_layout import write_origin

Columns = Mapping[str, Sequence[Any]]  # each of text, of truth values or of numbers


def rows_as_csv(columns: Columns) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [list(columns), *zip(*columns.values(), strict=True)]
    )
    return text.getvalue().encode()


def rows_as_hdf5(
    columns: Columns,
    content: str,
    provenance: Provenance,
    notices: Sequence[str],
    more: Mapping[str, Any] = {},
) -> bytes:
    """Each column is a dataset along the dimension `row`. `more` goes with the provenance."""
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        rows = add_dimension(file, "row", len(next(iter(columns.values()))))
        for name, column in columns.items():
            data = as_strings(column) if isinstance(column[0], str) else column
            attach(file.create_dataset(name, data=data), [rows])
        file.attrs["content"] = content
        origin = write_origin(file, provenance, notices)
        origin.update({key: json.dumps(value) for key, value in more.items()})
    return image.getvalue()
