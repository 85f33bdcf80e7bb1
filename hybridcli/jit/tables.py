"""Constant tables. A loop over a short one is unrolled; over a long one, it reads the table."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from hybridcli.jit.control import span
from hybridcli.jit.emitter import module
from hybridcli.jit.memory import Array, Var
from hybridcli.jit.values import Int, Number, Real, fma, where

Index: TypeAlias = Int | int
Row: TypeAlias = tuple[Any, ...]

_LONGEST_UNROLLED = 128


def _constant_array(column: Sequence[float]) -> Array[Any]:
    whole = all(isinstance(entry, int) for entry in column)
    data = np.array(column or [0], dtype="i8" if whole else "f8").tobytes()
    unit = module()
    if data not in unit.tables:
        name = unit.tables[data] = f"@table{len(unit.tables)}"
        escaped = "\\" + data.hex("\\")
        unit.definitions[name] = (
            f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 8'
        )
    return Array(Int if whole else Real, len(column), unit.tables[data], shared=True)


class Table:
    """Rows of numbers. A column of Python ints is read as Int, any other as Real."""

    def __init__(self, rows: Iterable[Row], hot: bool = False) -> None:
        self.rows = list(rows)
        self._unrolled = hot and len(self.rows) <= _LONGEST_UNROLLED
        self._columns: list[Array[Any]] = []

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Index) -> Row:
        if isinstance(index, int):
            return self.rows[index]
        if not self._columns:
            self._columns = [_constant_array(column) for column in zip(*self.rows, strict=True)]
        return tuple(column[index] for column in self._columns)

    def __iter__(self) -> Iterator[Row]:
        for index in range(len(self)) if self._unrolled else span(len(self)):
            yield self[index]


class Ragged:
    """A list of lists of table rows, such as a sparse matrix of (column, entry) by row."""

    def __init__(self, lists: Iterable[Iterable[Row]], hot: bool = False) -> None:
        self.lists = [list(rows) for rows in lists]
        self._entries = Table(itertools.chain.from_iterable(self.lists))
        self._bounds = Table(itertools.pairwise([0, *itertools.accumulate(map(len, self.lists))]))
        self._unrolled = hot and max(len(self._entries), len(self.lists)) <= _LONGEST_UNROLLED

    def indices(self) -> Iterable[Index]:
        return range(len(self.lists)) if self._unrolled else span(len(self.lists))

    def __getitem__(self, index: Index) -> Iterator[Row]:
        if isinstance(index, int) and len(self.lists[index]) <= _LONGEST_UNROLLED:
            yield from self.lists[index]
        elif len(self._entries):
            start, stop = self._bounds[index]
            for position in span(stop, start):
                yield self._entries[position]

    def dot(self, index: Index, vector: Array[Real]) -> Real:
        """Row `index` of a sparse matrix times a vector."""
        if self._unrolled and isinstance(index, int):
            partial: Number = 0.0
            for column, entry in self.lists[index]:
                partial = fma(entry, vector[column], partial)
            return Real.of(partial)
        total = Var(Real.of(0))
        for column, entry in self[index]:
            total.value = fma(entry, vector[column], total.value)
        return total.value


_MANTISSA_BITS = 52
_TWO_TO_52 = 0x433 << _MANTISSA_BITS


def pick_row(matrix: Sequence[Sequence[Number]], reached: Sequence[Any]) -> list[Number]:
    """In each lane, the last row k of `matrix` for which `reached[k - 1]` holds, or else row 0.

    Columns of small whole numbers are packed into the mantissa of one double, so that one blend
    for each row picks them all, and two instructions unpack each.
    """

    def pick(column: Sequence[Any]) -> Any:
        picked = column[0]
        for mask, (before, entry) in zip(reached, itertools.pairwise(column), strict=True):
            if isinstance(entry, Real | Int) or isinstance(before, Real) or entry != before:
                picked = where(mask, entry, picked)
        return picked

    row: list[Number] = [0.0] * len(matrix[0])
    words: list[list[tuple[int, int, int, int]]] = []
    used = _MANTISSA_BITS
    for j, column in enumerate(zip(*matrix, strict=True)):
        small = all(isinstance(e, float) and e.is_integer() and abs(e) < 256 for e in column)
        if not small or len(matrix) <= 3 or len(set(column)) == 1:
            row[j] = pick(column)
            continue
        lowest = int(min(column))
        bits = int(max(column) - lowest).bit_length()
        if used + bits > _MANTISSA_BITS:
            words.append([])
            used = 0
        words[-1].append((j, used, bits, lowest))
        used += bits
    for fields in words:
        packed = [
            _TWO_TO_52 + sum((int(entries[j]) - low) << shift for j, shift, _, low in fields)  # type: ignore[arg-type]
            for entries in matrix
        ]
        word = pick([Int.of(entry) for entry in packed])
        for j, shift, bits, lowest in fields:
            field = (word & (_TWO_TO_52 | ((1 << bits) - 1) << shift)).bits_as_real()
            row[j] = fma(2.0**-shift, field, lowest - 2.0 ** (_MANTISSA_BITS - shift))
    return row
