"""Axes of HDF5 arrays, in the form that netCDF-4 knows."""

from typing import Any

import numpy as np

_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


def as_strings(texts: Any) -> Any:
    import h5py

    return np.array(texts, h5py.string_dtype())


def add_axis(group: Any, name: str, values: Any) -> Any:
    axis = group.create_dataset(name, data=values)
    axis.make_scale(name)
    return axis


def add_dimension(group: Any, name: str, count: int) -> Any:
    axis = group.create_dataset(name, (count,), "f4")
    axis.make_scale(f"{_ONLY_A_DIMENSION}{count:10}")
    return axis


def attach(dataset: Any, axes: list[Any]) -> None:
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(axis)
