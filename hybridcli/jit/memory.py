"""Arrays, single cells and local variables. Every element takes 8 bytes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic

from hybridcli.jit.emitter import do, emit, function
from hybridcli.jit.values import Int, V, current_lanes, where


def _stored_type(kind: type[V], width: int) -> str:
    return kind.element if width == 1 else f"<{width} x {kind.element}>"


def _load(kind: type[V], width: int, address: str) -> V:
    ref = emit(f"load {_stored_type(kind, width)}, ptr {address}, align 8")
    return kind.from_stored(ref, width)


def _store(value: V, address: str) -> None:
    do(f"store {_stored_type(type(value), value.width)} {value.stored()}, ptr {address}, align 8")


@dataclass(frozen=True, eq=False)
class Array(Generic[V]):
    """`Program` allocates arrays. An index that all lanes share is far faster than one each."""

    kind: type[V]
    size: int
    pointer: str
    offset: int = 0
    shared: bool = False  # one element for all lanes, not one for each
    masked: bool = True  # whether a store spares the inactive lanes
    lanes: int = 1

    def starting_at(self, index: int) -> Array[V]:
        stride = 1 if self.shared else self.lanes
        return replace(self, size=self.size - index, offset=self.offset + index * stride)

    def masking(self) -> Array[V]:
        """The same memory, where a store spares the inactive lanes."""
        return replace(self, masked=True)

    def unmasked(self) -> Array[V]:
        return replace(self, masked=False)

    def address(self, index: Int | int = 0) -> str:
        position = (index if self.shared else index * self.lanes) + self.offset
        lane = current_lanes().lane
        if lane is not None and not self.shared:
            position = lane + position
        position = Int.of(position)
        if position.width > 1:
            raise TypeError("a store at an index that differs between lanes needs `each_lane`")
        return emit(f"getelementptr inbounds i64, ptr {self.pointer}, {position.typed}")

    def _gather(self, index: Int) -> V:
        """Each lane reads at its own index, which must be in range in inactive lanes too."""
        width, element = index.width, self.kind.element
        lanes = Int("<" + ", ".join(f"i64 {lane}" for lane in range(width)) + ">", width)
        positions = (index if self.shared else index * self.lanes + lanes) + self.offset
        result = self.kind("poison", width)
        for lane in range(width):
            position = emit(f"extractelement {positions.typed}, i64 {lane}")
            address = emit(f"getelementptr inbounds i64, ptr {self.pointer}, i64 {position}")
            value = emit(f"load {element}, ptr {address}, align 8")
            inserted = emit(f"insertelement {result.typed}, {element} {value}, i64 {lane}")
            result = self.kind(inserted, width)
        return result

    def scatter(self, index: Int, value: V) -> None:
        """Into a shared array. Every lane writes, active or not, each at its own index."""
        if (width := current_lanes().width) == 1:
            self[index] = value
            return
        positions, values = Int.of(index + self.offset, width), self.kind.of(value, width)
        for lane in range(width):
            position = emit(f"extractelement {positions.typed}, i64 {lane}")
            address = emit(f"getelementptr inbounds i64, ptr {self.pointer}, i64 {position}")
            _store(self.kind(emit(f"extractelement {values.typed}, i64 {lane}"), 1), address)

    def __getitem__(self, index: Int | int) -> V:
        if isinstance(index, Int) and min(index.width, current_lanes().width) > 1:
            return self._gather(index)
        return _load(self.kind, 1 if self.shared else current_lanes().width, self.address(index))

    def __setitem__(self, index: Int | int, value: V | float) -> None:
        width, mask = (1, None) if self.shared else (current_lanes().width, current_lanes().mask)
        address, new = self.address(index), self.kind.of(value, width)
        if new.width > width:
            raise TypeError("a shared array cannot hold a value that differs between lanes")
        if mask is not None and self.masked:
            # Frozen, or LLVM makes a masked store of it, which is slow without AVX-512.
            old = _load(self.kind, width, address)
            new = where(mask, new, self.kind(emit(f"freeze {old.typed}"), width))
        _store(new, address)


@dataclass(eq=False)
class Cell(Generic[V]):
    """An array of one element."""

    array: Array[V]

    @property
    def value(self) -> V:
        return self.array[0]

    @value.setter
    def value(self, value: V | float) -> None:
        self.array[0] = value


class Var(Generic[V]):
    """A local variable, for a value that a loop or a branch changes. It lives in a register."""

    def __init__(self, initial: V, shared: bool = False) -> None:
        current = current_lanes()
        self._kind = type(initial)
        self._width = 1 if shared else current.width
        self._scope = current.mask
        self._address = "%" + function().name()
        function().locals.append(
            f"{self._address} = alloca {_stored_type(self._kind, self._width)}"
        )
        self.value = initial

    @property
    def value(self) -> V:
        return self._kind.of(_load(self._kind, self._width, self._address))

    @value.setter
    def value(self, value: V | float) -> None:
        current = current_lanes()
        new = self._kind.of(value, min(self._width, current.width))
        if new.width != self._width:
            raise TypeError("a variable is set at the width at which it was made")
        if self._width > 1 and current.mask is not None and current.mask is not self._scope:
            new = where(current.mask, new, self.value)
        _store(new, self._address)
