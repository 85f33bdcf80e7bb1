"""What format version 2 adds to the HDF5 file: values and records by run, and every firing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hybridcli.model.block import FIRING_COLUMNS, RECORDS
from hybridcli.results.contents.batch import Batch
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.workspace import Workspace
from hybridcli.results.formats.hdf5_axes import add_axis, add_dimension, as_strings, attach

FIRING_KINDS = {"point": "<i4", "run": "<i8", "time": "<f8", "reaction": "<i4"}
_KINDS = {"point": "<i4", "run": "<i8", "source": "<i4"}
_ROW_NAMES = {"divisions": "division", "pending": "pending"}
_VALUES_AT_ONCE = 2**20
_FEWEST_PACKED = 2**12  # rows, most of whose columns hardly vary


def add_batch(workspace: Workspace, batch: Batch) -> None:
    if batch.per_run.size:
        workspace.append("per_run", np.ascontiguousarray(batch.per_run, "<f8"))
    for part, rows in {"firings": batch.firings, **batch.records}.items():
        if rows.size:
            points = np.full((len(rows), 1), batch.point)
            workspace.append(part, np.hstack([points, rows]).astype("<f8", copy=False))


def dataset_names(table: str) -> dict[str, str]:
    """Of one of `RECORDS`, by column."""
    return {column: f"{_ROW_NAMES[table]}_{column}" for column in ("point", *RECORDS[table])}


def write_records(group: Any, table: str, workspace: Workspace) -> None:
    names = dataset_names(table)
    count = workspace.lengths().get(table, 0) // (8 * len(names))
    axis = add_dimension(group, _ROW_NAMES[table], count)
    packing = {"compression": "gzip", "compression_opts": 1} if count > _FEWEST_PACKED else {}
    columns = [
        group.create_dataset(name, (count,), _KINDS.get(column, "<f8"), **packing)
        for column, name in names.items()
    ]
    for rows, place in _stored_rows(workspace, table, len(names)):
        for j, column in enumerate(columns):
            column[place] = rows[:, j].astype(column.dtype)
    for column in columns:
        attach(column, [axis])


def _stored_rows(workspace: Workspace, part: str, width: int) -> Iterator[tuple[Array, slice]]:
    start = 0
    for piece in workspace.pieces(part, 8 * width * (1 + _VALUES_AT_ONCE // width)):
        rows = np.frombuffer(piece, "<f8").reshape(-1, width)
        yield rows, slice(start, start := start + len(rows))


def write_per_run(file: Any, axes: list[Any], provenance: Provenance, workspace: Workspace) -> None:
    """`axes` are those of the scan and of the runs."""
    shape, varied, width = tuple(map(len, axes)), provenance.varied, len(provenance.per_run)
    targets: list[tuple[Any, slice | int]] = []
    if varied:
        values = file.create_dataset("parameters", (*shape, len(varied)), "<f8")
        attach(values, [*axes, add_axis(file, "parameter", as_strings(varied))])
        targets.append((values, slice(len(varied))))
    if provenance.settings.stop:
        targets.append((file.create_dataset("stop_time", shape, "<f8"), -1))
        attach(targets[-1][0], axes)
    pieces = workspace.pieces("per_run", 8 * width * shape[-1])
    for index, piece in zip(np.ndindex(shape[:-1]), pieces, strict=True):
        for dataset, columns in targets:
            dataset[index] = np.frombuffer(piece, "<f8").reshape(-1, width)[:, columns]


def write_firings(group: Any, variable: Any, workspace: Workspace) -> None:
    first_value = 1 + len(FIRING_COLUMNS)
    width = first_value + len(variable)
    count = workspace.lengths().get("firings", 0) // (8 * width)
    axis = add_dimension(group, "firing", count)
    columns = [
        group.create_dataset(f"firing_{x}", (count,), kind) for x, kind in FIRING_KINDS.items()
    ]
    values = group.create_dataset("firing_values", (count, len(variable)), "<f8")
    for rows, place in _stored_rows(workspace, "firings", width):
        for j, column in enumerate(columns):
            column[place] = rows[:, j].astype(column.dtype)
        values[place] = rows[:, first_value:]
    for column in columns:
        attach(column, [axis])
    attach(values, [axis, variable])
