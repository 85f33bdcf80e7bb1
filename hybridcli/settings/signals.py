"""A table of values that follow the time."""

from dataclasses import replace
from typing import Any

from hybridcli.settings.run_table import RunTable, read_table

TIME_COLUMN = "time"


def read_signals(value: Any) -> RunTable:
    """As `read_table`, with the times first."""
    if isinstance(value, list | tuple) and value:
        if len(value) > 1:
            raise ValueError("expected one table; put a column for each id in it")
        (value,) = value
    table = read_table(value)
    where = f"{table.source}: " if table.source else ""
    places = [j for j, id in enumerate(table.ids) if id.lower() == TIME_COLUMN]
    if len(places) != 1:
        raise ValueError(
            f"{where}expected one column called time, but the header has "
            f"{', '.join(table.ids)[:80]}; rename it, and give times in the model's unit"
        )
    if len(table.ids) == 1:
        raise ValueError(f"{where}it has only times; add a column for each id that follows them")
    if table.ids[0] != TIME_COLUMN:
        order = [*places, *(j for j in range(len(table.ids)) if j not in places)]
        ids = (TIME_COLUMN, *(table.ids[j] for j in order[1:]))
        table = replace(table, ids=ids, rows=table.rows[:, order])
    times = table.rows[:, 0]
    if (falls := (times[1:] < times[:-1]).nonzero()[0]).size:
        raise ValueError(
            f"{where}the time {times[falls[0] + 1]:.12g} comes after {times[falls[0]]:.12g}; "
            "sort the rows by time"
        )
    if (repeats := (times[2:] == times[:-2]).nonzero()[0]).size:
        raise ValueError(
            f"{where}the time {times[repeats[0]]:.12g} has over two rows; keep one, or two for a "
            "sudden change, and average any replicates"
        )
    if (sudden := (times[1:] == times[:-1]).nonzero()[0]).size:
        notice = (
            f"--input has two rows for t = {times[sudden[0]]:.12g}"
            f"{f' and {sudden.size - 1:,} more times' * (sudden.size > 1)}, which is read as a "
            "sudden change from the first to the second."
        )
        table = (
            table if notice in table.notices else replace(table, notices=(*table.notices, notice))
        )
    return table
