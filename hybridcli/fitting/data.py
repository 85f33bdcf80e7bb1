"""Measurements of single cells: snapshots, or time courses."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.settings.definition import scan_text
from hybridcli.settings.table_file import Sheet

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

_TIME = re.compile(r"time( ?[(\[].*[)\]])?", re.IGNORECASE)  # perhaps with its unit
_CELL = re.compile(r"cell([ _.]?(id|number|no\.?))?", re.IGNORECASE)


class Snapshot(NamedTuple):
    """The cells that were measured at one time under one condition."""

    condition: int
    time: float
    readings: Array  # [cell, column]
    rows: Indices


class Course(NamedTuple):
    """One cell, at increasing times."""

    condition: int
    times: Array
    readings: Array  # [time, column]
    rows: Indices


@dataclass(frozen=True, eq=False)
class Data:
    """The rows of a table that have any reading. A missing reading is NaN."""

    source: str
    columns: tuple[str, ...]
    readings: Array  # [row, column]
    time: Array  # by row
    condition_ids: tuple[str, ...]
    conditions: Array  # [condition, id], each once. Without ids there is one, which is empty.
    condition: Indices  # by row
    cell: Indices  # by row
    lines: Indices  # by row, where it stood in the source

    @cached_property
    def has_courses(self) -> bool:
        """Whether any cell was measured twice."""
        return len(np.unique(self.cell)) < len(self.cell)

    @cached_property
    def times(self) -> tuple[float, ...]:
        return tuple(np.unique(self.time).tolist())

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        """By condition, then time. Those of time courses are not independent of one another."""
        return [
            Snapshot(
                int(self.condition[rows[0]]), float(self.time[rows[0]]), self.readings[rows], rows
            )
            for rows in _groups(np.lexsort([self.time, self.condition]), self.condition, self.time)
        ]

    @cached_property
    def courses(self) -> list[Course]:
        return [
            Course(int(self.condition[rows[0]]), self.time[rows], self.readings[rows], rows)
            for rows in _groups(np.lexsort([self.time, self.cell]), self.cell)
        ]

    @cached_property
    def digest(self) -> str:
        arrays = self.readings, self.time, self.conditions[self.condition], self.cell
        numbers = b"".join(each.astype("<f8").tobytes() for each in arrays)
        names = repr((self.columns, self.condition_ids)).encode()
        return hashlib.sha256(names + numbers).hexdigest()

    def label(self, condition: int) -> str:
        return scan_text(dict(zip(self.condition_ids, self.conditions[condition], strict=True)))

    def mistake(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source} {self.lines[row]}: {cause}")


def _groups(order: Indices, *keys: NDArray[Any]) -> list[Indices]:
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


class Table:
    """A CSV file, a data frame or a mapping, before it is known what its columns mean."""

    def __init__(self, source: Any) -> None:
        self._sheet: Sheet | None = None
        self._columns: Mapping[str, Sequence[Any]]
        if isinstance(source, str | os.PathLike):
            self.name = os.fspath(source)
            try:
                self._sheet = Sheet(self.name, "time", _TIME.fullmatch)
            except ValueError as error:
                raise InputError(str(error)) from None
            self._columns, self._lines = self._sheet.columns, np.array(self._sheet.lines)
        else:
            self.name, self._columns = "the data", _columns_of(source)
            self._lines = np.arange(len(next(iter(self._columns.values()))))
        self._place = f"{self.name}: {'line' if self._sheet else 'row'}"
        self.notices = list(self._sheet.notices) if self._sheet else []
        self._time, self._cell = self._named(_TIME), self._named(_CELL)
        if not self._time:
            raise InputError(f"{self.name} need the column time; add it")
        if self._time.lower() != "time":
            self.notices.append(f"'{self._time}' is read in the model's own unit of time.")
        self.ids = [id for id in self._columns if id not in (self._time, self._cell)]

    def _named(self, pattern: re.Pattern[str]) -> str:
        found = list(filter(pattern.fullmatch, self._columns))
        if len(found) > 1:
            raise InputError(f"{self.name}: '{found[0]}' and '{found[1]}' mean the same; keep one")
        return "".join(found)

    def data(self, columns: Sequence[str], conditions: Mapping[str, str]) -> Data:
        """`conditions` has the model's id for each column that is one."""
        numbers = self._numbers([self._time, *conditions, *columns])
        readings = np.column_stack([numbers[id] for id in columns])
        if empty := [id for id in columns if np.isnan(numbers[id]).all()]:
            raise InputError(
                f"{self.name}: the column {empty[0]} is empty; fill it in or remove it"
            )
        rows = np.flatnonzero(~np.isnan(readings).all(axis=1))
        for id in (self._time, *conditions):
            if len(gaps := rows[np.isnan(numbers[id][rows])]):
                raise self._mistake(gaps[0], f"{id} has no value; only a reading may be missing")
        given = np.column_stack([numbers[id][rows] for id in (self._time, *conditions)])
        distinct, condition = np.unique(given[:, 1:], axis=0, return_inverse=True)
        time, condition = given[:, 0].copy(), condition.ravel()
        cell = self._cells(rows, time, condition) if self._cell else np.arange(len(rows))
        return Data(
            self._place,
            tuple(columns),
            readings[rows],
            time,
            tuple(conditions.values()),
            distinct,
            condition,
            cell,
            self._lines[rows],
        )

    def _mistake(self, row: int, cause: str) -> InputError:
        return InputError(f"{self._place} {self._lines[row]}: {cause}")

    def _numbers(self, ids: Sequence[str]) -> dict[str, Array]:
        if self._sheet:
            try:
                return self._sheet.numbers(ids)
            except ValueError as error:
                raise InputError(str(error)) from None
        return {
            id: np.array([self._number(id, *each) for each in enumerate(self._columns[id])])
            for id in ids
        }

    def _number(self, id: str, row: int, value: Any) -> float:
        try:
            number = np.nan if _is_missing(value) else float(value)
        except (TypeError, ValueError):
            number = np.inf
        if np.isinf(number):
            raise self._mistake(row, f"{id} has '{value}'; give a finite number, or NaN")
        return number

    def _cells(self, rows: Indices, time: Array, condition: Indices) -> Indices:
        """Labels may begin again under each condition, which shows in times that they share."""
        labels, cells = self._columns[self._cell], np.empty(len(rows), np.intp)
        index: dict[tuple[Any, int], int] = {}
        times: dict[Any, dict[int, set[float]]] = {}
        for i, row in enumerate(rows):
            if _is_missing(label := labels[row]):
                raise self._mistake(row, f"{self._cell} has no value; say which cell it is")
            seen = times.setdefault(label, {}).setdefault(condition[i], set())
            if time[i] in seen:
                raise self._mistake(
                    row,
                    f"cell {label} has two rows at time {time[i]:g}; give each cell a label of "
                    f"its own, or remove the column {self._cell} if each was measured once",
                )
            seen.add(time[i])
            cells[i] = index.setdefault((label, condition[i]), len(index))
        spans = (sorted((min(x), max(x)) for x in each.values()) for each in times.values())
        if not any(a[1] >= b[0] for each in spans for a, b in pairwise(each)):
            for i, row in enumerate(rows):
                if condition[i] != next(iter(times[labels[row]])):
                    raise self._mistake(
                        row,
                        f"the condition of cell {labels[row]} changes, but must hold throughout; "
                        "describe a change in time with --event or --input",
                    )
        return cells


def _is_missing(value: Any) -> bool:
    return str(value) in ("", "None", "nan", "NA", "<NA>")


def _columns_of(source: Any) -> dict[str, list[Any]]:
    names = getattr(getattr(source, "dtype", None), "names", None)
    if not names and not hasattr(source, "items"):
        raise InputError("the data must be a CSV file, a data frame, or a mapping to columns")
    columns = {}
    for name, column in [(name, source[name]) for name in names] if names else source.items():
        if np.ndim(column) != 1 or str(name) in columns:
            raise InputError(f"the data: {name} must be one column, with a value for each row")
        columns[str(name)] = list(column)
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError("the data need columns of one length; put NaN for a missing reading")
    return columns
