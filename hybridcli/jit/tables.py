"""Constant tables. A loop over a short one is unrolled; over a long one, it reads the table."""

import itertools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hybridcli.jit.control import span
from hybridcli.jit.emitter import module
from hybridcli.jit.memory import Array, Var
from hybridcli.jit.values import Int, Mask, Number, Real, fma, where

Index: TypeAlias = Int | int
Row: TypeAlias = tuple[Any, ...]

_LONGEST_UNROLLED = 128


def _constant_array(column: Sequence[float]) -> Array[Any]:
    whole = all(issubclass(kind, int) for kind in set(map(type, column)))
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
            # Not zip(*rows), whose iterator for each row sets off the cycle collector.
            fields = map(operator.itemgetter, range(max(map(len, self.rows), default=0)))
            self._columns = [_constant_array(list(map(field, self.rows))) for field in fields]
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


_WORD_BITS = 64
_TOP_TWO_BITS = 3 << 62
_TWO_TO_52_BITS = 0x433 << 52
_LARGEST_PACKED = 127
_CHAIN = 6


def pick_row(
    rows: Sequence[Mapping[int, float]], passed: Sequence[Mask], lanes: Mask
) -> Iterator[tuple[int, Real, float]]:
    """Each column's entry in the first sparse row not `passed`; 0 if all are, or outside `lanes`.

    An entry comes as a value and a factor to multiply it by. Small whole entries are packed into
    words, so one blend for each row picks up to 32 columns at once.
    """

    def pick(entries: Sequence[int]) -> Int:
        return where(lanes, _first_not_passed([*map(Int.of, entries), Int.of(0)], passed), 0)

    words: list[list[_Field]] = []
    for j in sorted({j for row in rows for j in row}):
        entries = [row.get(j, 0.0) for row in rows]
        if not all(abs(entry) <= _LARGEST_PACKED and entry == int(entry) for entry in entries):
            yield j, pick(np.array(entries, dtype="f8").view("i8").tolist()).bits_as_real(), 1.0
            continue
        bits = max(int(max(map(abs, entries))), 1).bit_length() + 1
        if not words or words[-1][-1].shift < bits:
            words.append([])
        words[-1].append(_Field(j, bits, (words[-1][-1].shift if words[-1] else _WORD_BITS) - bits))
    for fields in words:
        word = pick([sum(f.pack(int(row.get(f.column, 0))) for f in fields) for row in rows])
        for field in fields:
            yield field.column, *field.unpack(word)


def _first_not_passed(entries: Sequence[Int], passed: Sequence[Mask]) -> Int:
    """There is one entry more than there are masks. Short chains of blends run side by side."""
    if len(entries) > 2 * _CHAIN:
        starts = range(0, len(entries), _CHAIN)
        entries = [
            _first_not_passed(entries[at : at + _CHAIN], passed[at : at + _CHAIN - 1])
            for at in starts
        ]
        passed = [passed[at - 1] for at in starts[1:]]
    picked = entries[0]
    for mask, (before, entry) in zip(passed, itertools.pairwise(entries), strict=True):
        picked = picked if entry.ref == before.ref else where(mask, entry, picked)
    return picked


class _Field(NamedTuple):
    """The place of a column in a word. An entry of 0 has no bit set."""

    column: int
    bits: int
    shift: int

    def pack(self, entry: int) -> int:
        return entry % (1 << self.bits) << self.shift

    def unpack(self, word: Int) -> tuple[Real, float]:
        """Without converting an integer, which only AVX-512 does for a vector."""
        if self.bits == 2:  # as the top bits of a double, those of 1 and −1 make it 2 and −2
            return ((word << _WORD_BITS - 2 - self.shift) & _TOP_TWO_BITS).bits_as_real(), 0.5
        sign = 2 ** (self.bits - 1)
        biased = ((word >> self.shift) & (2 * sign - 1)) ^ (_TWO_TO_52_BITS | sign)
        return biased.bits_as_real() - (2.0**52 + sign), 1.0
