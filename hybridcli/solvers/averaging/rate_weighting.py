"""The state in which a slow channel fires: the stationary law, weighted by that channel's rate.

A gene that is on half of the time is always on at the moment at which it makes a molecule. That
shows if the firing sets off an event, or ends the averaging.
"""

from hybridcli.jit import (
    Array,
    Int,
    Mask,
    Ragged,
    Real,
    Var,
    fma,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.mean_field import PartialFactors, Structure
from hybridcli.solvers.partition.averages import Averages

_FARTHEST = 4, 2  # so many Poisson sd, and so many molecules, beyond the mean
_TRIES_FOR_RAREST = 8  # over its mean: 2 for the ceiling, and room for a plan's bands
_MOST_TRIES = 2**18  # a call must return
_UNWEIGHTED = (
    "Averaging ended on a firing that needs a very rare form of a species, and the state at that "
    "moment may lack it. --no-averaging avoids that."
)


def is_within_reach(ceiling: Real, mean_rate: Real) -> Mask:
    """Whether so many tries are made: their mean number is the ratio of the two."""
    return ~(ceiling / mean_rate > _TRIES_FOR_RAREST / limits.RAREST_WEIGHTED)


class RateWeighting:
    """By rejection: a restored state is kept with a chance in proportion to the propensity."""

    def __init__(self, structure: Structure, averages: Averages, is_scarce: Array[Mask]) -> None:
        self._structure, self._averages, self._is_scarce = structure, averages, is_scarce
        self._state, self._field = state, field = structure.state, structure.field
        self._depends_on = Ragged([(k,) for k in row] for row in state.system.readers)
        self._firing, self._point = field.new_state().masking(), field.new_state()
        self._factors, self._dwell = (
            PartialFactors(structure, is_scarce.__getitem__),
            field.new_state(),
        )
        self._rates, self._slopes = field.new_extents(), structure.new_slopes()
        self._ceiling, self._tries = (state.program.scratch(Real, 1).masking() for _ in range(2))

    def take_back(self, lanes: Mask) -> None:
        """The firing that ended the last step, if there was one."""
        averages, has_fired = self._averages, Var(Mask.of(False))
        for i in span(self._firing.size):
            self._firing[i] = where(lanes, averages.last_firing[i], 0.0)
            has_fired.value |= ~self._firing[i].equals(0)
        self._ceiling[0] = self._tries[0] = 0
        with when(has_fired.value):
            self._move(Real.of(-1))
            self._ceiling[0] = self._highest_rate(averages.last_channel.value)
            # No event is set off by such a firing, as the criterion sees to. It stays as it was.
            with when(~is_within_reach(self._ceiling[0], self._of_last_channel(self._rates))):
                self._move(Real.of(1))
                self._field.combine(self._firing, [])
                self._ceiling[0] = 0

    @subroutine
    def _move(self, sign: Real) -> None:
        """By the firing. A scarce mean stays as it is, since it must not turn negative."""
        x = self._state.x
        for i in span(x.size):
            count = fma(self._firing[i], sign, x[i])
            x[i] = self._averages.settled(i, count, where(self._is_scarce[i], x[i], count))

    @subroutine
    def expected_extents(self, jumping: Array[Mask], out: Array[Real]) -> None:
        """Those that weighting adds on average, up to when the fluctuation has died away.

        A plan lets no flow depend on whether a slow channel fires. So the molecule that the weight
        brings in must be one that would have left, and not one more that was made.
        """
        field, structure, factors = self._field, self._structure, self._factors
        field.combine(out, [])
        with when(self._ceiling[0] > 0):
            channel, h = (
                self._averages.last_channel.value,
                self._averages.plan.relaxation_window.value / 2,
            )
            factors.factorise(h, jumping, self._slopes)
            for i in structure.readers.indices():
                slope = Var(Real.of(0))
                for k, position, _ in structure.readers[i]:
                    slope.value += where(channel.equals(k), factors.slopes[position], 0.0)
                self._point[i] = slope.value
            factors.integrate_fast_part(self._point, self._dwell, transposed=True)
            weight = maths.finite_or(h / self._of_last_channel(self._rates), 0.0)
            for k in structure.changes.indices():
                caused = structure.changes.dot(k, self._dwell) * weight
                out.masking()[k] = where(jumping[k], self._rates[k] * caused, 0.0)
            field.spread(out, self._point)
            for i in span(self._point.size):
                self._point[i] = where(self._is_scarce[i], self._point[i], 0.0)
            factors.integrate_fast_part(self._point, self._dwell)
            structure.jacobian.add_response(jumping, factors.slopes, h, self._dwell, out.masking())

    def accepts(self) -> Mask:
        is_accepted = Var(Mask.of(True))
        with when(self._ceiling[0] > 0):
            self._field.propensities(self._rates)
            propensity = self._of_last_channel(self._rates)
            self._tries[0] += 1
            gives_up = self._tries[0] >= _MOST_TRIES
            self._state.warnings.give(_UNWEIGHTED, gives_up)
            is_accepted.value = gives_up | (
                self._state.stream.uniform() * self._ceiling[0] < propensity
            )
        return is_accepted.value

    def fire_again(self) -> None:
        x = self._state.x
        for i in span(x.size):
            x[i] = self._field.at_least_floor(i, x[i] + self._firing[i])

    def _of_last_channel(self, rates: Array[Real]) -> Real:
        chosen = Var(Real.of(0))
        for k in span(self._field.channels):
            chosen.value = where(
                self._averages.last_channel.value.equals(k), rates[k], chosen.value
            )
        return chosen.value

    def _highest_rate(self, channel: Int) -> Real:
        """That the scarce species can give it, or 0 if it reads none."""
        x, readers, time = self._state.x, self._structure.readers, self._field.time_after(0)
        self._structure.jacobian.evaluate_at(x.unmasked(), time, self._slopes)
        reads_scarce = Var(Mask.of(False))
        for i in readers.indices():
            falls = Var(Mask.of(False))
            for k, position, _ in readers[i]:
                falls.value |= channel.equals(k) & (self._slopes[position] < 0)
            for (k,) in self._depends_on[i]:
                reads_scarce.value |= channel.equals(k) & self._is_scarce[i]
            highest = x[i] + fma(maths.sqrt(x[i]), *_FARTHEST)
            self._point[i] = where(self._is_scarce[i], where(falls.value, 0.0, highest), x[i])
        self._field.rates(self._point, time, self._rates)
        highest = self._of_last_channel(self._rates)
        self._field.rates(x, time, self._rates)
        at_means = self._of_last_channel(self._rates) * 2  # for a law that has a peak
        return where(reads_scarce.value, maths.maximum(highest, at_means), 0.0)
