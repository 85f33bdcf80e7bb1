"""Which format a name asks for, and what every format does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Protocol

from hybridcli.errors import InputError
from hybridcli.results.contents.batch import Batch, Tally
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance

STDOUT = "-"
Kind = Literal["hdf5", "csv", "csv.gz"]
_ENDINGS: dict[str, Kind] = {".h5": "hdf5", ".hdf5": "hdf5", ".csv": "csv", ".csv.gz": "csv.gz"}


class Sink(Protocol):
    """Takes batches in order, and the tally after the last of each point of the scan."""

    def add(self, batch: Batch) -> None: ...

    def end_point(self, tally: Tally) -> None: ...


class FileFormat(Sink, Protocol):
    """A sink that writes one kind of file into a workspace."""

    pending: Array  # runs taken but not yet written
    bytes_per_value: float  # at the least
    other_bytes: int  # beside the values

    def finish(self, tally: Tally) -> Mapping[str, Path]:
        """Complete the data, and name the parts that go beside them. Safe to repeat."""


def feed(sink: Sink, provenance: Provenance, tally: Tally, batch: Batch) -> Tally:
    sink.add(batch)
    tally = tally.plus(batch)
    if batch.runs.stop == provenance.settings.own_runs.stop:
        sink.end_point(tally)
    return tally


def kind_of(out: str | Path) -> Kind:
    for ending, kind in _ENDINGS.items():
        if str(out).lower().endswith(ending):
            return kind
    raise InputError(f"--out {out}: the name must end in .h5, .csv or .csv.gz, or be - for stdout")


def companions_of(out: Path) -> dict[str, Path]:
    """The files beside a CSV file, by the part of the workspace that becomes each."""
    stem = out.name[: out.name.lower().rindex(".csv")]
    return {
        "timelines": out.with_name(f"{stem}.partitions.csv"),
        "averaging": out.with_name(f"{stem}.averaged.csv"),
        "failures": out.with_name(f"{stem}.failures.csv"),
        "per_run": out.with_name(f"{stem}.per_run.csv"),
        "firings": out.with_name(f"{stem}.firings.csv"),
        "divisions": out.with_name(f"{stem}.divisions.csv"),
        "provenance": out.with_name(f"{out.name}.provenance.json"),
    }
