"""Reading a step between its ends."""

from hybridcli.jit import Mask, Number, Real, Var, fma, maths, where, while_

_MOST_ITERATIONS = 60


class HermiteCubic:
    """The cubic on [0, 1] that rises from 0 to `total`, with the slopes `first` and `last`."""

    def __init__(self, first: Real, last: Real, total: Real) -> None:
        self._first, self._last, self._total = first, last, total
        self._square, self._cube = total * 3 - first * 2 - last, first + last - total * 2

    def at(self, s: Real, offset: Number = 0.0) -> Real:
        return fma(fma(fma(self._cube, s, self._square), s, self._first), s, offset)

    def bounds(self) -> tuple[Real, Real]:
        """It stays within the hull of its Bézier points."""
        points = (0.0, self._first / 3, self._total - self._last / 3, self._total)
        return maths.minimum(*points), maths.maximum(*points)

    def slope(self, s: Real) -> Real:
        return fma(fma(self._cube * 3, s, self._square * 2), s, self._first)

    def taylor_of_slope(self, s: Real) -> tuple[Real, Real, Real]:
        return self.slope(s), fma(self._cube * 6, s, self._square * 2), self._cube * 3

    def reaching(self, level: Real, guess: Real, lanes: Mask) -> tuple[Real, Real]:
        """Where it has that level, and its slope there. Other lanes keep the guess, and `last`.

        By Newton's method, falling back on bisection.
        """
        share, slope, searching = Var(guess), Var(self._last), Var(lanes)
        low, high, tries = Var(Real.of(0)), Var(Real.of(1)), Var(Real.of(0))
        with while_(lambda: searching.value):
            s = share.value
            excess, slope.value = self.at(s, -level), self.slope(s)
            low.value = where(excess < 0, s, low.value)
            high.value = where(excess < 0, high.value, s)
            newton = s - excess / slope.value
            inside = (newton >= low.value) & (newton <= high.value)
            share.value = where(inside, newton, (low.value + high.value) / 2)
            tries.value += 1
            searching.value = (abs(share.value - s) > s * 1e-4) & (tries.value < _MOST_ITERATIONS)
        return share.value, slope.value
