"""The results that users hold."""

import logging
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridcli.api.notebook import data_frame, dataset, results_html
from hybridcli.plots import plot_with
from hybridcli.results.contents.failures import bias_warning
from hybridcli.results.stored import hdf5
from hybridcli.results.stored.ensemble import StoredEnsemble

if TYPE_CHECKING:
    import pandas
    import xarray

    from hybridcli.plots import Figure
    from hybridcli.statistics.intervals import Estimate
    from hybridcli.statistics.oscillations import Autocorrelation, Periods, Spectrum
    from hybridcli.statistics.survival import Survival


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

    def statistic(
        self, of: str, times: Sequence[float] | None = None, runs: Sequence[int] | None = None
    ) -> "Estimate":
        """Such as `fano(P)` or `mean(X >= 30)`, as `hybridsim summary --of` gives it.

        Its `value`, `standard_error`, and the `low` and `high` of its 95% interval are by [time].
        """
        from hybridcli.statistics.intervals import Estimate
        from hybridcli.statistics.stored import StoredStatistics

        asked = StoredStatistics(self, [of], times, runs, "statistic")
        by_field = np.stack([tables[0] for tables in asked.by_point()], axis=1)
        notices = list(asked.notices)
        if failed := self.count_failures(runs):
            total = len(self.runs if runs is None else runs) * self.settings.scan_size
            notices.append(bias_warning(failed, total))
        for notice in notices:
            logging.getLogger("hybridcli").warning(notice)
        return Estimate(*map(self._by_scan, by_field))

    def survival(
        self, times: Sequence[float] | None = None, runs: Sequence[int] | None = None
    ) -> "Survival":
        """The Kaplan-Meier curve of the stop times, as `hybridsim summary --survival` gives it.

        It has `time`, `at_risk`, `survival`, `standard_error`, `low` and `high`, at each stop time
        or at any `times`. Of a scan, take one of the `scan_points()`.
        """
        from hybridcli.statistics.survival import survival_of

        return survival_of(self, times, runs)

    def periods(
        self,
        select: Sequence[str] | None = None,
        burn_in: float = 0.0,
        runs: Sequence[int] | None = None,
    ) -> dict[str, "Periods"]:
        """By variable: the `mean`, the `cv` and the histogram of the lengths of its cycles."""
        from hybridcli.statistics.oscillations import periods

        return periods(self, select, burn_in=burn_in, runs=runs)

    def spectrum(
        self,
        select: Sequence[str] | None = None,
        burn_in: float = 0.0,
        runs: Sequence[int] | None = None,
    ) -> dict[str, "Spectrum"]:
        """By variable: the one-sided power spectral density, by `frequency`."""
        from hybridcli.statistics.oscillations import spectrum

        return spectrum(self, select, burn_in=burn_in, runs=runs)

    def autocorrelation(
        self,
        select: Sequence[str] | None = None,
        burn_in: float = 0.0,
        runs: Sequence[int] | None = None,
    ) -> dict[str, "Autocorrelation"]:
        """By variable: its correlation with itself, by `lag`."""
        from hybridcli.statistics.oscillations import autocorrelation

        return autocorrelation(self, select, burn_in=burn_in, runs=runs)

    def plot(self, path: str | os.PathLike[str] | None = None, **choices: Any) -> "Figure":
        """A Matplotlib figure, also written to `path` if that is given.

        `choices` are the flags of `hybridsim plot`: `kind`, `select`, `run`, `runs`, `at`, `ode`,
        `scale`, `log_time`, `timeline`, `title`, `size` in inches, `window` and `burn_in`.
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
