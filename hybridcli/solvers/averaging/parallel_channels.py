"""Channels with the same changes, such as one conversion under two catalysts.

Together they are exactly one channel with the sum of their propensities. So one that fires seldom
may flow beside one that fires often, and need not stand in the way of averaging what it reads.
"""

from hybridcli.jit import Array, Mask, Ragged, Var
from hybridcli.solvers.averaging.mean_field import MeanField


class ParallelChannels:
    """Groups the channels that may flow by their changes."""

    def __init__(self, mean_field: MeanField) -> None:
        self._plan, system = mean_field.plan, mean_field.structure.state.system
        groups: dict[frozenset[tuple[int, float]], list[tuple[int]]] = {}
        for k, may_diffuse in enumerate(system.may_diffuse):
            if may_diffuse and system.changes[k]:
                groups.setdefault(frozenset(system.changes[k]), []).append((k,))
        self._groups = Ragged(group for group in groups.values() if len(group) > 1)
        self._reads = mean_field.structure.reads

    def join(self, may_flow: Array[Mask]) -> None:
        """Adds those that read an averaged species, where another of their group flows."""
        for group in self._groups.indices():
            any_flows = Var(Mask.of(False))
            for (k,) in self._groups[group]:
                any_flows.value |= may_flow[k] & self._plan.flows[k]
            for (k,) in self._groups[group]:
                for i, _ in self._reads[k]:
                    may_flow[k] |= any_flows.value & self._plan.holds[i]
