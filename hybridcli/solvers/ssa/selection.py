"""Which chooser a network gets.

The choice rests on the model alone, since it decides which run a seed gives.
"""

import functools
import math
from collections import Counter
from collections.abc import Container

from hybridcli.model.expression import Expr
from hybridcli.model.tracing import as_one_step
from hybridcli.solvers.problem.formulas import Values
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System, computed_changes
from hybridcli.solvers.ssa.bounded_laws import BoundedLaws, costly_channels
from hybridcli.solvers.ssa.chooser import Chooser
from hybridcli.solvers.ssa.linear_search import LinearSearch
from hybridcli.solvers.ssa.partial_propensities import group_channels
from hybridcli.solvers.ssa.rssa import RejectionSSA, fluctuation_widths
from hybridcli.solvers.ssa.scaled_rates import ScaledRates
from hybridcli.solvers.ssa.two_level_search import TwoLevelSearch

_MOST_SEARCHED_LINEARLY = 96  # channels
# Costs under RSSA, in units of what one more channel adds to a firing under `TwoLevelSearch`.
_RSSA_COST, _COST_PER_READER_AND_LEVEL = 200, 7


def make_chooser(state: RunState, scaled: ScaledRates) -> Chooser:
    """For all channels, while none diffuses."""
    system = state.system
    if is_sparse(system):
        return RejectionSSA(state)

    def dense(propensities: list[Expr], captured: Values) -> Chooser:
        return make_dense_chooser(state, propensities, system.whole, captured)

    if costly := costly_channels(system):
        return BoundedLaws(state, scaled, costly, dense)
    return dense(scaled.propensities, scaled.constants)


def make_dense_chooser(
    state: RunState, propensities: list[Expr], whole: Container[int] = (), captured: Values = ()
) -> Chooser:
    """One that evaluates every propensity at each firing, and so needs no preparing."""
    channels = state.system.channels
    if len(channels) <= _MOST_SEARCHED_LINEARLY and not any(map(computed_changes, channels)):
        return LinearSearch(state, propensities, whole, captured)
    return TwoLevelSearch(state, propensities, captured)


def is_sparse(system: System) -> bool:
    """Whether RSSA is cheaper than evaluating every propensity."""
    return firing_cost(system) < len(system.channels)


@functools.lru_cache(maxsize=2)
def firing_cost(system: System) -> float:
    """The cost of a firing under the cheaper of `TwoLevelSearch` and `RejectionSSA`."""
    if len(system.channels) <= _RSSA_COST or system.network.delays:  # whose ends RSSA would miss
        return len(system.channels)
    members = [member for group in group_channels(system) for member in group.members]
    readers = Counter(i for member in members for i in member.reads)
    changers = Counter(i for channel in system.channels for i, _ in channel.changes)
    shares, variables = fluctuation_widths(system), system.network.variables
    upkeep = tuple((readers[i] * changers[i], shares[i]) for i in readers)
    extra = functools.partial(_cost_of_intervals, len(system.channels), upkeep)
    worst = _RSSA_COST + as_one_step(extra, *(variables[i].initial for i in readers))
    # Hubs that start scarce seldom stay so, and the channels that change them are seldom busy.
    return _RSSA_COST if worst < len(system.channels) else len(system.channels)


def _cost_of_intervals(
    channels: int, upkeep: tuple[tuple[int, float], ...], *counts: float
) -> float:
    """Per firing, if all channels fired equally often and the counts stayed as they are."""
    # A random walk leaves an interval of ±w after about w² changes.
    updates = sum(
        pairs / max(1, min(share * count, 10)) ** 2
        for (pairs, share), count in zip(upkeep, counts, strict=True)
    )
    return _COST_PER_READER_AND_LEVEL * updates / channels * math.log2(channels)
