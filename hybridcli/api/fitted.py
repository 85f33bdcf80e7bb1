"""The fit that users hold."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridcli.api.answers import Notices, figure_target, finite_or_none
from hybridcli.errors import InputError
from hybridcli.fitting.data import Array
from hybridcli.fitting.predictive import Prediction
from hybridcli.fitting.problem import Problem
from hybridcli.fitting.report import Estimate, Report
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.destination import check_destination
from hybridcli.results.files.durability import write_whole
from hybridcli.results.files.workspace import writing
from hybridcli.results.formats.csv_text import number_rows
from hybridcli.results.formats.fit_files import FitRecord, fit_as_hdf5

if TYPE_CHECKING:
    from hybridcli.plots import Figure

_ROWS_FOR_RUNS = 1000


def samples_path(out: Path) -> Path:
    return out.with_suffix(".samples.csv")


def check_output(out: Path, force: bool) -> None:
    if out.suffix.lower() not in (".h5", ".hdf5", ".nc"):
        raise InputError(
            f"--out {out}: a fit's name must end in .h5 or .nc; its samples go beside it as CSV"
        )
    for path in (out, samples_path(out)):
        check_destination(path, may_replace=force)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` found. Read its `warnings` before its `parameters`."""

    _record: FitRecord
    _problem: Problem
    _report: Report
    _prediction: Prediction
    _draws: Array  # [chain, draw, id]
    _log_likelihoods: Array  # [chain, draw]
    _facts: dict[str, Any]
    log_likelihood: float  # at the best fit
    log_likelihood_error: float  # its standard error, if it is simulated
    notices: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<Fit of {', '.join(self.parameters)} in {self.provenance.model_name}: "
            f"log-likelihood {self.log_likelihood:.1f}, {len(self.warnings)} warning(s)>"
        )

    @property
    def provenance(self) -> Provenance:
        return self._record.provenance

    @property
    def likelihood(self) -> str:
        """Its name, as `fit` takes it."""
        return str(self._record.question["--likelihood"])

    @property
    def parameters(self) -> dict[str, Estimate]:
        """By id: `best`, `median`, `low`, `high`, `effective_samples`, `r_hat` and `verdict`."""
        return dict(self._report.parameters)

    @property
    def converged(self) -> bool:
        """Whether the chains did, or with `best_only` the search."""
        return self._report.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of convergence, of what the data leave open, and of a model that misses them."""
        return tuple(self._report.warnings)

    @property
    def samples(self) -> dict[str, Array]:
        """By id, the posterior's samples [chain, draw]."""
        return dict(zip(self.parameters, np.moveaxis(self._draws, -1, 0), strict=True))

    def for_runs(self, rows: int = _ROWS_FOR_RUNS) -> dict[str, Array]:
        """Samples in random order, or else the best fit, as the `parameters` of `simulate`.

        The constants that only `observe` knows are left out.
        """
        samples = np.array([[each.best for each in self.parameters.values()]])
        if self._draws.size:
            samples = self._draws.reshape(-1, self._draws.shape[-1])
            samples = np.random.default_rng(0).choice(samples, rows, replace=rows > len(samples))
        columns = zip(self.parameters, samples.T, strict=True)
        return {id: column for id, column in columns if id not in self._problem.of_observations}

    def to_dict(self) -> dict[str, Any]:
        """What --json prints. A number that is not finite is None."""
        prediction = self._prediction
        return {
            "likelihood": self.likelihood,
            "log_likelihood": finite_or_none(self.log_likelihood),
            "log_likelihood_error": finite_or_none(self.log_likelihood_error),
            "parameters": {
                id: {key: finite_or_none(value) for key, value in each._asdict().items()}
                for id, each in self.parameters.items()
            },
            "converged": self.converged,
            "combinations": [each._asdict() for each in self._report.combinations],
            "reproduces_data": prediction.reproduces,
            "predictive_p_value": finite_or_none(prediction.p_value),
            "warnings": list(self.warnings),
            "cells": len(np.unique(self._problem.data.cell)),
            "time_courses": self._problem.data.has_courses,
            "samples": self._log_likelihoods.size,
            "sampling": {key: finite_or_none(value) for key, value in self._facts.items()},
            "seed": self.provenance.settings.seed,
        }

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        on_notice: Callable[[str], None] | None = None,
    ) -> "Figure":
        """The data against the fitted model, and the posterior in pairs. It also goes to `path`."""
        from hybridcli.plots.fits import plot_fit

        target, say = figure_target(path), Notices(on_notice)
        replicates = self._prediction.replicates
        return plot_fit(self._problem, self._report, self._draws, replicates, target, say)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the file that ArviZ opens, and beside it NAME.samples.csv with `for_runs()`."""
        check_output(out := Path(path).expanduser(), force)
        data = self._problem.data
        observed = {"time": data.time, "cell": data.cell * 1.0}
        observed |= zip(data.condition_ids, data.conditions[data.condition].T, strict=True)
        observed |= zip(data.columns, data.readings.T, strict=True)
        groups: dict[str, Any] = {"observed_data": (["row"], observed)}
        if self._draws.size:
            statistics = {"total_log_likelihood": self._log_likelihoods}
            groups["posterior"] = ["chain", "draw"], self.samples
            groups["sample_stats"] = ["chain", "draw"], statistics
        with writing(out):
            if table := self.for_runs():
                rows = number_rows(np.column_stack(list(table.values())))
                write_whole(samples_path(out), f"{','.join(table)}\n".encode() + b"".join(rows))
            else:
                samples_path(out).unlink(missing_ok=True)
            write_whole(out, fit_as_hdf5(self._record, self.notices, self.to_dict(), groups))
