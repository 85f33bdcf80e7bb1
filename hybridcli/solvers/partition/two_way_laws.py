"""Reactions whose one law runs either way, as k·(A − B) does.

Such a reaction is two channels, one of which is idle or nearly so. Together they are smooth, but
each has a kink, which steps would have to keep clear of if the idle one were slow.
"""

from hybridcli.jit import Array, Mask, Table
from hybridcli.model.singularities import kinks
from hybridcli.solvers.problem.system import System


class TwoWayLaws:
    """Lets a direction diffuse with the other, whose noise in the same counts hides its own."""

    def __init__(self, system: System) -> None:
        self._pairs = Table(
            (k, other)
            for pair in (system.two_way_pairs if system.options.partition == "auto" else ())
            if all(system.may_diffuse[k] for k in pair)
            for k, other in (pair, pair[::-1])
            if kinks(system.rates[k])
        )

    def join(self, diffuses: Array[Mask]) -> None:
        for k, other in self._pairs:
            diffuses[k] |= diffuses[other]
