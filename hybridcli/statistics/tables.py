"""Statistics and survival curves as tidy CSV. A row starts with the scanned values."""

from collections.abc import Iterator, Sequence

import numpy as np

from hybridcli.results.formats.csv_text import number_rows
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.intervals import Estimate
from hybridcli.statistics.stored import StoredStatistics
from hybridcli.statistics.survival import Survival, survival_of


def statistic_rows(
    results: StoredEnsemble, asked: StoredStatistics, repeats: bool
) -> Iterator[bytes]:
    """Unless it `repeats`, a statistic that does not vary in time has only the last time's row."""
    header = _header(results, ["time", "statistic", *Estimate._fields])
    for point, tables in enumerate(asked.by_point()):
        yield header * (point == 0)
        scanned = list(results.settings.scan_point(point).values())
        places = np.column_stack([np.tile(scanned, (len(asked.times), 1)), asked.times])
        for statistic, table in zip(asked.statistics, tables, strict=True):
            rows = slice(None if repeats or asked.varies_in_time(statistic) else -1, None)
            halves = (b"".join(number_rows(x[rows])).splitlines() for x in (places, table.T))
            name = _cell(statistic.text).encode()
            yield b"".join(b"%b,%b,%b\n" % (a, name, b) for a, b in zip(*halves, strict=True))


def survival_rows(
    results: StoredEnsemble, times: Sequence[float] | None, runs: Sequence[int] | None
) -> Iterator[bytes]:
    for index, (scanned, point) in enumerate(results.scan_points()):
        curve = survival_of(point, times, runs)
        yield _header(results, Survival._fields) * (index == 0)
        place = np.tile(list(scanned.values()), (len(curve.time), 1))
        yield from number_rows(np.column_stack([place, *curve]))


def _header(results: StoredEnsemble, columns: Sequence[str]) -> bytes:
    return ",".join([*results.provenance.scan_labels(columns), *columns]).encode() + b"\n"


def _cell(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text
