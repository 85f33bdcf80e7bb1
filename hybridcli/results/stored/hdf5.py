"""Reading HDF5 results."""

import io
import json
import os
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.model.block import FIRING_COLUMNS, RECORDS, SWITCH, RunFailure
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance, check_format
from hybridcli.results.contents.violations import Violation
from hybridcli.results.files.workspace import (
    DATA,
    UnreadableError,
    check_is_content_error,
    part_path,
)
from hybridcli.results.formats.hdf5_layout import (
    AVERAGING_DATASETS,
    FAILURE_COLUMNS,
    SWITCH_DATASETS,
)
from hybridcli.results.formats.hdf5_protocols import dataset_names
from hybridcli.results.stored.ensemble import StoredEnsemble

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SWITCHES_PER_PAGE = 4096
_LOCK_FAILURE = re.compile("unable to lock|lock request failed|file locking", re.IGNORECASE)


def is_result_file(path: str | os.PathLike[str]) -> bool:
    """By its name or its first bytes. A pipe is left unread."""
    path = Path(path)
    return path.suffix.lower() in (".h5", ".hdf5") or _start_of(path) == _SIGNATURE


def open_results(path: str | os.PathLike[str]) -> StoredEnsemble:
    """Open an HDF5 file that hybridsim wrote. Its data are read only when asked for."""
    _check_is_hdf5(Path(path))
    with ExitStack() as stack, _reading(path):
        file = _open_file(Path(path), stack)
        opened = ExitStack()
        results = _results(file, os.fspath(path), opened.close)
        opened.push(stack.pop_all())
        return results


def _open_file(path: Path, stack: ExitStack) -> Any:
    """HDF5 locks a file even to read it, which fails on some cluster file systems.

    A result is never changed under its final name, so it needs no lock. But where locks work, one
    tells that another program is writing.
    """
    import h5py

    for locking in (None, False):
        try:
            return stack.enter_context(h5py.File(path, "r", locking=locking))
        except OSError as error:
            if isinstance(error, BlockingIOError) or not _LOCK_FAILURE.search(str(error)):
                raise
    # HDF5_USE_FILE_LOCKING overrides `locking`, but the library cannot lock a Python file.
    return stack.enter_context(h5py.File(stack.enter_context(path.open("rb")), "r"))


def _start_of(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SIGNATURE))
    return b""


def _check_is_hdf5(path: Path) -> None:
    if path.suffix == ".partial" or (not path.exists() and part_path(path, DATA).exists()):
        raise InputError(f"{path} is not finished; wait for its job, or repeat that with --resume")
    try:
        with path.open("rb") as file:
            start = file.read(len(_SIGNATURE))
    except OSError as error:
        raise UnreadableError(f"{path}: cannot read the results: {error.strerror}") from None
    if not _SIGNATURE.startswith(start):
        raise InputError(
            f"{path} is not an HDF5 file; give the .h5 file that `hybridsim run` wrote"
        )


@contextmanager
def _reading(path: object) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise UnreadableError(
            f"{path} is open for writing in another program; close it there"
        ) from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        check_is_content_error(path, error)
        raise InputError(
            f"{path} is truncated or damaged; copy it again, or repeat the run ({error})"
        ) from None


def _results(file: Any, origin: str, close: Callable[[], None]) -> StoredEnsemble:
    if "format_version" not in file.attrs:
        raise InputError(f"{origin} is HDF5, but not a result of hybridsim")
    if content := file.attrs.get("content"):
        raise InputError(f"{origin} holds {content}, not runs; open it with xarray")
    check_format(int(file.attrs["format_version"]), origin)
    stored = {name: dataset.asstr()[()] for name, dataset in file["provenance"].items()}
    described = {
        **file.attrs,
        "sbml": stored["sbml"],
        "settings": json.loads(stored["settings"]),
        "versions": json.loads(stored["versions"]),
        "variables": file["variable"].asstr()[:].tolist(),
        "reactions": file["partition/reaction"].asstr()[:].tolist(),
    }
    if described["format_version"] > 1 and "parameters" in file:
        described["varied"] = file["parameter"].asstr()[:].tolist()
    provenance = Provenance.from_dict(described, origin)
    notices = tuple(json.loads(stored["notices"]))
    work = Work.from_stored({key: json.loads(stored.get(key, "0")) for key in ("work", "averaged")})
    store = _FileStore(file, provenance, origin, close)
    points = range(provenance.settings.scan_size)
    violations = tuple(Violation(**each) for each in json.loads(stored.get("violations", "[]")))
    failed = store.failed_runs
    return StoredEnsemble(
        provenance, notices, work, origin, store, points, None, failed, store, violations
    )


def _position(columns: Mapping[str, Any], point: int, run: int) -> int:
    """In a table sorted by point and run. Each read is slow, so the search ends with a page."""
    points, runs = columns["point"], columns["run"]
    pages = range(0, len(points), _SWITCHES_PER_PAGE)
    after = bisect_left(pages, (point, run), lo=1, key=lambda i: (points[i], runs[i]))
    page = slice((after - 1) * _SWITCHES_PER_PAGE, after * _SWITCHES_PER_PAGE)
    points, runs = points[page], runs[page]
    return int(page.start + np.sum((points < point) | ((points == point) & (runs < run))))


def _store_of_image(image: bytes, provenance: Provenance, origin: str) -> "_FileStore":
    import h5py

    file = h5py.File(io.BytesIO(image), "r")
    return _FileStore(file, provenance, origin, file.close)


class _FileStore:
    """The `Store` and the `FailureLog` of an open HDF5 file."""

    def __init__(
        self, file: Any, provenance: Provenance, origin: str, close: Callable[[], None]
    ) -> None:
        self._close = close
        self._file = file
        self._origin = origin
        self._provenance = provenance
        self._scan_shape = provenance.scan_shape
        self._first = provenance.settings.own_runs.start
        summary = provenance.settings.summary
        self._main = file["mean" if summary else "trajectories"]
        self._switches = {key: file["partition"][name] for key, name in SWITCH_DATASETS.items()}
        averaging = AVERAGING_DATASETS if "partition/averaging" in file else {}
        self._averaging = {
            key: file["partition/averaging"][name] for key, name in averaging.items()
        }
        # The setting tells, since a file of 0.1.0 may have a scanned id called `failures`.
        names = FAILURE_COLUMNS if provenance.settings.keep_going else ()
        self._failures = {name: file[f"failures/failure_{name}"] for name in names}
        self.failed_runs = len(self._failures.get("run", ()))
        runs = () if summary else (len(provenance.settings.own_runs),)
        if self._main.shape != (*self._scan_shape, *runs, *provenance.run_shape):
            raise ValueError("its arrays do not match its settings")

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the whole file, so that it outlives the file and suits any machine."""
        with self._open():
            return _store_of_image, (self._file.id.get_file_image(), self._provenance, self._origin)

    def values(self, point: int, runs: range) -> Array:
        rows = slice(runs.start - self._first, runs.stop - self._first)
        with self._open():
            return np.asarray(self._main[(*self._index(point), rows)])

    def summary(self, point: int) -> tuple[Array, Array]:
        with self._open():
            return self._main[self._index(point)], self._file["sd"][self._index(point)]

    def switches(self, point: int, runs: range) -> NDArray[np.void]:
        return self._switches_in(self._switches, point, runs)

    def averaging(self, point: int, runs: range) -> NDArray[np.void]:
        if not self._averaging:
            return np.empty(0, SWITCH)
        return self._switches_in(self._averaging, point, runs)

    def _switches_in(self, columns: Mapping[str, Any], point: int, runs: range) -> NDArray[np.void]:
        with self._open():
            start, stop = (_position(columns, point, run) for run in (runs.start, runs.stop))
            result = np.empty(stop - start, SWITCH)
            for name in SWITCH.names or ():
                result[name] = columns[name.replace("channel", "reaction")][start:stop]
        return result

    def position(self, point: int, run: int) -> int:
        with self._open():
            return _position(self._failures, point, run)

    def read(self, start: int, stop: int) -> list[RunFailure]:
        with self._open():
            columns = self._failures["run"], self._failures["time"], self._failures["cause"].asstr()
            return list(map(RunFailure, *(column[start:stop].tolist() for column in columns)))

    def fast_ticks(self, point: int) -> NDArray[np.int64]:
        with self._open():
            return np.asarray(self._file["partition/fast_ticks"][self._index(point)])

    def per_run(self, point: int) -> Array:
        names = ["parameters"] * bool(self._provenance.varied)
        names += ["stop_time"] * bool(self._provenance.settings.stop)
        with self._open():
            return np.column_stack([self._file[name][self._index(point)] for name in names])

    def firings(self, point: int, runs: range) -> Array:
        with self._open():
            names = ("point", *FIRING_COLUMNS, "values")
            columns = {name: self._file[f"firings/firing_{name}"] for name in names}
            start, stop = (_position(columns, point, run) for run in (runs.start, runs.stop))
            return np.column_stack([columns[name][start:stop] for name in names[1:]])

    def records(self, name: str, point: int, runs: range) -> Array:
        with self._open():
            paths = {column: f"{name}/{x}" for column, x in dataset_names(name).items()}
            if paths["run"] not in self._file:
                return np.empty((0, len(RECORDS[name])))
            columns = {column: self._file[path] for column, path in paths.items()}
            start, stop = (_position(columns, point, run) for run in (runs.start, runs.stop))
            return np.column_stack([columns[column][start:stop] for column in RECORDS[name]])

    def close(self) -> None:
        self._close()

    def _index(self, point: int) -> tuple[int, ...]:
        return (
            tuple(map(int, np.unravel_index(point, self._scan_shape))) if self._scan_shape else ()
        )

    def _open(self) -> AbstractContextManager[None]:
        if not self._file:
            raise InputError(f"{self._origin} has been closed; read it inside the `with` block")
        return _reading(self._origin)
