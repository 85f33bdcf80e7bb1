"""Batches into a result file, with checkpoints."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from hybridcli.errors import InputError, SimulationError
from hybridcli.results.contents.batch import Batch, Tally
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.kinds import FileFormat, feed, kind_of
from hybridcli.results.files.workspace import DATA, Workspace, writing
from hybridcli.results.recording.checkpoint import Checkpoint, Keeper

_SAMPLE_BYTES = 2**16  # written before the size of text or of compressed data is extrapolated
_SAMPLE_RUNS = 16  # as well, where runs differ in their number of firings
_SAMPLING_ERROR = 1.2


def fresh_start(provenance: Provenance, compress: bool, replace: bool) -> Checkpoint:
    return Checkpoint(provenance, compress, replace, Tally(), {}, np.empty(0))


class Recorder:
    """Writes batches to a file. If its `with` ends early, a resumable job keeps what is done."""

    def __init__(self, workspace: Workspace, start: Checkpoint, resumable: bool = True) -> None:
        self._workspace = workspace
        self._start = self._latest = start
        self._format = _format_for(workspace, start)
        self._is_sampled = bool(start.provenance.settings.scan)  # whose points differ in size
        with writing(workspace.out):
            if start.tally.done:
                workspace.rewind(start.lengths)
            self._check_room(self._least_bytes() - sum(start.lengths.values()), "at least")
            if not start.tally.done:
                workspace.clear()
            workspace.file(DATA)
        self._keeper = Keeper(workspace, lambda: self._latest) if resumable else None

    @property
    def tally(self) -> Tally:
        return self._latest.tally

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._keeper is None:
            return
        self._keeper.stop()
        if error and not isinstance(error, InputError) and self.tally.done:
            with suppress(OSError):  # on a full or failing disk the last checkpoint stands
                self._latest.save(self._workspace)
            if self._workspace.checkpoint.exists():
                error.add_note(self._way_on(error))

    def _way_on(self, error: BaseException) -> str:
        out = self._workspace.out
        if isinstance(error, SimulationError) and not self._start.provenance.settings.keep_going:
            return (
                f"The finished runs are kept. To carry on with {out}, repeat this with --resume "
                "--keep-going; after changing the model or the settings, start again with --force."
            )
        return f"To carry on with {out}, repeat this with --resume."

    def add(self, batch: Batch) -> None:
        with writing(self._workspace.out):
            tally = feed(self._format, self._start.provenance, self.tally, batch)
            # One assignment, so that an interruption finds either the old state or the new.
            self._latest = replace(
                self._latest,
                tally=tally,
                lengths=self._workspace.lengths(),
                pending=self._format.pending,
            )
            self._extrapolate_size()
            if self._keeper:
                self._keeper.keep_pace()

    def finish(self) -> None:
        with writing(self._workspace.out):
            companions = self._format.finish(self.tally)
            if self._keeper:
                self._keeper.stop()
            self._workspace.publish(companions, self._start.replace)

    def _least_bytes(self) -> float:
        provenance = self._start.provenance
        settings = provenance.settings
        rows = 2 * settings.scan_size if settings.summary else provenance.total_runs
        values = rows * math.prod(provenance.run_shape)
        return values * self._format.bytes_per_value + self._format.other_bytes

    def _extrapolate_size(self) -> None:
        now, start = self._latest, self._start
        written = sum(
            now.lengths.get(part, 0) - start.lengths.get(part, 0)
            for part in (DATA, "chunks", "firings")
        )
        too_few = "firings" in now.lengths and now.tally.done - start.tally.done < _SAMPLE_RUNS
        if self._is_sampled or written < _SAMPLE_BYTES or too_few:
            return
        self._is_sampled = True
        per_run = written / (now.tally.done - start.tally.done)
        copies = 2 if now.lengths.keys() & {"chunks", "firings"} else 1
        remaining = copies * per_run * (start.provenance.total_runs - now.tally.done)
        self._check_room(remaining, "about", _SAMPLING_ERROR)

    def _check_room(self, needed: float, how: str, allowance: float = 1.0) -> None:
        if needed > allowance * (free := self._workspace.free_bytes()):
            raise InputError(
                f"{self._workspace.out} needs {how} {_size(needed)}, and its disk has "
                f"{_size(free)} free; keep less with --summary, --select, --points or --compress, "
                "or write elsewhere"
            )


def _format_for(workspace: Workspace, start: Checkpoint) -> FileFormat:
    if kind_of(workspace.out) != "hdf5":
        from hybridcli.results.formats.csv_writer import CsvFile

        return CsvFile(start.provenance, workspace)
    from hybridcli.results.formats.hdf5_writer import CompressedHdf5File, Hdf5File, RawHdf5File

    with_trajectories = CompressedHdf5File if start.compress else RawHdf5File
    kind = Hdf5File if start.provenance.settings.summary else with_trajectories
    return kind(start.provenance, workspace, start.pending)


def _size(count: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(count, 1)) // 3), len(units) - 1)
    return f"{count / 1000**power:,.1f} {units[power]}"
