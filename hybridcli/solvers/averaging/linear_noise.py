"""The covariances of the linear noise approximation, one time scale after another.

They solve the Lyapunov equation JC + CJᵀ + D = 0, where D sums ννᵀa over the channels. The
alternating direction implicit iteration (Penzl 1999) does that with sparse factors of W = I − γJ:

    V = W⁻¹Z,   C += 2γ V diag(a) Vᵀ,   Z = 2V − Z,   from Z = ν.

With γ growing fourfold, each term is the covariance of the modes that relax in about γ. Z is what
is left of one firing by then.
"""

from collections.abc import Callable

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Table,
    fma,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.solvers.averaging.mean_field import Structure
from hybridcli.solvers.langevin.sparse_lu import Factors

SCALE_RATIO = 4


class LinearNoise:
    """Each `advance` leaves the variances that its time scale adds, and those of the `pairs`."""

    def __init__(self, structure: Structure, pairs: list[tuple[int, int]]) -> None:
        program, field = structure.state.program, structure.field
        by_direction = structure.state.system.directions
        self.changes = Ragged(by_direction)
        self.channels = Ragged([(k,) for k, _ in row] for row in by_direction.values())
        self.count, self._size = len(by_direction), structure.state.system.size
        self.pairs, self._factors = Table(pairs), Factors(structure.lu)
        self._left = program.scratch(Real, self._size * self.count)
        self._response = field.new_state()
        # By direction: the rate of its firings, and that of those which the covariances count.
        self.rates, self.counted_rates = (program.scratch(Real, self.count) for _ in range(2))
        self.variance, self.counted_variance = field.new_state(), field.new_state()
        self.covariance = program.scratch(Real, len(pairs))
        self.counted_covariance = program.scratch(Real, len(pairs))

    @property
    def factors(self) -> Factors:
        """Those of the last time scale."""
        return self._factors

    def start(self, d: Index, lanes: Mask, changes: Callable[[Index], Mask]) -> None:
        """From one firing in that direction, as far as it `changes` each species."""
        first = d * self._size
        for i in span(self._size):
            self._left[first + i] = where(lanes, 0.0, self._left[first + i])
        for i, change in self.changes[d]:
            self._left[first + i] += where(lanes & changes(i), change, 0.0)

    @subroutine
    def advance(self, gamma: Real, flows: Array[Mask], slopes: Array[Real]) -> None:
        """A γ of 0 changes nothing, so lanes with fewer time scales can keep in step."""
        response = self._response
        self._factors.factorise(gamma, flows, slopes)
        for term in (
            self.variance,
            self.counted_variance,
            self.covariance,
            self.counted_covariance,
        ):
            for j in span(term.size):
                term[j] = 0
        for d in span(Int.of(self.count)):
            with when((self.rates[d] > 0).any()):
                first = d * self._size
                for i in span(self._size):
                    response[i] = where(self.rates[d] > 0, self._left[first + i], 0.0)
                self._factors.solve(response)
                weight, counted = self.rates[d] * gamma * 2, self.counted_rates[d] * gamma * 2
                for i in span(self._size):
                    self._left[first + i] = fma(response[i], 2.0, -self._left[first + i])
                    square = response[i] * response[i]
                    self.variance[i] = fma(square, weight, self.variance[i])
                    self.counted_variance[i] = fma(square, counted, self.counted_variance[i])
                for p in span(len(self.pairs)):
                    i, j = self.pairs[p]
                    product = response[i] * response[j]
                    self.covariance[p] = fma(product, weight, self.covariance[p])
                    self.counted_covariance[p] = fma(product, counted, self.counted_covariance[p])
