"""exp(tA) v by the shift-and-invert Arnoldi method (van den Eshof and Hochbruck 2006).

Its Krylov space is that of (I − γA)⁻¹, so the work depends on how much the solution changes, and
not on the fastest rate or the length of time.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from hybridcli.errors import SimulationError
from hybridcli.master_equation.arrays import Array
from hybridcli.master_equation.resolvent import Resolvent

_DIMENSIONS = (8, 16, 24, 32, 40)
_LAG = 3  # the error estimate is what this many last vectors of the basis have added
_INVARIANT = 1e-14  # a remainder below which the Krylov space holds the solution
_SHIFT_RATIO = 8.0  # γ is the power of this nearest to a tenth of the step, so that LUs are reused
_SMALL_LU = 2e7  # entries. One such is kept beside the next.
_MOST_REJECTIONS = 40  # in a row

# The (3, 4) Padé approximant of exp, in partial fractions. It is L-stable.
_NUMERATOR, _DENOMINATOR = [4.0, 60.0, 360.0, 840.0], [1.0, -16.0, 120.0, -480.0, 840.0]
_POLES = np.array([pole for pole in np.roots(_DENOMINATOR) if pole.imag > 0])
_RESIDUES = np.polyval(_NUMERATOR, _POLES) / np.polyval(np.polyder(_DENOMINATOR), _POLES)
_SUBSTEPS = 256


def propagate(
    matrix: sparse.csc_array,
    start: Array,
    times: Sequence[float],
    tolerance: float,
    note: Callable[[], None] = lambda: None,
) -> tuple[Array, Array]:
    """The solution of dv/dt = A v by [time, entry], and an estimate of its error in the 1-norm.

    `tolerance` is for each step, and relative to the solution, which must not decay to nothing.
    """
    resolvents: dict[float, Resolvent] = {}
    values, errors = np.tile(start, (len(times), 1)), np.zeros(len(times))
    j = int(times[0] == 0)
    now, vector, error, rejections = 0.0, start, 0.0, 0
    step = times[min(j, len(times) - 1)]
    while j < len(times):
        end = min(now + step, times[-1])
        shift = _SHIFT_RATIO ** round(math.log(step / 10, _SHIFT_RATIO))
        krylov = None  # which would keep its LU in memory
        if shift not in resolvents:
            resolvents = {x: lu for x, lu in [*resolvents.items()][-1:] if lu.entries < _SMALL_LU}
            resolvents[shift] = Resolvent(matrix, shift)
        note()
        krylov = _Krylov(resolvents[shift], vector)
        stops = [*(time for time in times[j:] if time < end), end]
        is_easy = krylov.extend_for({stops[0] - now, end - now}, tolerance)
        began, error_before = now, error
        for stop in stops:
            value, estimate = krylov.after(stop - began)
            if not estimate < tolerance * np.abs(value).sum():
                break
            now, vector, error = stop, value, error_before + estimate
            if stop == times[j]:
                values[j], errors[j] = vector, error
                j += 1
        rejections = 0 if now > began else rejections + 1
        if now == end:
            step *= 4 if is_easy else 1.3
        else:
            step = step / 2 if now > began else (stops[0] - began) / 2
        if rejections > _MOST_REJECTIONS or now + step == now:
            raise SimulationError(
                f"The master equation could not be integrated beyond t = {now:g}. "
                "Use a larger tolerance, or simulate the model."
            )
    return values, errors


class _Krylov:
    """An orthonormal basis V, and the Hessenberg matrix H = Vᵀ (I − γA)⁻¹ V."""

    def __init__(self, resolvent: Resolvent, vector: Array) -> None:
        self._resolvent, self._norm = resolvent, float(np.linalg.norm(vector))
        self._basis = np.empty((_DIMENSIONS[-1] + 1, len(vector)))
        self._basis[0] = vector / self._norm
        self._hessenberg = np.zeros((_DIMENSIONS[-1] + 1, _DIMENSIONS[-1]))
        self._size, self._is_invariant = 0, False

    def extend_for(self, steps: set[float], tolerance: float) -> bool:
        """Until it serves for these steps, or is full. Says whether it had room to spare."""
        for size in _DIMENSIONS:
            while self._size < size and not self._is_invariant:
                self._add_vector()
            results = map(self.after, steps)
            if all(estimate < tolerance * np.abs(value).sum() / 2 for value, estimate in results):
                break
        return self._size < _DIMENSIONS[-1]

    def _add_vector(self) -> None:
        m = self._size = self._size + 1
        vector = self._resolvent(self._basis[m - 1])
        for _ in range(2):  # one pass of Gram–Schmidt leaves too much rounding
            overlaps = self._basis[:m] @ vector
            vector -= overlaps @ self._basis[:m]
            self._hessenberg[:m, m - 1] += overlaps
        remainder = self._hessenberg[m, m - 1] = np.linalg.norm(vector)
        self._is_invariant = bool(remainder < _INVARIANT) or m == len(vector)
        if not self._is_invariant:
            self._basis[m] = vector / remainder

    def after(self, step: float) -> tuple[Array, float]:
        """The solution and its error estimate. An unstable Ritz value makes that huge or NaN."""
        basis = self._basis[: self._size]
        with np.errstate(all="ignore"):
            weights = self._weights(step, self._size)
            value = weights @ basis
            if self._is_invariant:
                return value, 0.0
            weights[:-_LAG] -= self._weights(step, self._size - _LAG)
            return value, float(np.abs(weights @ basis).sum())

    def _weights(self, step: float, size: int) -> Array:
        """exp(step (I − H⁻¹) / γ) e₁, without the inverse: stiffness makes H nearly singular."""
        h = self._hessenberg[:size, :size]
        scaled = step / _SUBSTEPS / self._resolvent.shift * (h - np.eye(size))
        fractions = np.linalg.solve(scaled - _POLES[:, None, None] * h, h[None])
        substep = 2 * np.tensordot(_RESIDUES, fractions, 1).real
        weights: Array = self._norm * np.linalg.matrix_power(substep, _SUBSTEPS)[:, 0]
        return weights
