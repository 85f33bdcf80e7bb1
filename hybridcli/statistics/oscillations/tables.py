"""Autocorrelations, spectra and periods as tidy CSV, and the mean period in words."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hybridcli.results.contents.moments import Array
from hybridcli.results.formats.csv_text import number_rows
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.intervals import Estimate
from hybridcli.statistics.oscillations.correlation import autocorrelation_of
from hybridcli.statistics.oscillations.period_lengths import Periods, periods_of
from hybridcli.statistics.oscillations.points import at_each_point, scan_prefix
from hybridcli.statistics.oscillations.series import Notify, Series
from hybridcli.statistics.oscillations.welch import spectrum_of


class _Table(NamedTuple):
    analyse: Callable[[Series], dict[str, Any]]
    places: tuple[str, ...]  # the columns between the variable and the estimate


_TABLES = {
    "autocorrelation": _Table(autocorrelation_of, ("lag",)),
    "spectrum": _Table(spectrum_of, ("frequency",)),
    "periods": _Table(periods_of, ("period_from", "period_to")),
}


def oscillation_rows(
    results: StoredEnsemble,
    kind: str,
    select: Sequence[str] | None,
    burn_in: float,
    runs: Sequence[int] | None,
    notify: Notify,
    report: Notify,
) -> Iterator[bytes]:
    """`report` gets a line for each variable that has a period."""
    table, points = _TABLES[kind], list(results.scan_points())
    columns = ["variable", *table.places, *Estimate._fields]
    header = ",".join([*results.provenance.scan_labels(columns), *columns]).encode() + b"\n"
    for scanned, found in at_each_point(table.analyse, points, select, burn_in, runs, notify):
        yield header  # only now, so that a refusal leaves no output
        header = b""
        place = b"".join(number_rows(np.array([[*scanned.values()]]))) if scanned else b""
        for id, each in found.items():
            start = place.replace(b"\n", b",") + id.encode() + b","
            for rows in number_rows(_numbers(each, table.places)):
                yield b"".join(start + row for row in rows.splitlines(keepends=True))
            if isinstance(each, Periods) and each.oscillates:
                name = scan_prefix(scanned) + results.labels.with_id(id)
                report(f"{name}: {period_text(each, results.time_unit)}, in {each.cycles:,} cycles")


def _numbers(found: Any, places: Sequence[str]) -> Array:
    """[row, column]. A constant has no rows."""
    if isinstance(found, Periods):
        return np.column_stack([found.edges[:-1], found.edges[1:], *found.share])
    table = np.column_stack([getattr(found, name) for name in (*places, *Estimate._fields)])
    return np.asarray(table[~np.isnan(found.value)])


def period_text(periods: Periods, time_unit: str) -> str:
    unit = f" ({time_unit})" * bool(time_unit)
    return f"mean period{unit} {with_error(periods.mean)}, cv {with_error(periods.cv)}"


def with_error(estimate: Estimate) -> str:
    """To the second digit of the standard error, as in `24.63 ± 0.12`."""
    size = max(estimate.standard_error, 1e-4 * estimate.value, 1e-12)
    decimals = max(0, 1 - math.floor(math.log10(size)))
    return f"{estimate.value:.{decimals}f} ± {estimate.standard_error:.{decimals}f}"
