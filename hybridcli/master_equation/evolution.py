"""The law through time, on a projection that follows it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hybridcli.master_equation.arrays import Array, Flags, Indices, in_states
from hybridcli.master_equation.assignments import assigned
from hybridcli.master_equation.exponential import propagate
from hybridcli.master_equation.growth import EULER_STEPS, Traffic, projections
from hybridcli.master_equation.limits import Limits, NoRoomForFactorsError
from hybridcli.master_equation.projection import Projection
from hybridcli.master_equation.resolvent import Resolvent
from hybridcli.master_equation.scope import refusal
from hybridcli.master_equation.state_space import StateSpace
from hybridcli.master_equation.steps import Step, Uniformisation, integrate
from hybridcli.master_equation.timetable import Timetable
from hybridcli.model.expression import Expr
from hybridcli.model.network import Network

_FINEST_ABSOLUTE = 1e-9  # the least loss that the methods with an absolute error can resolve
_STEP_SHARE, _LEAST_STEP_TOLERANCE = 1e-3, 1e-10  # below the latter, rounding decides
_RARE_BURSTS = 1e-8  # of the tolerance: the chance of the sizes that are left out
_FOR_EVENTS = 0.1  # of the tolerance
_FEWEST_JUMPS, _MOST_JUMPS = 100, 4000  # of uniformisation, in one step
# Jumps that cost as much as the Krylov method does, over the root of the cross-section.
_BREAK_EVEN = 10_000
# In transitions, of which a core does 500 million a second. A jump costs at least so many.
_MOST_WORK, _WORK_FOR_TAILS, _JUMP_OVERHEAD = 3e11, 2e10, 4000
_HORIZON = 1e12  # in waits for the fastest firing. Beyond it rounding hides the slow ones.
_MOST_PRUNINGS = 3  # for one step


@dataclass(frozen=True)
class Snapshot:
    """The law at one time. The chance of any set of states is at most `lost` above its sum here.

    That is a theorem about the projection. The integration in time adds about `error`.
    """

    time: float
    projection: Projection
    probabilities: Array  # by state of the projection
    lost: float
    error: float


class Evolution:
    """Of a network in the form that `as_markov_chain` gives."""

    _projection: Projection
    _law: Array  # on it, with an empty sink

    def __init__(self, network: Network, tolerance: float, limits: Limits) -> None:
        self._network, self._limits = network, limits
        self._timetable = Timetable(network, limits.end)
        self._tolerance = max(tolerance, _FINEST_ABSOLUTE) if self._timetable.drift else tolerance
        self.space = StateSpace(network, tolerance * _RARE_BURSTS)
        self.warnings: dict[str, None] = {}  # of the checks that fail where runs go
        self._visited: Flags = np.zeros(0, bool)
        self._time = self._lost = self._error = 0.0
        self._jumps, self._can_factorise = _FEWEST_JUMPS, True
        self._uniformisation: Uniformisation | None = None
        start = np.array([[each.initial for each in network.variables]])
        self._assign(dict(network.random_start), start, np.ones(1))

    @property
    def visited(self) -> Indices:
        """The states of all projections so far."""
        return np.flatnonzero(self._visited)

    def through(self, times: Sequence[float]) -> Iterator[Snapshot]:
        """An output at the time of an event shows the state after it."""
        moments, outputs = self._timetable.moments, np.array(times)
        for start, end in zip(moments, [*moments[1:], math.inf], strict=True):
            self._begin_stretch()
            if start in outputs:
                yield self._snapshot()
            within = outputs[(start < outputs) & (outputs < end)].tolist()
            for _ in self._advance(within if end == math.inf else [*within, end]):
                if self._time < end:
                    yield self._snapshot()

    def in_the_long_run(self) -> Snapshot:
        """At a horizon as far as arithmetic allows. The error is the change since half of that."""
        if len(self._timetable.moments) > 1 or self.space.reads_time or self._network.events:
            raise refusal("--stationary beside events or rates that read the time", "Leave it out")

        def horizon(projection: Projection) -> float:
            return _HORIZON / (projection.fastest_rate or 1.0)

        for projection in self._projections(horizon, self._tolerance):
            resolvent = Resolvent(projection.generator, horizon(projection) / EULER_STEPS)
            laws = [self._law_on(projection)]
            for _ in range(EULER_STEPS):
                laws.append(resolvent(laws[-1]).clip(0))
            if laws[-1][-1] <= self._tolerance:
                break
        change = np.abs(laws[-1] - laws[EULER_STEPS // 2])[:-1].sum() + abs(laws[-1].sum() - 1)
        self._accept(projection, laws[-1], horizon(projection), float(change))
        return self._snapshot()

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._time, self._projection, self._law[:-1], self._lost, self._error)

    def _begin_stretch(self) -> None:
        if results := self._timetable.assignments(self._time):
            is_held = self._law[:-1] > 0
            self._assign(results, self._projection.states[is_held], self._law[:-1][is_held])
        elif self.space.reads_time:
            self._projection = Projection(self.space, self._projection.numbers, self._time)

    def _assign(self, results: dict[int, Expr], states: Array, chances: Array) -> None:
        allowed = self._tolerance * _FOR_EVENTS / (len(self._timetable.moments) + 1)
        after, kept = assigned(self._network, results, states, chances, allowed)
        numbers = self.space.number(after)
        projection = Projection(self.space, np.unique(numbers), self._time)
        law = projection.vector(numbers, kept)
        law[-1] = min(max(chances.sum() - kept.sum(), 0.0), allowed)
        self._accept(projection, law, self._time)

    def _accept(self, projection: Projection, law: Array, time: float, error: float = 0.0) -> None:
        self._lost, self._error = self._lost + float(law[-1]), self._error + error
        self._projection, self._law, self._time = projection, np.append(law[:-1], 0.0), time
        spare = np.zeros(len(self.space) - len(self._visited), bool)
        self._visited = np.concatenate([self._visited, spare]) if len(spare) else self._visited
        self._visited[projection.numbers] = True
        if checks := self._network.checks:
            conditions = [check.condition for check in checks]
            fails = in_states(conditions, self._network, projection.states, time) == 0
            for check, chance in zip(checks, law[:-1] @ fails, strict=True):
                if chance > self._tolerance:
                    self.warnings[check.warning] = None
        self._limits.note(min(time, self._limits.end))

    def _law_on(self, projection: Projection) -> Array:
        if projection is self._projection:
            return self._law
        return projection.vector(self._projection.numbers, self._law[:-1])

    def _allowed_by(self, time: float) -> float:
        """What may still be lost. The tolerance is spread evenly over the time."""
        share = self._tolerance * (1 - _FOR_EVENTS) / self._limits.end
        return max(share * time - self._lost, share * (time - self._time))

    def _advance(self, stops: list[float]) -> Iterator[None]:
        """Yields at each. No rate jumps on the way."""
        for n, stop in enumerate(stops):
            while self._time < stop:
                if not self._timetable.drift and self._is_stiff(stops[-1]):
                    try:
                        yield from self._advance_implicitly(stops[n:])
                    except NoRoomForFactorsError:
                        if self._work(stops[-1]) > _MOST_WORK:
                            raise
                        self._can_factorise = False
                    else:
                        return
                self._step_towards(stop)
            yield

    def _work(self, end: float) -> float:
        """Of uniformisation, were the projection to stay as it is."""
        projection = self._projection
        return (
            projection.fastest_rate
            * (end - self._time)
            * (projection.targets.size + _JUMP_OVERHEAD)
        )

    def _is_stiff(self, end: float) -> bool:
        projection, work = self._projection, self._work(end)
        if not self._can_factorise or (
            self._tolerance < _FINEST_ABSOLUTE and work < _WORK_FOR_TAILS
        ):
            return work > _MOST_WORK
        jumps = projection.fastest_rate * (end - self._time)
        return jumps > _BREAK_EVEN and jumps > _BREAK_EVEN * math.sqrt(projection.cross_section)

    def _projections(
        self, duration: Callable[[Projection], float], allowed: float
    ) -> Iterator[Projection]:
        return projections(self._projection, self._law, duration, allowed, self._limits)

    def _advance_implicitly(self, stops: list[float]) -> Iterator[None]:
        start, before = self._time, (0.0, 0.0)
        allowed = self._allowed_by(stops[-1])
        times = [stop - start for stop in stops]
        tolerance = max(_STEP_SHARE * self._tolerance, _LEAST_STEP_TOLERANCE)
        for projection in self._projections(lambda _: times[-1], allowed):
            law = self._law_on(projection)
            laws, errors = propagate(projection.generator, law, times, tolerance, self._limits.note)
            if laws[-1, -1] <= max(allowed, errors[-1], tolerance):
                break
        errors += np.abs(laws.sum(axis=1) - law.sum())  # rounding, which the estimates do not see
        for stop, reached, error in zip(stops, laws.clip(0, 1, out=laws), errors, strict=True):
            so_far = max(reached[-1], before[0]), max(error, before[1])
            reached[-1] = so_far[0] - before[0]
            self._accept(projection, reached, stop, so_far[1] - before[1])
            before = so_far
            yield

    def _step_towards(self, stop: float) -> None:
        """A step that loses too much is repeated on a larger projection."""
        projection, attempt = self._projection, 0
        while True:
            law = self._law_on(projection)
            longest = self._jumps / (projection.fastest_rate or math.ulp(1))
            is_last = self._timetable.drift or self._time + longest * 1.2 >= stop
            end = stop if is_last else self._time + longest
            allowed = self._allowed_by(end)
            step = self._step(projection, law, end, allowed)
            if step.law[-1] <= allowed:
                break
            traffic = Traffic(projection, law, step.firings)
            needed = traffic.needed(allowed)
            projection.require_sound(needed, self._time)
            kept = needed if attempt < _MOST_PRUNINGS else np.arange(len(projection))
            self._uniformisation = None  # to free its memory
            projection, attempt = traffic.grown(kept, allowed, self._limits), attempt + 1
        projection.require_sound(np.flatnonzero(step.law[:-1] > allowed), math.nextafter(end, 0))
        factor = 0.5 if attempt else 1.5
        self._jumps = int(min(max(self._jumps * factor, _FEWEST_JUMPS), _MOST_JUMPS))
        self._accept(projection, step.law, end, step.error)

    def _step(self, projection: Projection, law: Array, end: float, allowed: float) -> Step:
        if self._timetable.drift:
            return integrate(projection, law, self._time, end, self._limits.note)
        if not (self._uniformisation and self._uniformisation.projection is projection):
            self._uniformisation = Uniformisation(projection)
        return self._uniformisation.step(law, end - self._time, allowed, self._limits.note)
