"""The CSV formats, as bytes."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import orjson
from numpy.typing import NDArray

from hybridcli.model.block import FIRING_COLUMNS, RECORDS, RunFailure
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.contents.timeline import Span, spans

_VALUES_AT_ONCE = 2**15  # keeps the passes over the text in the cache
# From here Python and orjson write 1.5e+16. Readers take integers beyond 64 bits for text.
_EXPONENT_FROM = 1e16
_TIMELINE_COLUMNS = ("run", "reaction", "regime", "start", "end")
_FAILURE_COLUMNS = ("run", "time", "cause")


@dataclass(frozen=True)
class CsvText:
    """The tables of a result. Each row starts with the scanned values, if there are any.

    Only ids are written, never names, so no cell can start like a spreadsheet's formula.
    """

    provenance: Provenance
    times: Sequence[float]
    variables: Sequence[str]

    def header(self, summary: bool) -> bytes:
        if summary:
            moments = (f"{name}-{kind}" for name in self.variables for kind in ("mean", "sd"))
            return self._header(["time", *moments])
        return self._header(["run", "time", *self.variables])

    def timeline_header(self) -> bytes:
        return self._header(_TIMELINE_COLUMNS)

    def averaged_header(self) -> bytes:
        return self._header([name for name in _TIMELINE_COLUMNS if name != "regime"])

    def failure_header(self) -> bytes:
        return self._header(_FAILURE_COLUMNS)

    def per_run_header(self) -> bytes:
        return self._header(["run", *self.provenance.per_run])

    def firing_header(self) -> bytes:
        return self._header([*FIRING_COLUMNS, *self.variables])

    def division_header(self) -> bytes:
        return self._header(RECORDS["divisions"])

    def divisions(self, point: int, rows: Array) -> Iterator[bytes]:
        return number_rows(np.column_stack([np.tile(self._scanned(point), (len(rows), 1)), rows]))

    def per_run(self, point: int, runs: range, values: Array) -> Iterator[bytes]:
        scanned = np.tile(self._scanned(point), (len(runs), 1))
        return number_rows(np.column_stack([scanned, np.arange(runs.start, runs.stop), values]))

    def firings(self, point: int, firings: Array) -> Iterator[bytes]:
        """The reactions' ids go between the two halves of each row, which are numbers."""
        ids = np.array([f",{id},".encode() for id in self.provenance.reactions], object)
        scanned, size = self._scanned(point), max(1, _VALUES_AT_ONCE // firings.shape[1])
        for start in range(0, len(firings), size):
            rows = firings[start : start + size]
            before = np.column_stack([np.tile(scanned, (len(rows), 1)), rows[:, :2]])
            parts = np.empty((len(rows), 3), object)
            parts[:, 0] = _number_rows(before).splitlines()
            parts[:, 1] = ids[rows[:, 2].astype(int)]
            parts[:, 2] = _number_rows(rows[:, 3:]).splitlines(keepends=True)
            yield b"".join(parts.ravel().tolist())

    def trajectories(self, point: int, runs: range, values: Array) -> Iterator[bytes]:
        scanned = self._scanned(point)
        table = np.empty((*values.shape[:2], len(scanned) + 2 + values.shape[2]))
        table[..., : len(scanned)] = scanned
        table[..., len(scanned)] = np.arange(runs.start, runs.stop)[:, None]
        table[..., len(scanned) + 1] = self.times
        table[..., len(scanned) + 2 :] = values
        return number_rows(table.reshape(-1, table.shape[-1]))

    def summary(self, point: int, mean: Array, sd: Array) -> Iterator[bytes]:
        scanned = np.tile(self._scanned(point), (len(mean), 1))
        moments = np.stack([mean, sd], axis=-1).reshape(len(mean), -1)
        return number_rows(np.column_stack([scanned, self.times, moments]))

    def timelines(
        self, point: int, runs: range, switches: NDArray[np.void], failures: Iterable[RunFailure]
    ) -> bytes:
        scanned = [_number(value) for value in self._scanned(point)]
        return _text_rows(
            [*scanned, run, name, "fast" if fast else "slow", *map(_number, extent)]
            for run, (name, fast, *extent) in self._spans(runs, switches, failures)
        )

    def averaged(
        self, point: int, runs: range, switches: NDArray[np.void], failures: Iterable[RunFailure]
    ) -> bytes:
        scanned = [_number(value) for value in self._scanned(point)]
        return _text_rows(
            [*scanned, run, span.reaction, _number(span.start), _number(span.end)]
            for run, span in self._spans(runs, switches, failures)
            if span.fast
        )

    def _spans(
        self, runs: range, switches: NDArray[np.void], failures: Iterable[RunFailure]
    ) -> Iterator[tuple[int, Span]]:
        """Of those among `runs` that keep a timeline. A failed run's ends where it failed."""
        settings, reactions = self.provenance.settings, self.provenance.reactions
        runs = range(runs.start, min(runs.stop, settings.kept_timelines))
        edges = np.searchsorted(switches["run"], np.arange(runs.start, runs.stop + 1))
        ends = {each.run: each.time for each in failures}
        for run, start, stop in zip(runs, edges, edges[1:], strict=False):
            end = ends.get(run, settings.output_times[-1])
            for span in spans(switches[start:stop], reactions, end, settings.start_time):
                yield run, span

    def failures(self, point: int, failures: Iterable[RunFailure]) -> bytes:
        scanned = [_number(value) for value in self._scanned(point)]
        return _text_rows([*scanned, each.run, _number(each.time), each.cause] for each in failures)

    def _header(self, columns: Sequence[str]) -> bytes:
        return _text_rows([[*self.provenance.scan_labels(columns), *columns]])

    def _scanned(self, point: int) -> list[float]:
        return list(self.provenance.settings.scan_point(point).values())


def number_rows(table: Array) -> Iterator[bytes]:
    """Whole numbers below 1e16 as integers, the others in the fewest digits that round-trip."""
    size = max(1, _VALUES_AT_ONCE // table.shape[1])
    for start in range(0, len(table), size):
        yield _number_rows(table[start : start + size])


def _number_rows(table: Array) -> bytes:
    """Edited from orjson's `[1.0,2.5]`: it prints floats 20 times as fast as Python does."""
    values = table.ravel() + 0.0  # drops the sign of -0
    unusual = np.flatnonzero(~(np.abs(values) < _EXPONENT_FROM))
    written = tuple(_number(value).encode() for value in values[unusual].tolist())
    values[unusual] = np.nan
    is_whole = values == np.rint(values)
    numbers = values.astype(np.int64) if is_whole.all() else values  # faster still
    text = bytearray(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY))
    text[0], text[-1] = 0, ord(",")
    characters = np.frombuffer(text, np.uint8)
    commas = np.flatnonzero(characters == ord(","))
    characters[commas[table.shape[1] - 1 :: table.shape[1]]] = ord("\n")
    if numbers is not values:
        return characters[1:].tobytes()
    after_whole = commas[is_whole]
    characters[after_whole - 1] = characters[after_whole - 2] = 0
    if len(after_whole) * 32 > len(text):  # `replace` is quicker where there is little to remove
        rows = bytes(text).translate(None, b"\0")
    else:
        rows = bytes(text).replace(b"\0", b"")
    return rows.replace(b"null", b"%b") % written if written else rows


def _number(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < _EXPONENT_FROM else repr(value)


def _text_rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
