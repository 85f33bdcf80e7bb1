"""The results that users hold."""

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridcli.api.notebook import data_frame, dataset, results_html
from hybridcli.plots import plot_with
from hybridcli.results.stored import hdf5
from hybridcli.results.stored.ensemble import StoredEnsemble

if TYPE_CHECKING:
    import pandas
    import xarray

    from hybridcli.plots import Figure


class Results(StoredEnsemble):
    """An ensemble. Arrays have the axes [run, time, variable], after one for each scanned id.

    A file is read only as far as asked. It stays open until `close`, or the end of a `with`.
    """

    def _repr_html_(self) -> str:
        return results_html(self)

    def to_xarray(self) -> "xarray.Dataset":
        """As `xarray.open_dataset` gives the HDF5 file, in memory."""
        return dataset(self)

    def to_dataframe(
        self,
        select: Sequence[str] | None = None,
        times: Sequence[float] | None = None,
        runs: Sequence[int] | None = None,
    ) -> "pandas.DataFrame":
        """With the rows and columns of the CSV file. Needs pandas."""
        return data_frame(self, select, times, runs)

    def plot(self, path: str | os.PathLike[str] | None = None, **choices: Any) -> "Figure":
        """A Matplotlib figure, also written to `path` if that is given.

        `choices` are the flags of `hybridsim plot`: `kind`, `select`, `run`, `runs`, `at`, `ode`,
        `scale`, `log_time` and `timeline`.
        """
        return plot_with(self, path, choices)

    def save(
        self, path: str | os.PathLike[str], *, force: bool = False, compress: bool = False
    ) -> None:
        """Write the HDF5 or CSV file that simulating with `out=path` would have."""
        from hybridcli.results.stored.saving import save

        save(self, Path(path).expanduser(), force, compress)


def as_results(stored: StoredEnsemble) -> Results:
    return Results(**{each.name: getattr(stored, each.name) for each in fields(stored)})


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open an HDF5 file that hybridsim wrote. Its data are read only when asked for."""
    return as_results(hdf5.open_results(path))
