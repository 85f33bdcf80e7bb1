"""HDF5, written so that a kill can lose nothing.

The HDF5 library never holds the file while runs arrive. Trajectories are appended as raw bytes
at the place where the library will allocate their dataset, and the metadata are written around
them at the end, which can be done again after a kill. Compressed chunks are copied in instead.
"""

import io
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hybridcli.errors import OutputError
from hybridcli.results.contents.batch import Batch, Tally
from hybridcli.results.contents.failures import as_lines
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.workspace import DATA, Workspace, part_path, write_all
from hybridcli.results.formats import hdf5_layout as layout
from hybridcli.results.formats.hdf5_protocols import add_batch

_BYTES_PER_CHUNK = 2**19
_GZIP_LEVEL = 1


class Hdf5File:
    """A file with everything but trajectories, which is all that a summary has."""

    bytes_per_value = 8.0

    def __init__(self, provenance: Provenance, workspace: Workspace, pending: Array) -> None:
        self.pending = pending
        self._provenance = provenance
        self._workspace = workspace
        self._runs = provenance.settings.own_runs
        self._shape = (*provenance.scan_shape, len(self._runs), *provenance.run_shape)
        shares = provenance.settings.scan_size * provenance.run_shape[0] * len(provenance.reactions)
        run_axis = 0 if provenance.settings.summary else len(self._runs)
        self.other_bytes = 8 * (3 * shares + run_axis)  # ticks in the workspace and twice here
        self.other_bytes += 16 * provenance.total_runs * len(provenance.per_run)

    def add(self, batch: Batch) -> None:
        for part, switches in (("switches", batch.switches), ("averaging", batch.averaging)):
            if len(switches):
                self._workspace.append(part, layout.switch_records(batch.point, switches).tobytes())
        if batch.failures:
            self._workspace.append("failures", as_lines(batch.point, batch.failures))
        add_batch(self._workspace, batch)

    def end_point(self, tally: Tally) -> None:
        self._workspace.append("ticks", tally.fast_ticks.astype("<i8").tobytes())
        if self._provenance.settings.summary:
            moments = np.array([tally.moments.mean, tally.moments.sd], "<f8")
            self._workspace.append("moments", moments)

    def finish(self, tally: Tally) -> dict[str, Path]:
        with _created_in(self._workspace.file(DATA)) as file:
            arrays = self._create_arrays(file)
            layout.complete(file, arrays, self._provenance, tally, self._workspace)
        return {}

    def _create_arrays(self, file: Any) -> list[Any]:
        scan_shape, run_shape = self._provenance.scan_shape, self._provenance.run_shape
        arrays = [
            file.create_dataset(name, scan_shape + run_shape, "<f8") for name in ("mean", "sd")
        ]
        pieces = self._workspace.pieces("moments", 16 * math.prod(run_shape))
        for index, piece in zip(np.ndindex(scan_shape), pieces, strict=True):
            arrays[0][index], arrays[1][index] = np.frombuffer(piece, "<f8").reshape(2, *run_shape)
        return arrays


class RawHdf5File(Hdf5File):
    """A file whose trajectories are appended, as they are, to where they will stay."""

    def add(self, batch: Batch) -> None:
        super().add(batch)
        if DATA not in self._workspace.lengths():
            with _created_in(None) as rehearsal:
                self._workspace.append(DATA, bytes(self._allocate(rehearsal).id.get_offset()))
        self._workspace.append(DATA, np.ascontiguousarray(batch.values, "<f8"))

    def _create_arrays(self, file: Any) -> list[Any]:
        dataset = self._allocate(file)
        if dataset.id.get_offset() + dataset.nbytes != self._workspace.lengths()[DATA]:
            raise OutputError(
                f"{self._workspace.out} was begun with a version of HDF5 that lays files out "
                "differently; resume with that version of h5py, or start again with --force"
            )
        return [dataset]

    def _allocate(self, file: Any) -> Any:
        """Space for the trajectories, whose bytes the library leaves alone."""
        import h5py

        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        properties.set_obj_track_times(False)
        space = h5py.h5s.create_simple(self._shape)
        kind = h5py.h5t.IEEE_F64LE
        return h5py.Dataset(h5py.h5d.create(file.id, b"trajectories", kind, space, properties))


class CompressedHdf5File(Hdf5File):
    """A file of chunks as HDF5's own shuffle and gzip filters make them, so any reader opens it."""

    bytes_per_value = 0.02

    @property
    def _chunk_runs(self) -> int:
        fitting = _BYTES_PER_CHUNK // (8 * math.prod(self._provenance.run_shape))
        return min(max(fitting, 1), len(self._runs))

    def add(self, batch: Batch) -> None:
        super().add(batch)
        values = np.concatenate([self.pending, batch.values]) if len(self.pending) else batch.values
        size, ends_point = self._chunk_runs, batch.runs.stop == self._runs.stop
        while len(values) >= size or (ends_point and len(values)):
            chunk = np.zeros((size, *values.shape[1:]), "<f8")
            chunk[: len(values)] = values[:size]
            packed = zlib.compress(chunk.view(np.uint8).reshape(-1, 8).T.tobytes(), _GZIP_LEVEL)
            self._workspace.append("chunks", len(packed).to_bytes(8) + packed)
            values = values[size:]
        self.pending = values.copy()

    def _create_arrays(self, file: Any) -> list[Any]:
        scan_shape = self._provenance.scan_shape
        dataset = file.create_dataset(
            "trajectories",
            self._shape,
            "<f8",
            chunks=(*(1 for _ in scan_shape), self._chunk_runs, *self._provenance.run_shape),
            shuffle=True,
            compression="gzip",
            compression_opts=_GZIP_LEVEL,
        )
        starts = range(0, len(self._runs), self._chunk_runs)
        with part_path(self._workspace.out, "chunks").open("rb") as chunks:
            for index, start in product(np.ndindex(scan_shape), starts):
                packed = chunks.read(int.from_bytes(chunks.read(8)))
                dataset.id.write_direct_chunk((*index, start, 0, 0), packed)
        return [dataset]


class _Overlay(io.RawIOBase):
    """Shows a file to HDF5 as empty, so that the library lays out a new one over its bytes.

    The library does not survive a failed write, so the error is held until it has finished.
    """

    def __init__(self, file: io.FileIO | None) -> None:
        self.error: OSError | None = None
        self._file = file
        self._position = 0
        self._end = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._end)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        buffer[:] = bytes(len(buffer))
        if self._file:
            self._file.seek(self._position)
            self._file.readinto(buffer)
        self._position += len(buffer)
        return len(buffer)

    def write(self, data: Any) -> int:
        with self._holding_errors():
            if self._file:
                self._file.seek(self._position)
                write_all(self._file, data)
        self._position += len(data)
        self._end = max(self._end, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._end = size or 0
        return self._end

    def cut(self) -> None:
        if self.error:
            raise self.error
        if self._file:
            self._file.truncate(self._end)

    @contextmanager
    def _holding_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


@contextmanager
def _created_in(target: io.FileIO | None) -> Iterator[Any]:
    """With no target, the bytes go nowhere."""
    import h5py

    overlay = _Overlay(target)
    try:
        with h5py.File(overlay, "w") as file:
            yield file
    except Exception:
        if overlay.error is None:
            raise
    overlay.cut()
