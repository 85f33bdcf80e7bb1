"""What a finished file says of itself, in either format."""

import csv
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from hybridcli.errors import InputError
from hybridcli.model.block import RunFailure
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.failures import FailureList
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.contents.violations import Violation
from hybridcli.results.files.kinds import companions_of
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.results.stored.hdf5 import is_result_file, open_results


def is_output(path: str | os.PathLike[str]) -> bool:
    """Whether it is HDF5 or CSV, and so not a model."""
    return is_result_file(path) or os.fspath(path).lower().endswith((".csv", ".csv.gz"))


def open_finished(path: str | os.PathLike[str]) -> StoredEnsemble:
    """For CSV, results that have their provenance but no data."""
    if is_result_file(path):
        return open_results(path)
    beside = companions_of(Path(path))["provenance"]
    try:
        stored = json.loads(beside.read_bytes())
        provenance = Provenance.from_dict(stored, beside)
        notices, work = tuple(stored["notices"]), Work.from_stored(stored)
        failed = int(stored.get("failed_runs", 0))
        violations = tuple(Violation(**each) for each in stored.get("violations", ()))
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: how it was made is unknown, since {beside.name} is missing or damaged"
        ) from None
    points = range(provenance.settings.scan_size)
    log = _CsvFailures(companions_of(Path(path))["failures"].absolute(), provenance, failed)
    per_run = _CsvPerRun(companions_of(Path(path))["per_run"].absolute(), provenance)
    origin = os.fspath(path)
    return StoredEnsemble(
        provenance, notices, work, origin, None, points, None, failed, log, violations, per_run
    )


class _CsvPerRun:
    """The `PerRunStore` beside a CSV file, read when it is first needed."""

    def __init__(self, path: Path, provenance: Provenance) -> None:
        self._path, self._provenance = path, provenance

    def per_run(self, point: int) -> Array:
        return np.asarray(self._table[point])

    @cached_property
    def _table(self) -> Array:
        settings = self._provenance.settings
        shape = settings.scan_size, len(settings.own_runs), len(self._provenance.per_run)
        try:
            table = np.loadtxt(self._path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8")
            return table[:, len(settings.scan) + 1 :].reshape(shape)
        except (OSError, ValueError):
            raise InputError(
                f"{self._path} is missing or damaged; it had each run's values"
            ) from None


class _CsvFailures:
    """The `FailureLog` beside a CSV file, read when it is first needed."""

    def __init__(self, path: Path, provenance: Provenance, count: int) -> None:
        self._path, self._axes, self._count = path, provenance.settings.scan.values(), count

    def position(self, point: int, run: int) -> int:
        return self._list.position(point, run)

    def read(self, start: int, stop: int) -> Sequence[RunFailure]:
        return self._list.read(start, stop)

    @cached_property
    def _list(self) -> FailureList:
        failures = FailureList()
        axes = [{value: index for index, value in enumerate(axis)} for axis in self._axes]
        with suppress(OSError, ValueError, KeyError, csv.Error):
            with self._path.open(encoding="utf-8", newline="") as file:
                rows = list(csv.reader(file))[1:]
            for *scanned, run, time, cause in rows:
                point = 0
                for axis, value in zip(axes, scanned, strict=True):
                    point = point * len(axis) + axis[float(value)]
                failures.extend(point, [RunFailure(int(run), float(time), cause)])
            if len(rows) == self._count:
                return failures
        raise InputError(f"{self._path} is missing or damaged; it listed the failed runs")
