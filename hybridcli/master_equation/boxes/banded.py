"""Solving (I − γA) x = b in lanes, where the generator A is a band matrix."""

import math
from collections.abc import Iterable

import numpy as np

from hybridcli.jit import Index, Int, Real, Var, fma, span, subroutine
from hybridcli.master_equation.arrays import Indices
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.generator import Generator, Layout, flushed

_UNROLLED = (1, 2, 4)
_MOST_ENTRIES = 4_000_000  # for each lane


def unrolled_band(box: Box) -> int | None:
    """A narrow band is compiled in, with so many diagonals on either side."""
    width = math.inf if any(box.family.bursts) else max(box.lower, box.upper)
    return next((each for each in _UNROLLED if width <= each), None)


def _band(box: Box) -> tuple[int, int]:
    return (unrolled, unrolled) if (unrolled := unrolled_band(box)) else (box.lower, box.upper)


def _entries(box: Box) -> int:
    """0 if there is no room for them."""
    lower, upper = _band(box)
    entries = (len(box) + upper) * (lower + upper + 1)
    return entries if entries <= _MOST_ENTRIES else 0


def _places(box: Box) -> Indices:
    lower, upper = _band(box)
    offsets = np.where(box.targets < len(box), box.targets - box.sources, 0)
    return np.asarray(box.sources * (lower + upper + 1) + upper + offsets)


class BandedLU:
    """The elimination of Grassmann, Taksar and Heyman (1985), which never subtracts.

    It keeps the size of each entry, by column, and in place of the diagonal the column's sum. So
    fast rates do not round off the slow ones.
    """

    def __init__(self, layout: Layout, generator: Generator, unrolled: int | None) -> None:
        self._generator, self._unrolled = generator, unrolled
        self._lower = layout.number(lambda box: _band(box)[0])
        self._upper = layout.number(lambda box: _band(box)[1])
        self.entries = layout.number(_entries)
        self._places = layout.table(Int, _places)
        self._factors = layout.vector(_entries)
        self.x = layout.vector(lambda box: len(box) + max(_band(box)))

    def _sides(self) -> tuple[Index, Index]:
        return (self._unrolled,) * 2 if self._unrolled else (self._lower(), self._upper())

    def work(self) -> tuple[Real, Real]:
        """Of factorising and of solving, in operations on vectors."""
        (lower, upper), states = self._sides(), self._generator.states()
        solving = states * (lower + upper + 4)
        factorising = states * lower * upper + solving + self._generator.transitions()
        return factorising.to_real(), solving.to_real()

    @subroutine
    def factorise(self, shift: Real) -> None:
        generator, band, (lower, upper) = self._generator, self._factors, self._sides()
        height = lower + upper + 1
        for j in span(generator.states() + upper):
            for a in range(height) if isinstance(height, int) else span(height):
                band[j * height + a] = 0
            band[j * height + upper] = 1
        for n in span(generator.transitions()):
            place = self._places[n]
            band[place] = fma(shift, generator.rate(n), band[place])
        for j in span(generator.states()):
            diagonal = j * height + upper
            pivot = Var(band[diagonal])
            for a in _from_one_to(lower):
                pivot.value += band[diagonal + a]
            inverse = 1 / pivot.value
            kept = band[diagonal] * inverse
            band[diagonal] = inverse
            for a in _from_one_to(lower):
                band[diagonal + a] = flushed(band[diagonal + a] * inverse)
            for b in _from_one_to(upper):
                in_row = diagonal + b * (height - 1)
                entry, total = band[in_row], band[in_row + b]
                for a in _from_one_to(lower):
                    band[in_row + a] = fma(band[diagonal + a], entry, band[in_row + a])
                band[in_row + b] = fma(kept, entry, total)

    @subroutine
    def solve(self) -> None:
        """In `x`."""
        band, (lower, upper), states = self._factors, self._sides(), self._generator.states()
        height, x = lower + upper + 1, self.x
        for side in (lower, upper):
            for a in span(side):
                x[states + a] = 0
        for j in span(states):
            known, diagonal = flushed(x[j]), j * height + upper
            for a in _from_one_to(lower):
                x[j + a] = fma(band[diagonal + a], known, x[j + a])
        for done in span(states):
            j = states - 1 - done
            total, diagonal = Var(x[j]), j * height + upper
            for later in span(upper):  # the newest last, since the rest need not wait for it
                b = upper - later
                total.value = fma(band[diagonal + b * (height - 1)], x[j + b], total.value)
            x[j] = flushed(total.value * band[diagonal])


def _from_one_to(last: Index) -> Iterable[Index]:
    return span(last + 1, 1)
