"""Rates that run out while their counts are large, as r·X·(1 − X/K) does at K.

Such a law hides a scarce species, here K − X, and whatever changes that must jump. Laws are probed
some firings away, since a slope is zero just beyond the cut.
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
    Var,
    maths,
    span,
    subroutine,
    when,
    where,
)
from hybridcli.model.expression import variables_in, walk
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.partition.obstacles import Obstacle, Obstacles
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.run_state import RunState


class LawDepletion:
    """Probes the laws that are cut off at zero, and that their own firings move."""

    def __init__(self, state: RunState, regimes: Regimes, holds: Callable[[Index], Mask]) -> None:
        self._holds = holds  # whether the run averages a species
        self._state, self._regimes, system = state, regimes, state.system
        moves, firings = {}, limits.FEWEST_FIRINGS_LEFT
        for k, rate in enumerate(system.rates[: len(system.channels)]):
            read = variables_in(*(node for node in walk([rate]) if node.op == "max"))
            if row := [(i, change * firings) for i, change in system.changes[k] if i in read]:
                moves[k] = row
        self._channels, self._moves = Table((k,) for k in moves), Ragged(moves.values())
        self._rates = state.formulas(system.rates[k] for k in moves)
        self._probe, self._least_variance_rates = (
            state.program.scratch(Real, system.size if moves else 0) for _ in range(2)
        )

    def __bool__(self) -> bool:
        return bool(self._rates)

    def least_variance_rates(self, x: Array[Real]) -> Array[Real]:
        """What each count must gain in unit time, or such laws pin it to a few molecules."""
        probe, least = self._probe, self._least_variance_rates
        for i in span(probe.size):
            probe[i], least[i] = x[i], 0
        for law in self._moves.indices():
            for i, move in self._moves[law]:
                probe[i] = x[i] + move
                ahead = self._probed_rate(Int.of(law))
                probe[i] = x[i] - move
                least[i] += maths.finite_or(abs(ahead - self._probed_rate(Int.of(law))), 0.0)
                probe[i] = x[i]
        return least

    def keep_slow(
        self, x: Array[Real], holds: Callable[[Index], Mask], diffuses: Array[Mask]
    ) -> None:
        """At the state that `least_variance_rates` has seen."""
        for law in self._moves.indices():
            (k,) = self._channels[law]
            with when(diffuses[k]):
                lasts = {Obstacle.EXHAUSTION: ~self._runs_out(law, x, holds)}
                diffuses.masking()[k] = self._state.part(Obstacles).check(k, lasts)

    def is_imminent(self) -> Mask:
        """A law that is already far past its cut does no harm, and can wait for a decision."""
        imminent = Var(Mask.of(False))
        for i in span(self._probe.size):
            self._probe[i] = self._state.x[i]
        for law in self._moves.indices():
            with (
                when(self._regimes.is_fast(self._channels[law][0])),
                when(self._runs_out(law, self._state.x, self._holds)),
            ):
                imminent.value |= self._probed_rate(Int.of(law)) > 0
        return imminent.value

    def _runs_out(self, law: Index, x: Array[Real], holds: Callable[[Index], Mask]) -> Mask:
        for i, move in self._moves[law]:
            self._probe[i] += where(holds(i), 0.0, move)
        rate = self._probed_rate(Int.of(law))
        for i, _ in self._moves[law]:
            self._probe[i] = x[i]
        return rate <= 0

    @subroutine
    def _probed_rate(self, law: Int) -> Real:
        return self._rates.one(law, self._probe, self._state.time.value)
