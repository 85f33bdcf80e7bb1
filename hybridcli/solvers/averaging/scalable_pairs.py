"""The reversible reactions whose rates may be scaled, and whether a plan for that may pay."""

import math
from collections import Counter

from hybridcli.jit import Array, Mask, Real, Table, Var, maths, span, where
from hybridcli.jit.tables import Row
from hybridcli.model.expression import ZERO, variable, variables_in
from hybridcli.solvers.averaging.time_scale import may_be_averaged
from hybridcli.solvers.partition.cost_model import step_cost_in_exact_firings
from hybridcli.solvers.problem.continuous import ContinuousPart
from hybridcli.solvers.problem.system import System, factors_of
from hybridcli.solvers.ssa.selection import is_sparse

PLAN_COST = 30  # in steps, as are the next two
_LEAST_WORK, _LEAST_FIRST_WORK = 4 * PLAN_COST, 8000  # a first plan has much code compiled
_LEAST_FIRST_SHARE = 0.9  # of all firings
_FEWEST_FIRINGS = 400  # up to an output: with fewer, a slowed pair would not relax well by then


def scalable_pairs(system: System) -> list[tuple[int, int]]:
    """Channels that undo one another under mass action, on species that may be averaged."""
    # No bound tells where a rate rule will go during a plan, or when time will pass a count.
    is_foreseen = len(system.rates) == len(system.channels) and not any(
        "time" in each.event_function.kinds for each in system.discontinuities.thresholds
    )
    if not is_foreseen or is_sparse(system) or not ContinuousPart(system).allows_thinning:
        return []
    allowed, pairs = may_be_averaged(system), []
    moving = {i for channel in system.channels for i, _ in channel.changes}
    unpaired: dict[frozenset[tuple[int, float]], int] = {}
    for k, changes in enumerate(system.changes):
        is_allowed = changes and system.may_diffuse[k] and all(allowed[i] for i, _ in changes)
        if is_allowed and _is_elementary(system, k, moving):
            reverse = unpaired.pop(frozenset((i, -change) for i, change in changes), None)
            if reverse is None:
                unpaired.setdefault(frozenset(changes), k)
            else:
                pairs.append((reverse, k))
    return pairs


def _is_elementary(system: System, k: int, moving: set[int]) -> bool:
    """Whether it sees the `moving` counts only as the ways to choose what it consumes."""
    rate, consumed = system.rates_as_written[k], {i: -c for i, c in system.changes[k] if c < 0}
    product = rate.args[0] if rate.op == "max" and rate.args[1:] == (ZERO,) else rate
    factors = (each for each in factors_of(product)[1] if variables_in(each) & moving)
    ways = (variable(i) - taken for i, order in consumed.items() for taken in range(int(order)))
    needs = {i: need.value for i, need in system.needs[k].items() if i in moving}
    return needs == consumed and Counter(factors) == Counter(ways)


def linked_pairs(system: System, pairs: list[Row]) -> list[list[int]]:
    """The groups of pairs that are connected by the species that they change."""
    groups: list[tuple[set[int], list[int]]] = []
    for p, (forward, _) in enumerate(pairs):
        species, members = {i for i, _ in system.changes[forward]}, [p]
        for group in [each for each in groups if each[0] & species]:
            groups.remove(group)
            species, members = species | group[0], group[1] + members
        groups.append((species, members))
    return [members for _, members in groups]


class WorthScaling:
    """A guess that is cheap enough for every decision. False if there is no pair."""

    def __init__(self, system: System) -> None:
        self._pairs = Table(scalable_pairs(system))
        self._step_cost = step_cost_in_exact_firings(system)

    def __bool__(self) -> bool:
        return bool(len(self._pairs))

    def shortest_plan(
        self, propensities: Array[Real], pace: Real, length: Real, time_left: Real, has_tried: Mask
    ) -> Real:
        """That would pay, at a `pace` of so many firings in a unit of time.

        Infinite if the pairs fire too little, as they may in the `length` up to an output.
        """
        paired, total = Var(Real.of(0)), Var(Real.of(0))
        for forward, reverse in self._pairs:
            paired.value += propensities[forward] + propensities[reverse]
        for k in span(propensities.size):
            total.value += propensities[k]
        share = paired.value / total.value
        is_busy = pace * share * length >= _FEWEST_FIRINGS
        work_rate = pace * share / self._step_cost
        pays_first = (share >= _LEAST_FIRST_SHARE) & (work_rate * time_left >= _LEAST_FIRST_WORK)
        return where(is_busy & (has_tried | pays_first), _LEAST_WORK / work_rate, math.inf)

    def time_for_plan(self, time: Real, pace: Real, halt: Real) -> Real:
        """Not that of a firing, after which a short-lived state is as likely as a lasting one."""
        step = self._step_cost / pace
        soon = maths.maximum(time + step, maths.neighbour(time, 1))
        return where(time + step * _LEAST_WORK < halt, soon, halt)
