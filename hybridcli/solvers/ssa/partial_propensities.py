"""Channels in groups that share a reactant, whose count is a factor of all their propensities.

What remains is a partial propensity, as in Ramaswamy, González-Segredo and Sbalzarini (2009).
"""

import functools
import math
from collections import Counter
from typing import NamedTuple

from hybridcli.model.expression import Expr, variables_in
from hybridcli.model.tracing import as_one_step
from hybridcli.solvers.problem.system import System, leading_constant

_LASTING_WIDTH = 0.02  # of a starting count: its fluctuation interval, once most of it is bound


class Member(NamedTuple):
    """A channel, whose partial propensity is `factor`, times the count of a `partner` if any."""

    channel: int
    factor: Expr
    partner: int | None = None

    @property
    def reads(self) -> set[int]:
        if self.partner is not None:
            return {self.partner}
        return set() if self.factor.is_constant else variables_in(self.factor)


class Group(NamedTuple):
    """The channels of one `reactant`. A law that is not mass action stands alone, without one."""

    reactant: int | None
    members: list[Member]


@functools.lru_cache(maxsize=2)
def group_channels(system: System) -> tuple[Group, ...]:
    counts = set(system.counts)
    laws = [_mass_action(propensity, counts) for propensity in system.jump_propensities]
    pairs = [law[1] for law in laws if law and len(law[1]) == 2]
    changers = Counter(i for channel in system.channels for i, _ in channel.changes)
    starts = (variable.initial for variable in system.network.variables)
    ordered = iter(as_one_step(functools.partial(_steadier_last, pairs, changers), *starts))
    led: dict[int, list[Member]] = {}
    alone = []
    for k, law in enumerate(laws):
        if law is None:
            alone.append(Group(None, [Member(k, system.jump_propensities[k])]))
        else:
            reactant, *partner = next(ordered) if len(law[1]) == 2 else law[1]
            led.setdefault(reactant, []).append(Member(k, law[0], *partner))
    return (*(Group(i, led[i]) for i in sorted(led)), *alone)


def _steadier_last(
    pairs: list[list[int]], changers: Counter[int], *counts: float
) -> list[list[int]]:
    """The partner is the reactant whose partial propensities need renewing less often.

    That is a hub while it is abundant, and otherwise the species that is in fewer reactions.
    """
    # A random walk leaves an interval of ±w after about w² changes.
    widths = [
        4.0 ** math.floor(math.log(max(1, min(count * _LASTING_WIDTH, 1e6)), 4)) for count in counts
    ]
    renewals = [changers[i] / (width * width) for i, width in enumerate(widths)]
    return [[a, b] if renewals[a] >= renewals[b] else [b, a] for a, b in pairs]


def _mass_action(propensity: Expr, counts: set[int]) -> tuple[Expr, list[int]] | None:
    """The constant and the reactants, if it is of first or second order."""
    constant, others = leading_constant(propensity)
    if len(others) in (1, 2) and all(f.op == "variable" and f.index in counts for f in others):
        return constant, [factor.index for factor in others]
    return None
