"""Ways to sum the propensities and fire the channel that a random target falls on.

The choice rests on the model alone, since it decides which run a seed gives.
"""

import functools
import math
import statistics
from collections.abc import Container

from hybridcli.model.expression import Expr
from hybridcli.solvers.choosers.base import Chooser
from hybridcli.solvers.choosers.blend import Blend
from hybridcli.solvers.choosers.groups import Groups
from hybridcli.solvers.choosers.tree import Tree, bands
from hybridcli.solvers.state import State
from hybridcli.solvers.system import System, computed_changes

_MOST_BLENDED = 48  # channels
# Costs in a tree, in units of what one more channel adds to a firing under `Groups`.
_TREE_COST, _COST_PER_READER_AND_LEVEL = 300, 7


def make_chooser(state: State) -> Chooser:
    """For all channels, while none diffuses."""
    system = state.system
    if firing_cost(system) < len(system.channels):
        return Tree(state)
    return make_dense_chooser(state, system.jump_propensities, system.whole)


def make_dense_chooser(
    state: State, propensities: list[Expr], whole: Container[int] = ()
) -> Chooser:
    """One that evaluates every propensity at each firing, and so needs no preparing."""
    channels = state.system.channels
    if len(channels) <= _MOST_BLENDED and not any(map(computed_changes, channels)):
        return Blend(state, propensities, whole)
    return Groups(state, propensities)


@functools.lru_cache(maxsize=1)
def firing_cost(system: System) -> float:
    """The cost of a firing under the cheaper of `Groups` and `Tree`."""
    if len(system.channels) <= _TREE_COST:
        return len(system.channels)
    # A random walk leaves a band of w after about w² changes.
    widths = [b * v.initial for b, v in zip(bands(system), system.network.variables, strict=True)]
    upkeep = [len(r) / max(1, min(w, 10)) ** 2 for r, w in zip(system.readers, widths, strict=True)]
    readers = statistics.fmean(sum(upkeep[i] for i, _ in c.changes) for c in system.channels)
    tree = _TREE_COST + _COST_PER_READER_AND_LEVEL * readers * math.log2(len(system.channels))
    return min(tree, len(system.channels))
