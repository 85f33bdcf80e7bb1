"""What commands say of the runs that met --stop."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hybridcli import Results

_MOST_POINTS = 12


def stopping_lines(results: "Results", runs: Sequence[int] | None = None) -> list[str]:
    if not results.settings.stop:
        return []
    from hybridcli.statistics.stopping import Stopping
    from hybridcli.statistics.survival import KaplanMeier

    lines = []
    for values, point in islice(results.scan_points(), _MOST_POINTS):
        scanned = ", ".join(f"{results.labels.short(id)} = {x:g}" for id, x in values.items())
        lines += Stopping.of(KaplanMeier.of(point, runs)).lines(scanned, results.labels.time_unit)
    if (hidden := results.settings.scan_size - _MOST_POINTS) > 0:
        lines.append(f"and {hidden:,} more points of the scan, whose stop times are stored")
    return lines
