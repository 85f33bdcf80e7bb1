"""Values that differ from run to run. NumPy loads only once there are some."""

from __future__ import annotations

import base64
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hybridcli.settings import values

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MAX_TABLE_VALUES = 2**24
DATA_KEY = "float64 in base64"  # of the stored form
# Tables of 0.3.0 lack these facts, and must stay equal to those that are made from the same result.
_UNDIGESTED = ("generation", "stop_meanings")


@dataclass(frozen=True, eq=False, repr=False)
class RunTable:
    """A column for each id and a row for each run. Tables are equal if their contents are."""

    ids: tuple[str, ...]
    rows: NDArray[np.float64]
    source: str = ""  # the file that it came from
    facts: Mapping[str, Any] = field(default_factory=dict)  # plain values that go with the rows
    notices: tuple[str, ...] = ()  # each choice made in reading it

    def __len__(self) -> int:
        return len(self.rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RunTable) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"{len(self):,} rows with SHA-256 {self.digest[:8]}"

    @cached_property
    def digest(self) -> str:
        facts = {key: value for key, value in self.facts.items() if key not in _UNDIGESTED}
        described = json.dumps([self.ids, len(self), facts], sort_keys=True)
        return hashlib.sha256(described.encode() + self._bytes()).hexdigest()

    @cached_property
    def typical(self) -> tuple[float, ...]:
        """The median of each column."""
        import numpy as np

        columns = (column[~np.isnan(column)] for column in self.rows.T)
        return tuple(float(np.median(column)) if len(column) else 0.0 for column in columns)

    @cached_property
    def has_negatives(self) -> tuple[bool, ...]:
        return tuple(bool((column < 0).any()) for column in self.rows.T)

    @cached_property
    def stored(self) -> dict[str, Any]:
        """As plain values, which `read_table` takes."""
        described = {"ids": list(self.ids), "rows": len(self), "source": self.source}
        described |= {"sha256": self.digest, "facts": self.facts, "notices": list(self.notices)}
        return described | {DATA_KEY: base64.b64encode(self._bytes()).decode()}

    def _bytes(self) -> bytes:
        return self.rows.astype("<f8", copy=False).tobytes()


def read_table(value: Any) -> RunTable:
    """A CSV file, a mapping from ids to arrays, a data frame, or an array with named fields."""
    if isinstance(value, RunTable):
        return value
    if isinstance(value, str | os.PathLike):
        from hybridcli.settings.table_file import read_columns

        path = values.text(value)
        ids, rows, notices = read_columns(path, MAX_TABLE_VALUES)
        return RunTable(ids, rows, path, notices=notices)
    if isinstance(value, Mapping) and DATA_KEY in value:
        return _from_stored(value)
    names = getattr(getattr(value, "dtype", None), "names", None)
    if not names and not hasattr(value, "items"):
        raise ValueError("expected a CSV file, or a mapping from ids to columns")
    return _from_columns([(name, value[name]) for name in names] if names else list(value.items()))


def read_start(value: Any) -> Any:
    """Results and their files are read later, by the package that knows them."""
    if isinstance(value, RunTable) or (isinstance(value, Mapping) and DATA_KEY in value):
        return read_table(value)
    return value if hasattr(value, "provenance") else values.text(value)


def _from_stored(stored: Mapping[str, Any]) -> RunTable:
    import numpy as np

    ids, data = tuple(stored["ids"]), base64.b64decode(stored[DATA_KEY])
    rows = np.frombuffer(data, "<f8").reshape(int(stored["rows"]), len(ids))
    return RunTable(ids, rows, stored["source"], stored["facts"], tuple(stored["notices"]))


def _from_columns(pairs: list[tuple[Any, Any]]) -> RunTable:
    import numpy as np

    columns: dict[str, NDArray[np.float64]] = {}
    for key, given in pairs:
        if (id := values.text(key)) in columns:
            raise ValueError(f"{id} is given twice; keep one")
        try:
            column = np.asarray(given)
            if column.dtype.kind in "US":  # as YAML gives it
                column = np.array(values.series(given))
            columns[id] = column = column.astype(np.float64, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{id}: expected a column of numbers ({error})") from None
        if column.ndim != 1 or not len(column):
            raise ValueError(f"{id}: expected a column of numbers, got the shape {column.shape}")
        if len(bad := np.flatnonzero(~np.isfinite(column))):
            raise ValueError(f"{id}: expected finite numbers, got {column[bad[0]]} in row {bad[0]}")
    if len(lengths := {len(column): id for id, column in columns.items()}) != 1:
        found = " and ".join(f"{id} has {length:,}" for length, id in lengths.items())
        raise ValueError(f"expected columns of one length, but {found or 'there is none'}")
    if len(columns) * next(iter(lengths)) > MAX_TABLE_VALUES:
        raise ValueError(f"over the limit of {MAX_TABLE_VALUES:,} values; split the table")
    return RunTable(tuple(columns), np.column_stack(list(columns.values())))
