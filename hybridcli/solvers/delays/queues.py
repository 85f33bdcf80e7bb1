"""Queues of any length, in memory that the host supplies and enlarges."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hybridcli.jit import (
    Instance,
    Int,
    Mask,
    Real,
    Var,
    active,
    each_lane,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status

MOST_ENTRIES = 2**20 - 1  # of one queue in one run
_FIRST_ROOM, _GROWTH = 2**8, 4
_SLOTS_PER_LANE = 3  # with the runs that are parked
_PADDING = 8  # a cache line. It keeps the slots from competing for one, and takes stray stores.


class Pool:
    """Has a slot for each run that is in a lane or parked, with room there for each queue.

    A slot passes from a run to the next in its place, so parking a run moves none of its entries.
    """

    def __init__(self, state: RunState, queues: int) -> None:
        self.state, program = state, state.program
        self.memory = program.external(Real)
        self.rooms = program.shared(Int, queues)  # in entries, and powers of two
        self._offsets = program.shared(Int, queues + 1)
        self._slot, self._slots_taken = program.state(Int, 1, None), program.shared_cell(Int)
        self._queues: list[Queue] = []
        self._needed = [_FIRST_ROOM] * queues  # so far, by any block. It changes no result.

    def add(self, queue: "Queue") -> int:
        self._queues.append(queue)
        return len(self._queues) - 1

    def start(self) -> None:
        with each_lane(self._slot[0].equals(0)):
            self._slot[0] = self._slots_taken.value = self._slots_taken.value + 1
        first = (self._slot[0] - 1) * self._offsets[len(self._queues)]
        for n, queue in enumerate(self._queues):
            queue.base.value = first + self._offsets[n]

    def owner(self, queue: int) -> int:
        return self._queues[queue].owner

    def enlarge(self, queue: int, room: int) -> bool:
        """On the host, after a run has filled that `room`. False at the limit."""
        if room <= MOST_ENTRIES:
            self._needed[queue] = max(self._needed[queue], room * _GROWTH)
        return room <= MOST_ENTRIES

    def allocate(self) -> tuple[NDArray[np.float64], list[int]]:
        """The memory, and the rooms that `lay_out` is to be told."""
        rooms = list(self._needed)
        size = self._ends(rooms)[-1] * _SLOTS_PER_LANE * self.state.program.lanes
        return np.empty(size + _PADDING), rooms

    def lay_out(self, instance: Instance, rooms: list[int]) -> None:
        instance[self.rooms][:], instance[self._offsets][:] = rooms, self._ends(rooms)

    def _ends(self, rooms: list[int]) -> list[int]:
        sizes = (room * queue.width for room, queue in zip(rooms, self._queues, strict=True))
        return np.cumsum([_PADDING, *sizes]).tolist()  # type: ignore[no-any-return]


class Queue:
    """Entries of `width` numbers, at the places from `head` up to `tail`, which wrap around."""

    def __init__(self, pool: Pool, width: int, owner: int) -> None:
        """The `owner` is the delay to blame if it overflows."""
        self._pool, self._state, self.width, self.owner = pool, pool.state, width, owner
        self.base, self.head, self.tail = (pool.state.program.cell(Int) for _ in range(3))
        self._number = pool.add(self)

    @property
    def length(self) -> Int:
        return self.tail.value - self.head.value

    def read(self, place: Int, field: int = 0) -> Real:
        return self._pool.memory[self._address(place) + field]

    def write(self, place: Int, fields: Sequence[Real]) -> None:
        first = where(active(), self._address(place), 0)
        for j, value in enumerate(fields):
            self._pool.memory.scatter(first + j, value)

    def append(self, fields: Sequence[Real], lanes: Mask) -> None:
        """Without a branch. The place at the tail is free, so every lane may write there."""
        first = self._address(self.tail.value)
        for j, value in enumerate(fields):
            self._pool.memory.scatter(first + j, value)
        self.tail.array.unmasked()[0] += (lanes & active()).to_int()
        self.check_room()

    def check_room(self) -> None:
        is_full = self.length >= self._pool.rooms[self._number]
        self._state.fail(is_full, Status.NEEDS_ROOM, self._number)

    def _address(self, place: Int) -> Int:
        within = place & (self._pool.rooms[self._number] - 1)
        return self.base.value + (within * self.width if self.width > 1 else within)


class Heap(Queue):
    """A binary heap of times, each with a label. The earliest is at place 0. Scalar code."""

    def __init__(self, pool: Pool, owner: int) -> None:
        super().__init__(pool, 2, owner)

    @subroutine
    def push(self, time: Real, label: Real) -> None:
        place = Var(self.tail.value)

        def parent() -> Int:
            return (place.value - 1) >> 1

        with while_(lambda: (place.value > 0) & (self.read(parent()) > time)):
            self._move(parent(), place.value)
            place.value = parent()
        self.write(place.value, (time, label))
        self.tail.value += 1
        self.check_room()

    @subroutine
    def pop(self) -> Real:
        """Returns the label of the earliest."""
        label = self.read(Int.of(0), 1)
        self.tail.value -= 1
        self._sink(Int.of(0), self.tail.value)
        return label

    def restore(self) -> None:
        """After entries have been taken out of its middle."""
        for done in span(self.tail.value):
            place = self.tail.value - 1 - done
            self._sink(place, place)

    @subroutine
    def _sink(self, start: Int, source: Int) -> None:
        """Put the entry at `source` into the branch from `start`, in place of the one there."""
        entry, size = (self.read(source), self.read(source, 1)), self.tail.value
        place, is_sinking = Var(start), Var(start * 2 + 1 < size)
        with while_(lambda: is_sinking.value):
            left = place.value * 2 + 1
            child = left + ((left + 1 < size) & (self.read(left + 1) < self.read(left))).to_int()
            is_sinking.value = self.read(child) < entry[0]
            with when(is_sinking.value):
                self._move(child, place.value)
                place.value, is_sinking.value = child, child * 2 + 1 < size
        self.write(place.value, entry)

    def _move(self, source: Int, target: Int) -> None:
        self.write(target, (self.read(source), self.read(source, 1)))
