"""One analysis at every point of a scan."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.oscillations.series import Notify, NoWholeRuns, Series

T = TypeVar("T")


def scan_prefix(scanned: dict[str, float]) -> str:
    """What a line about one point of a scan starts with."""
    return ", ".join(f"{id} = {value:g}" for id, value in scanned.items()) + ": " * bool(scanned)


def at_each_point(
    analyse: Callable[[Series], dict[str, T]],
    points: Sequence[tuple[dict[str, float], StoredEnsemble]],
    select: Sequence[str] | None,
    burn_in: float,
    runs: Sequence[int] | None,
    notify: Notify,
) -> Iterator[tuple[dict[str, float], dict[str, T]]]:
    """The scanned values and the findings. A point where no run reached the end has none."""
    for scanned, point in points:

        def say(text: str, prefix: str = scan_prefix(scanned)) -> None:
            notify(prefix + text)

        try:
            yield scanned, analyse(Series(point, select, burn_in, runs, say))
        except NoWholeRuns as error:
            if not scanned:
                raise
            say(str(error))
            yield scanned, {}
