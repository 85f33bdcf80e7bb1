"""CSV, to a stream or a file."""

import json
import sys
import zlib
from collections.abc import Callable, Iterable
from dataclasses import asdict
from itertools import chain
from pathlib import Path

import numpy as np

from hybridcli.results.contents.batch import Batch, Tally
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.kinds import companions_of, kind_of
from hybridcli.results.files.workspace import DATA, Workspace, write_all, writing
from hybridcli.results.formats.csv_text import CsvText

Write = Callable[[Iterable[bytes]], None]


def to_stdout(pieces: Iterable[bytes]) -> None:
    with writing("stdout"):
        for piece in pieces:
            write_all(sys.stdout.buffer, piece)
        sys.stdout.buffer.flush()


def to_workspace(workspace: Workspace) -> Write:
    """Gzip members can follow one another, so each call leaves a file that can be appended to."""

    def write(pieces: Iterable[bytes]) -> None:
        packer = zlib.compressobj(1, wbits=31) if kind_of(workspace.out) == "csv.gz" else None
        for piece in pieces:
            workspace.append(DATA, packer.compress(piece) if packer else piece)
        if packer:
            workspace.append(DATA, packer.flush())

    return write


def has_timelines(provenance: Provenance) -> bool:
    settings = provenance.settings
    return settings.method in ("hybrid", "cle") and settings.kept_timelines > 0


class CsvStream:
    """Writes batches as rows of trajectories, or as a summary."""

    def __init__(self, provenance: Provenance, write: Write) -> None:
        self._provenance = provenance
        self._settings = provenance.settings
        self._text = CsvText(provenance, self._settings.output_times, provenance.variables)
        self._write = write

    def add(self, batch: Batch) -> None:
        if self._is_first(batch):
            self._write([self._text.header(self._settings.summary)])
        if not self._settings.summary:
            self._write(self._text.trajectories(batch.point, batch.runs, batch.values))

    def end_point(self, tally: Tally) -> None:
        if self._settings.summary:
            self._write(self._text.summary(tally.point, tally.moments.mean, tally.moments.sd))

    def _is_first(self, batch: Batch) -> bool:
        return batch.point == 0 and batch.runs.start == self._settings.own_runs.start


class FiringStream(CsvStream):
    """Writes the firings in place of the trajectories, where there is room for only one table."""

    def add(self, batch: Batch) -> None:
        if self._is_first(batch):
            self._write([self._text.firing_header()])
        self._write(self._text.firings(batch.point, batch.firings))

    def end_point(self, tally: Tally) -> None:
        pass


class CsvFile(CsvStream):
    """A CSV file, with its other tables and its provenance in files beside it."""

    def __init__(self, provenance: Provenance, workspace: Workspace) -> None:
        super().__init__(provenance, to_workspace(workspace))
        self.pending = np.empty(0)
        self.bytes_per_value = 2.0 if kind_of(workspace.out) == "csv" else 0.002
        self.other_bytes = 0
        self._workspace = workspace

    def add(self, batch: Batch) -> None:
        super().add(batch)
        if has_timelines(self._provenance):
            header = self._text.timeline_header() if self._is_first(batch) else b""
            rows = self._text.timelines(batch.point, batch.runs, batch.switches, batch.failures)
            self._workspace.append("timelines", header + rows)
        if len(batch.averaging):
            rows = self._text.averaged(batch.point, batch.runs, batch.averaging, batch.failures)
            self._add_table("averaging", self._text.averaged_header(), [rows])
        if batch.failures:
            header = b"" if "failures" in self._workspace.lengths() else self._text.failure_header()
            rows = self._text.failures(batch.point, batch.failures)
            self._workspace.append("failures", header + rows)
        if self._provenance.per_run:
            pieces = self._text.per_run(batch.point, batch.runs, batch.per_run)
            self._add_table("per_run", self._text.per_run_header(), pieces)
        if self._settings.every_firing:
            pieces = self._text.firings(batch.point, batch.firings)
            self._add_table("firings", self._text.firing_header(), pieces)
        if self._settings.divide:
            pieces = self._text.divisions(batch.point, batch.records["divisions"])
            self._add_table("divisions", self._text.division_header(), pieces)

    def _add_table(self, part: str, header: bytes, pieces: Iterable[bytes]) -> None:
        for piece in chain([] if part in self._workspace.lengths() else [header], pieces):
            self._workspace.append(part, piece)

    def finish(self, tally: Tally) -> dict[str, Path]:
        facts: dict[str, object] = tally.work.to_stored() | {"notices": tally.all_notices}
        facts |= {"violations": list(map(asdict, tally.violations))} if tally.violations else {}
        facts |= {"failed_runs": tally.failed} if tally.failed else {}
        provenance = self._provenance.keeping_going(tally.failed > 0)
        text = json.dumps(provenance.to_dict() | facts, indent=1) + "\n"
        self._workspace.append("provenance", text.encode())
        return companions_of(self._workspace.out)
