"""The firings of a reaction with a fixed delay, while they are too many to keep one by one.

Each step in which the reaction diffuses leaves a batch: a whole number of firings, and how their
rate ran over that time. A step is short beside every relaxation, so given that number, the times of
the firings are independent draws from the rate. One delay later the batch is replayed: by a
diffusion that is pinned to its number, as a Brownian bridge is, or else firing by firing.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hybridcli.jit import Int, Mask, Real, Var, fma, maths, subroutine, when, where, while_
from hybridcli.jit.distributions import sample
from hybridcli.model.network import Delay
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.delays.queues import MOST_ENTRIES, Pool, Queue
from hybridcli.solvers.problem.hermite import HermiteCubic

_TIMED_AT_ONCE = 128  # firings
_SINGLES_AHEAD = 32  # from which their rate is judged
_FEWEST_GATHERED = 8
_ROUND_OFF = 1e-6  # of a firing
_STEEPEST = 3.0  # relative to the mean rate. Up to here a cubic cannot fall (Fritsch and Carlson).
_LEAST_SHARE_LEFT = 1e-9


class Batch(NamedTuple):
    """Firings that end between two times. `mean` is the integral of their rate."""

    start: Real
    end: Real
    firings: Real
    mean: Real
    first_rate: Real
    last_rate: Real

    def shape(self) -> HermiteCubic:
        """The share of the firings that is expected by each share of the time."""
        scale = (self.end - self.start) / self.mean
        first, last = (
            maths.minimum(maths.maximum(maths.finite_or(rate * scale, 1.0), 0.0), _STEEPEST)
            for rate in (self.first_rate, self.last_rate)
        )
        return HermiteCubic(first, last, Real.of(1))

    def share_by(self, time: Real) -> Real:
        """Of its time."""
        share = maths.finite_or((time - self.start) / (self.end - self.start), 1.0)
        return maths.minimum(maths.maximum(share, 0.0), 1.0)


class Batches:
    """Those of one delay. `singles` are its other firings, by the times at which they end."""

    def __init__(self, pool: Pool, number: int, delay: Delay, singles: Queue) -> None:
        self._state, self.delay, self._singles = pool.state, delay, singles
        program = pool.state.program
        self._waiting = Queue(pool, len(Batch._fields), number)
        self._replayed = program.state(Real, len(Batch._fields))
        self._left = program.cell(Real)  # of that batch: firings that have no time yet
        self._timed_until = program.cell(Real)
        self._first_single = program.cell(Int)  # those before it in `singles` are from the batch
        self._unbatched = program.cell(Real)  # what diffusion has started, and no batch holds yet
        self._misfit = program.cell(Real)  # in firings, from joining steps in the last batch

    @property
    def duration(self) -> Real:
        return self._state.now().number(self.delay.duration)

    @property
    def left(self) -> Real:
        return self._left.value

    def account(self, started: Real, ended: Real) -> None:
        """For the extents by which the two channels have diffused, or been rounded."""
        self._unbatched.value += started
        self._left.value -= ended

    @subroutine
    def record(
        self, since: Real, mean: Real, first_rate: Real, last_rate: Real, longest: Real
    ) -> None:
        """A step that has just ended, and has been accounted for.

        Each batch ends a step of its replay, and so a batch of the next round. They would grow
        ever more, so a step joins the last batch if one of at most the `longest` fits them both.
        """
        waiting, start = self._waiting, since + self.duration
        firings = maths.maximum(maths.floor(self._unbatched.value), 0.0)
        self._unbatched.value -= firings
        new = Batch(
            start, self._state.time.value + self.duration, firings, mean, first_rate, last_rate
        )
        last = self._read(waiting.tail.value - 1)
        joint = Batch(
            last.start,
            new.end,
            last.firings + firings,
            last.mean + mean,
            last.first_rate,
            last_rate,
        )
        misfit = self._misfit.value + _misfit(joint, last, new)
        joins = (waiting.length > 0) & last.end.equals(start) & (new.end - last.start <= longest)
        joins &= misfit <= maths.sqrt(joint.mean) * limits.BATCH_MISFIT
        self._misfit.value = where(joins, misfit, 0.0)
        with when(joins):
            waiting.write(waiting.tail.value - 1, joint)
        waiting.append(new, ~joins & (new.end > new.start))
        self._unbatched.value += where(joins | (new.end > new.start), 0.0, firings)

    def take_unbatched(self) -> Real:
        """Once the first channel jumps again. It is whole, and negative if diffusion ran back."""
        firings, self._unbatched.value = maths.nearest_whole(self._unbatched.value), 0
        return firings

    @subroutine
    def replay(self, diffuses: Mask) -> None:
        """Up to the present. It may change the head of `singles`."""
        waiting, time = self._waiting, self._state.time.value
        with when(diffuses):
            self._forget_times()
        with while_(lambda: self._next_batch <= time):
            self._begin(self._read(waiting.head.value))
            waiting.head.value += 1
        with when(~diffuses & (self.left > 0.5) & (self._timed_until.value <= time)):
            self._draw_times()
        self._set_intensity(diffuses, self.rate_of_singles)

    def next_time(self, diffuses: Mask) -> Real:
        """At which `replay` must be called."""
        time, end = self._state.time.value, self._batch.end
        # More firings than are timed at once may fall within the last digit of the time.
        timed_until = maths.maximum(self._timed_until.value, maths.neighbour(time, 1))
        own = where(~diffuses & (self.left > 0.5), timed_until, end)
        return maths.minimum(self._next_batch, where(own > time, own, math.inf))

    @property
    def is_replaying(self) -> Mask:
        return self._state.time.value < self._batch.end

    @property
    def rate_of_singles(self) -> Real:
        """At which the next few end, of those that are from no batch."""
        singles = self._singles
        first = where(self._timed_count > 0, self._first_single.value, singles.head.value)
        wait = singles.read(first + (_SINGLES_AHEAD - 1)) - self._state.time.value
        are_enough = (singles.tail.value - first >= _SINGLES_AHEAD) & (wait > 0)
        return where(are_enough, _SINGLES_AHEAD / wait, 0.0)

    @property
    def most_gathered(self) -> Real:
        """So few that forgetting their order of arrival is lost in the noise of the products."""
        state, changes = self._state, self._state.system.changes[self.delay.end]
        rooms = [state.x[i] / change for i, change in changes if change > 0]
        return maths.minimum(MOST_ENTRIES, *rooms) * limits.GATHERED_SHARE

    @subroutine
    def gather(self, halt: Real) -> None:
        """Before a step in which the last channel diffuses: make a batch of the next singles.

        Or a reaction that has jumped for one delay could never diffuse again. The batch ends by
        the `halt`, which so sees the true number.
        """
        singles, time = self._singles, self._state.time.value
        most = Var(maths.minimum(self.most_gathered, (singles.length - 1).to_real()).to_int())
        halt = maths.minimum(halt, self._next_batch)
        with while_(lambda: ~self.is_replaying & (most.value >= _FEWEST_GATHERED)):
            end = maths.minimum(singles.read(singles.head.value + most.value), halt)
            wait = (singles.read(singles.head.value) - time) * most.value.to_real()
            most.value = where(wait < (end - time) * _FEWEST_GATHERED, most.value, 0)
            batch, fits = _fitted(singles, most.value, time, end)
            with when(fits & (batch.firings >= _FEWEST_GATHERED)):
                singles.head.value += batch.firings.to_int()
                self._begin(batch)
            most.value = batch.firings.to_int() >> 1
        self._set_intensity(Mask.of(True), Real.of(0))

    def halve(self) -> Real:
        """Each firing stays with a chance of one half. Returns how many have gone. Scalar."""
        waiting, place = self._waiting, Var(self._waiting.head.value)
        self._forget_times()
        gone = Var(self._half_of(self.left))
        self._left.value -= gone.value
        with while_(lambda: place.value < waiting.tail.value):
            batch = self._read(place.value)
            lost = self._half_of(batch.firings)
            waiting.write(place.value, batch._replace(firings=batch.firings - lost))
            gone.value += lost
            place.value += 1
        # Later steps are on another scale.
        self._misfit.value = math.inf
        return gone.value

    def remaining(self, time: Real) -> Iterator[Batch]:
        """Yields in a loop, and leaves in `singles` only what is from no batch. Scalar."""
        self._forget_times()
        batch = self._batch
        shape, share = batch.shape(), batch.share_by(time)
        with when(self.left > 0.5):
            rates = (shape.slope(s) / (batch.end - batch.start) for s in (share, Real.of(1)))
            end, firings = maths.maximum(batch.end, time), maths.nearest_whole(self.left)
            yield Batch(time, end, firings, 1 - shape.at(share), *rates)
        place = Var(self._waiting.head.value)
        with while_(lambda: place.value < self._waiting.tail.value):
            yield self._read(place.value)
            place.value += 1

    def add(self, batch: Batch) -> None:
        """One that a run begins with."""
        self._waiting.append(batch, Mask.of(True))

    @property
    def _batch(self) -> Batch:
        return Batch(*(self._replayed[j] for j in range(len(Batch._fields))))

    @property
    def _next_batch(self) -> Real:
        waiting = self._waiting
        return where(waiting.length > 0, waiting.read(waiting.head.value), math.inf)

    def _begin(self, batch: Batch) -> None:
        self._forget_times()
        for j, value in enumerate(batch):
            self._replayed[j] = value
        self._left.value += batch.firings

    @property
    def _timed_count(self) -> Int:
        return self._first_single.value - self._singles.head.value

    def _read(self, place: Int) -> Batch:
        return Batch(*(self._waiting.read(place, j) for j in range(len(Batch._fields))))

    def _half_of(self, firings: Real) -> Real:
        trials = maths.floor(maths.maximum(firings, 0.0) + _ROUND_OFF)
        unbounded = Real.of(-math.inf), Real.of(math.inf)
        return sample(self._state.stream, "binomial", *unbounded, trials, Real.of(0.5))

    def _forget_times(self) -> None:
        """Nothing has depended on those that have not come."""
        count = where(self._timed_count > 0, self._timed_count, 0)
        self._left.value += count.to_real()
        self._singles.head.value += count
        self._first_single.value = self._singles.head.value
        self._timed_until.value = self._state.time.value

    def _draw_times(self) -> None:
        """The earliest of n uniform numbers leaves a share exp(−E/n) of their range."""
        state, singles, batch = self._state, self._singles, self._batch
        shape, left = batch.shape(), Var(maths.nearest_whole(self.left))
        share, time = Var(batch.share_by(state.time.value)), Var(state.time.value)
        to_come = Var(1 - shape.at(share.value))
        self._first_single.value = singles.head.value
        singles.head.value -= maths.minimum(left.value, _TIMED_AT_ONCE).to_int()
        singles.check_room()
        place = Var(singles.head.value)
        with while_(lambda: place.value < self._first_single.value):
            to_come.value *= maths.by_name("exp", -state.stream.exponential() / left.value)
            share.value = shape.reaching(1 - to_come.value, share.value, Mask.of(True))[0]
            due = maths.minimum(fma(share.value, batch.end - batch.start, batch.start), batch.end)
            time.value = maths.maximum(time.value, due)
            singles.write(place.value, [time.value])
            place.value += 1
            left.value -= 1
        self._left.value, self._timed_until.value = left.value, time.value

    def _set_intensity(self, diffuses: Mask, without_batch: Real) -> None:
        """The rate that ends what is left by the batch's end, as a quadratic from now on."""
        assert self.delay.intensity is not None
        batch, time = self._batch, self._state.time.value
        shape, share, inverse = batch.shape(), batch.share_by(time), 1 / (batch.end - batch.start)
        to_come = maths.maximum(1 - shape.at(share), _LEAST_SHARE_LEFT)
        scale = where(diffuses, maths.maximum(self.left, 0.0) / to_come, batch.firings)
        self._state.x[self.delay.intensity] = time
        for order, derivative in enumerate(shape.taylor_of_slope(share), 1):
            scale *= inverse
            self._state.x[self.delay.intensity + order] = where(
                self.is_replaying, derivative * scale, without_batch if order == 1 else 0.0
            )


def _fitted(singles: Queue, most: Int, start: Real, end: Real) -> tuple[Batch, Mask]:
    """The first singles before the `end`, with the shape that has their first two moments.

    And whether that is a rate, and has its quartiles within their noise.
    """
    head, inverse = singles.head.value, 1 / (end - start)
    count, shares, spreads = Var(Int.of(0)), Var(Real.of(0)), Var(Real.of(0))
    with while_(lambda: (count.value < most) & (singles.read(head + count.value) < end)):
        share = (singles.read(head + count.value) - start) * inverse
        shares.value += share
        spreads.value = fma(share, 1 - share, spreads.value)
        count.value += 1
    firings = count.value.to_real()
    rise, middle = shares.value / firings * 6 - 3, 6 - spreads.value / firings * 30
    first, last = middle - rise, middle + rise
    batch = Batch(start, end, firings, end - start, first, last)
    fits = (maths.minimum(first, last) >= 0) & (maths.maximum(first, last) <= _STEEPEST)
    for quarters in (1, 2, 3):
        rank = (count.value * quarters) >> 2
        expected = batch.shape().at((singles.read(head + rank) - start) * inverse) * firings
        fits &= abs(expected - rank.to_real()) <= maths.sqrt(firings) * limits.GATHERED_MISFIT
    return batch, fits


def _misfit(joint: Batch, first: Batch, second: Batch) -> Real:
    """How many firings the joint shape misplaces: where the two meet, and halfway through each."""
    shape, misfit = joint.shape(), Real.of(0)
    for time, expected in (
        ((first.start + first.end) / 2, first.mean * first.shape().at(Real.of(0.5))),
        (first.end, first.mean),
        (
            (second.start + second.end) / 2,
            fma(second.mean, second.shape().at(Real.of(0.5)), first.mean),
        ),
    ):
        misfit = maths.maximum(misfit, abs(joint.mean * shape.at(joint.share_by(time)) - expected))
    return misfit
