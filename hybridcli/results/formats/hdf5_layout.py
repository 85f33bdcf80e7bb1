"""The HDF5 file, around its main arrays. It is also a netCDF-4 file."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby, islice, repeat
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.block import RECORDS, cut
from hybridcli.results.contents.batch import Tally
from hybridcli.results.contents.failures import Losses, from_lines
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.workspace import Workspace
from hybridcli.results.formats.hdf5_axes import add_axis, add_dimension, as_strings, attach
from hybridcli.results.formats.hdf5_protocols import write_firings, write_per_run, write_records
from hybridcli.settings.releases import stored_form

# The names that a scanned id must leave alone.
RESERVED = (
    *("run", "time", "variable", "trajectories", "mean", "sd"),
    *("partition", "provenance", "reaction", "switch", "failures", "failure"),
    *("stop_time", "parameters", "parameter", "firings", "firing"),
)
SWITCH_RECORD = np.dtype(
    [("point", "<i4"), ("run", "<i8"), ("reaction", "<i4"), ("fast", "i1"), ("time", "<f8")]
)
SWITCH_DATASETS = {name: f"switch_{name}" for name in SWITCH_RECORD.names or ()}  # by field
AVERAGING_DATASETS = SWITCH_DATASETS | {"fast": "switch_averaged"}
FAILURE_COLUMNS = ("point", "run", "time", "cause")
_ITEMS_AT_ONCE = 2**17


def switch_records(point: int, switches: NDArray[np.void]) -> NDArray[np.void]:
    records = np.empty(len(switches), SWITCH_RECORD)
    records["point"], records["reaction"] = point, switches["channel"]
    for name in ("run", "fast", "time"):
        records[name] = switches[name]
    return records


def complete(
    file: Any, arrays: list[Any], provenance: Provenance, tally: Tally, workspace: Workspace
) -> None:
    settings = provenance.settings
    tables = [
        x for x in RECORDS if x in workspace.lengths() or (x == "divisions" and settings.divide)
    ]
    labels = provenance.scan_labels((*RESERVED, *tables))
    scan = [add_axis(file, *each) for each in zip(labels, settings.scan.values(), strict=True)]
    has_runs = provenance.per_run or not settings.summary
    run = [_run_axis(file, settings.own_runs)] if has_runs else []
    time = add_axis(file, "time", settings.output_times)
    variable = add_axis(file, "variable", as_strings(provenance.variables))
    for array in arrays:
        attach(array, [*scan, *([] if settings.summary else run), time, variable])
    if provenance.per_run:
        write_per_run(file, [*scan, *run], provenance, workspace)
    if settings.every_firing:
        write_firings(file.create_group("firings"), variable, workspace)
    for name in tables:
        write_records(file.create_group(name), name, workspace)
    partition = file.create_group("partition")
    reaction = add_axis(partition, "reaction", as_strings(provenance.reactions))
    _write_shares(partition, [*scan, time, reaction], provenance, workspace)
    _write_switches(partition, workspace, "switches", SWITCH_DATASETS)
    if "averaging" in workspace.lengths():
        averaging = partition.create_group("averaging")
        _write_switches(averaging, workspace, "averaging", AVERAGING_DATASETS)
    if tally.failed:
        failures = file.create_group("failures")
        _write_failures(failures, tally.failed, workspace)
        _write_sample_sizes(failures, [*scan, time], provenance, workspace)
    _write_provenance(file, provenance.keeping_going(tally.failed > 0), tally)


def _run_axis(file: Any, runs: range) -> Any:
    axis = file.create_dataset("run", (len(runs),), "<i8")
    for piece in cut(runs, _ITEMS_AT_ONCE):
        axis[piece.start - runs.start : piece.stop - runs.start] = np.arange(
            piece.start, piece.stop
        )
    axis.make_scale("run")
    return axis


def _write_shares(
    group: Any, axes: list[Any], provenance: Provenance, workspace: Workspace
) -> None:
    shape = tuple(map(len, axes))
    ticks = group.create_dataset("fast_ticks", shape, "<i8")
    share = group.create_dataset("fast_share", shape, "<f8")
    runs = len(provenance.settings.own_runs)
    pieces = workspace.pieces("ticks", 8 * math.prod(shape[-2:]))
    by_point = zip(np.ndindex(shape[:-2]), pieces, _losses(provenance, workspace), strict=False)
    for index, piece, losses in by_point:  # none without reactions
        values = np.frombuffer(piece, "<i8").reshape(shape[-2:])
        ticks[index], share[index] = values, losses.fast_share(values, runs)
    attach(ticks, axes)
    attach(share, axes)


def _write_switches(group: Any, workspace: Workspace, part: str, datasets: dict[str, str]) -> None:
    count = workspace.lengths().get(part, 0) // SWITCH_RECORD.itemsize
    axis = add_dimension(group, "switch", count)
    columns = {
        name: group.create_dataset(dataset, (count,), SWITCH_RECORD[name])
        for name, dataset in datasets.items()
    }
    start = 0
    for piece in workspace.pieces(part, _ITEMS_AT_ONCE * SWITCH_RECORD.itemsize):
        records = np.frombuffer(piece, SWITCH_RECORD)
        for name, column in columns.items():
            column[start : start + len(records)] = records[name]
        start += len(records)
    for column in columns.values():
        attach(column, [axis])


def _write_failures(group: Any, count: int, workspace: Workspace) -> None:
    axis = add_dimension(group, "failure", count)
    kinds = zip(FAILURE_COLUMNS, ("<i4", "<i8", "<f8", as_strings([]).dtype), strict=True)
    columns = [group.create_dataset(f"failure_{name}", (count,), kind) for name, kind in kinds]
    entries = from_lines(workspace.lines("failures"))
    for piece in cut(range(count), _ITEMS_AT_ONCE):
        rows = [(point, f.run, f.time, f.cause) for point, f in islice(entries, len(piece))]
        for column, values in zip(columns, zip(*rows, strict=True), strict=True):
            column[piece.start : piece.stop] = np.array(values, column.dtype)
    for column in columns:
        attach(column, [axis])


def _write_sample_sizes(
    group: Any, axes: list[Any], provenance: Provenance, workspace: Workspace
) -> None:
    sizes = group.create_dataset("sample_size", tuple(map(len, axes)), "<i8")
    for index, losses in zip(
        np.ndindex(sizes.shape[:-1]), _losses(provenance, workspace), strict=True
    ):
        sizes[index] = losses.sample_sizes(len(provenance.settings.own_runs))
    attach(sizes, axes)


def _losses(provenance: Provenance, workspace: Workspace) -> Iterator[Losses]:
    """At each point of the scan in turn."""
    settings, done = provenance.settings, 0
    nothing = Losses(settings.output_times, settings.start_time)
    for point, entries in groupby(from_lines(workspace.lines("failures")), itemgetter(0)):
        yield from repeat(nothing, point - done)
        losses, done = Losses(settings.output_times, settings.start_time), point + 1
        losses.add(failure for _, failure in entries)
        yield losses
    yield from repeat(nothing, settings.scan_size - done)


def write_origin(file: Any, provenance: Provenance, notices: Sequence[str]) -> Any:
    """What every file says of its model, settings and release. Returns the group that has most."""
    file.attrs.update(
        format_version=provenance.format_version,
        hybridsim_version=provenance.versions["hybridsim"],
        model_name=provenance.model_name,
        model_sha256=provenance.model_hash,
    )
    group = file.create_group("provenance")
    group["sbml"] = provenance.sbml
    group["settings"] = json.dumps(stored_form(provenance.settings))
    group["versions"] = json.dumps(dict(provenance.versions))
    group["notices"] = json.dumps(list(notices), ensure_ascii=False)
    return group


def _write_provenance(file: Any, provenance: Provenance, tally: Tally) -> None:
    settings, group = provenance.settings, write_origin(file, provenance, tally.all_notices)
    described = {key: repr(table) for key, table in settings.all_tables.items()}
    file.attrs.update(
        seed=np.uint64(settings.seed or 0), settings=json.dumps(stored_form(settings) | described)
    )
    if tally.violations:
        group["violations"] = json.dumps(list(map(asdict, tally.violations)))
    for name, value in tally.work.to_stored().items():
        group[name] = json.dumps(value)
