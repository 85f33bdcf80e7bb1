"""Steps shorten where a barrier is within reach, since an escape rate magnifies their error."""

import math
from collections.abc import Callable

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.excursions import Excursions
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.sparse_lu import Factors, SparseLU
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.problem.run_state import RunState

MOST_GROWTH = 2.0  # of a limit, from one step to the next
_MOST_SHRINKAGE = 0.125
_SAFETY = 0.85  # so that the next try seldom fails
_HADAMARD = [(1, 1, 1, 1), (1, -1, 1, -1), (1, 1, -1, -1), (1, -1, -1, 1)]


def _shortened(time: Real, nonlinearity_within: Callable[[Real], Real]) -> tuple[Real, Real]:
    """Until the nonlinearity is small. Returns that time, and the factor by which it might grow.

    Nonlinearity grows about as time^1.5, but far faster at a steep law, and hardly on its plateau.
    """
    result, growth, going = Var(time), Var(Real.of(MOST_GROWTH)), Var(Mask.of(True))
    with while_(lambda: going.value):
        share = nonlinearity_within(result.value) * (1 / limits.LARGEST_NONLINEARITY)
        going.value = share > 1
        with when(share > (_SAFETY / MOST_GROWTH) ** 2):
            growth.value = _SAFETY / maths.sqrt(share)
            result.value *= where(going.value, maths.maximum(growth.value, _MOST_SHRINKAGE), 1.0)
    return result.value, maths.maximum(growth.value, _SAFETY)


class ExplicitBarrierLimit:
    """An explicit step resolves every mode, so each count's own noise and relaxation will do."""

    def __init__(
        self, state: RunState, field: VectorField, jacobian: Jacobian, excursions: Excursions
    ) -> None:
        self._x, self._field, self._jacobian = state.x, field, jacobian
        self._excursions, system = excursions, state.system
        changed = [dict(row) for row in system.changes]
        # A catalyst passes its noise on, and can make far more than the firings themselves do.
        self._catalysts = Ragged(
            (
                [
                    (j, k, position, abs(change))
                    for k, change in system.touching[i]
                    for j, position in jacobian.reads[k]
                    if j not in changed[k]
                ]
                for (i,) in excursions.species.rows
            ),
            hot=True,
        )
        self._variance, self._duration = field.new_state(), field.new_state()
        self._state = state
        self._next = state.program.cell(Real, math.inf)

    def limit(self, longest: Real) -> Real:
        if not self._excursions:
            return longest
        delta = self._state.inputs.scalar(self._state.system.options.longest_step)
        h, growth = _shortened(
            maths.minimum(longest, delta, self._next.value),
            lambda h: self._nonlinearity(h * limits.EXPLICIT_LOOKAHEAD),
        )
        self._next.value = h * growth
        return where(h < delta, h, longest)

    @subroutine
    def _nonlinearity(self, ahead: Real) -> Real:
        """The largest, within what noise reaches in that time."""
        field, jacobian, excursions = self._field, self._jacobian, self._excursions

        def own_variance(i: Index) -> Real:
            settling = fma(jacobian.restoring_rate[i], ahead * 2, 1.0)
            return jacobian.variance_rate[i] * ahead / settling

        for n in self._catalysts.indices():
            (i,) = excursions.species[n]
            self._duration[i] = duration = ahead / fma(jacobian.restoring_rate[i], ahead, 1.0)
            inherited = Var(Real.of(0))
            for j, k, position, change in self._catalysts[n]:
                gain = where(field.flowing[k], jacobian.values[position] * change, 0.0)
                inherited.value = fma(gain * gain, own_variance(j), inherited.value)
            self._variance[i] = fma(inherited.value, duration * duration / 2, own_variance(i))
        x = self._x.unmasked()
        excursions.probe(x, self._variance, field.flowing, field.start, jacobian.values)
        largest = Var(Real.of(0))
        for (i,) in excursions.species:
            largest.value = maths.maximum(
                largest.value, excursions.nonlinearity(i, self._duration[i])
            )
        return largest.value


class ImplicitBarrierLimit:
    """A long step follows totals, whose noise and relaxation no single count shows.

    So their variance is sampled through factors of its own. That also keeps a count clear of zero,
    which its total may reach although its own turnover cannot.
    """

    def __init__(
        self,
        state: RunState,
        field: VectorField,
        excursions: Excursions,
        lu: SparseLU,
        holds: Callable[[Index], Mask] = lambda _: Mask.of(False),
    ) -> None:
        self._holds = holds  # whether a species is averaged
        self._state, self._field = state, field
        self._excursions, self._factors = excursions, Factors(lu)
        self._counts = Table((i,) for i in state.system.counts)
        self._changes = Ragged(state.system.directions)
        self._directions = Ragged(state.system.directions.values())
        self._signs = Table((float(sign),) for row in _HADAMARD for sign in row)
        self._amplitudes = state.program.scratch(Real, len(state.system.directions))
        self._variance, self._deviation = field.new_state(), field.new_state()

    @subroutine
    def longest_step(self, h: Real, fastest: Real, rates: Array[Real], slopes: Array[Real]) -> Real:
        """As it looks from a step of `h`, at the rates and slopes of the laws. Infinite if clear.

        One resolvent sees only the modes that relax in about its γ, or more slowly. So the look
        ahead is cut short where it would miss a mode of the `fastest` rate.
        """
        first = maths.minimum(h * (limits.IMPLICIT_LOOKAHEAD / 2), 2 / fastest)
        gamma, _ = _shortened(first, lambda gamma: self._nonlinearity(gamma, rates, slopes))
        return where(gamma < first, gamma * (2 / limits.IMPLICIT_LOOKAHEAD), math.inf)

    def _nonlinearity(self, gamma: Real, rates: Array[Real], slopes: Array[Real]) -> Real:
        """The largest, within what noise reaches in twice that time."""
        field, excursions, x = self._field, self._excursions, self._state.x.unmasked()
        largest = Var(Real.of(0))
        self._factors.factorise(gamma, field.flowing, slopes)
        self._sample_variance(gamma * 2, rates)
        if excursions:
            excursions.probe(x, self._variance, field.flowing, rates, slopes)
            for force in excursions.forces:
                self._factors.solve(force)
            for (i,) in excursions.species:
                largest.value = maths.maximum(largest.value, excursions.nonlinearity(i, gamma))

        for (i,) in self._counts:
            diffuses = (x[i] >= limits.FEWEST_FIRINGS_LEFT) & ~self._holds(i)
            reach = maths.sqrt(self._variance[i]) * limits.CLEAR_SIGMAS_AHEAD
            share = reach * limits.LARGEST_NONLINEARITY / (x[i] + limits.UNRESOLVED_REACH)
            largest.value = maths.maximum(largest.value, where(diffuses, share, 0.0))
        return largest.value

    def _sample_variance(self, duration: Real, rates: Array[Real]) -> None:
        """With orthogonal signs, so that up to four directions of firing give it exactly."""
        field, directions, deviation = self._field, self._directions, self._deviation
        field.combine(self._variance, [])
        with self._state.stream.in_registers() as stream:
            for d in directions.indices():
                rate = Var(Real.of(0))
                for k, _ in directions[d]:
                    rate.value += where(field.flowing[k], rates[k], 0.0)
                sd = maths.sqrt(rate.value * duration * (1 / len(_HADAMARD)))
                self._amplitudes[d] = where(stream.uniform() < 0.5, sd, -sd)
        for sample in span(Int.of(len(_HADAMARD))):
            field.combine(deviation, [])
            for d in self._changes.indices():
                (sign,) = self._signs[(Int.of(d) & 3) + sample * 4]
                for i, change in self._changes[d]:
                    deviation[i] = fma(self._amplitudes[d], change * sign, deviation[i])
            self._factors.solve(deviation)
            for i in span(deviation.size):
                self._variance[i] = fma(deviation[i], deviation[i], self._variance[i])
