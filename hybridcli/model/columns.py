"""Columns of numbers that expressions look values up in. They are data, never code."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Column:
    """Columns are equal if their contents are."""

    label: str  # for reports
    values: NDArray[np.float64] = field(repr=False)

    @cached_property
    def digest(self) -> int:
        content = self.label.encode() + self.values.astype("<f8").tobytes()
        return int.from_bytes(hashlib.sha256(content).digest()[:16])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Column) and self.digest == other.digest

    def __hash__(self) -> int:
        return self.digest


def _row(times: Column, time: float) -> float:
    return float(np.searchsorted(times.values[1:-1], time, "right")) if time == time else math.nan


def _entry(column: Column, row: float) -> float:
    return float(column.values[int(row)]) if row == row else math.nan


# `row` is the last one whose time has come, in a column that rises from −∞ to ∞.
LOOKUPS: dict[str, Callable[[Column, float], float]] = {"row": _row, "entry": _entry}
