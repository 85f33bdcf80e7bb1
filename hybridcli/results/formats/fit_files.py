"""A fit as netCDF-4 in ArviZ's layout, with all that it takes to carry it on."""

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hybridcli.errors import InputError
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.formats.hdf5_axes import add_axis, add_dimension, attach
from hybridcli.results.formats.hdf5_layout import write_origin


class FitRecord(NamedTuple):
    """What --resume needs."""

    provenance: Provenance
    question: dict[str, Any]  # the priors, the observations, the data's digest and the likelihood
    state: dict[str, Any]  # the sampler's: arrays, or values that JSON can hold


def fit_as_hdf5(
    record: FitRecord,
    notices: Sequence[str] = (),
    report: Mapping[str, Any] = {},
    groups: Mapping[str, tuple[Sequence[str], Mapping[str, Array]]] = {},
) -> bytes:
    """Each of the `groups` has the names of its axes, and arrays that have those."""
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs["content"] = "fitted parameters"
        for name, (axes, arrays) in groups.items():
            _add_group(file.create_group(name, track_order=True), axes, arrays)
        origin = write_origin(file, record.provenance, notices)
        origin["question"], origin["report"] = json.dumps(record.question), json.dumps(report)
        state = file.create_group("sampler")
        packed = np.frombuffer(_packed(record.state), np.uint8)
        axis = add_dimension(state, "byte", len(packed))
        attach(state.create_dataset("state", data=packed), [axis])
    return image.getvalue()


def _add_group(group: Any, names: Sequence[str], arrays: Mapping[str, Array]) -> None:
    shape = next(iter(arrays.values())).shape
    axes = [add_axis(group, name, np.arange(size)) for name, size in zip(names, shape, strict=True)]
    for name, values in arrays.items():
        name = name.replace("/", "_")
        while name in group:
            name += "_"
        attach(group.create_dataset(name, data=values), axes)


def _packed(state: Mapping[str, Any]) -> bytes:
    arrays: dict[str, Any] = {k: v for k, v in state.items() if isinstance(v, np.ndarray)}
    plain = json.dumps(
        {k: v for k, v in state.items() if k not in arrays}, default=lambda x: x.item()
    )
    np.savez(archive := io.BytesIO(), _plain=np.frombuffer(plain.encode(), np.uint8), **arrays)
    return archive.getvalue()


def read_record(path: Path) -> FitRecord:
    import zipfile

    import h5py

    try:
        with h5py.File(path) as file:
            stored = {name: each.asstr()[()] for name, each in file["provenance"].items()}
            described = {**file.attrs, "sbml": stored["sbml"], "variables": (), "reactions": ()}
            described |= {name: json.loads(stored[name]) for name in ("settings", "versions")}
            state = dict(np.load(io.BytesIO(file["sampler/state"][()].tobytes())))
        plain = json.loads(state.pop("_plain").tobytes())
        question = json.loads(stored["question"])
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        raise InputError(
            f"cannot resume: {path} is damaged, or is not from `fit`; start again with --force"
        ) from None
    return FitRecord(Provenance.from_dict(described, path), question, state | plain)
