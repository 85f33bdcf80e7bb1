"""Exact distributions as CSV and as HDF5. docs/formats.md describes both."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hybridcli.results.contents.laws import STOP_TIME, Law, Laws
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.formats.csv_text import number_rows
from hybridcli.results.formats.hdf5_axes import add_axis, attach
from hybridcli.results.formats.hdf5_layout import write_origin

CONTENT = "distributions"  # the attribute `content` of the file, which an ensemble lacks
_COLUMNS = ("time", "variable", "value", "probability")
_DATASETS = ("lost", "integration_error", "stopped", "laws", "joint", "provenance")


def laws_as_csv(
    provenance: Provenance, points: Sequence[Laws], joint: Sequence[str]
) -> Iterator[bytes]:
    """The joint law if there is one, or else that of each variable and of the stop time."""
    columns = ("time", *joint, "probability") if joint else _COLUMNS
    yield ",".join([*provenance.scan_labels(columns), *columns]).encode() + b"\n"
    for index, laws in enumerate(points):
        scanned = list(provenance.settings.scan_point(index).values())
        for time, law in laws.joint.items():
            leading = np.tile([*scanned, time], (len(law.first), 1))
            yield from number_rows(np.column_stack([leading, *law]))
        for time, name, each in () if joint else _marginals(laws):
            (leading_text,) = number_rows(np.array([[*scanned, time]]))
            prefix = leading_text.rstrip() + f",{name},".encode()
            for rows in number_rows(np.column_stack(each)):
                yield b"".join(prefix + row for row in rows.splitlines(keepends=True))


def _marginals(laws: Laws) -> Iterator[tuple[float, str, Law]]:
    for j, time in enumerate(laws.times):
        for name, by_time in laws.marginals.items():
            yield time, name, by_time[j]
    if laws.stopped is not None and np.isfinite(laws.times[-1]):
        yield laws.times[-1], STOP_TIME, laws.stop_time()


def laws_as_hdf5(
    provenance: Provenance, points: Sequence[Laws], joint: Sequence[str], notices: Sequence[str]
) -> bytes:
    import h5py

    image, first, settings = io.BytesIO(), points[0], provenance.settings
    with h5py.File(image, "w", track_order=True) as file:
        labels = provenance.scan_labels((*_COLUMNS, *_DATASETS))
        scan = [add_axis(file, *each) for each in zip(labels, settings.scan.values(), strict=True)]
        time = add_axis(file, "time", first.times)
        for name in ("lost", "integration_error", "stopped")[: 2 + (first.stopped is not None)]:
            _add_array(
                file, name, np.array([getattr(each, name) for each in points]), [*scan, time]
            )
        for name in first.marginals:
            group = file.create_group(f"laws/{name}")
            laws = [law for each in points for law in each.marginals[name]]
            _add_laws(group, laws, ["value"], [*scan, time])
        if joint:
            group = file.create_group("joint")
            axes = [*scan, add_axis(group, "joint_time", list(first.joint))]
            _add_laws(group, [law for each in points for law in each.joint.values()], joint, axes)
        file.attrs["content"] = CONTENT
        write_origin(file, provenance, notices)
    return image.getvalue()


def _add_array(group: Any, name: str, values: Any, axes: list[Any]) -> None:
    attach(group.create_dataset(name, data=values.reshape([len(axis) for axis in axes])), axes)


def _add_laws(group: Any, laws: Sequence[Any], names: Sequence[str], leading: list[Any]) -> None:
    """Each law is a column of values for each name, and then its probabilities."""
    values = [np.unique(np.concatenate([law[n] for law in laws])) for n in range(len(names))]
    axes = [*leading, *(add_axis(group, *each) for each in zip(names, values, strict=True))]
    shape = tuple(map(len, axes))
    dataset = group.create_dataset("probability", shape, "<f8", compression="gzip")
    for index, law in zip(np.ndindex(shape[: len(leading)]), laws, strict=True):
        table = np.zeros(shape[len(leading) :])
        table[*map(np.searchsorted, values, law)] = law[-1]
        dataset[index] = table
    attach(dataset, axes)
