"""Conservation laws, in exact arithmetic."""

import heapq
import math
from collections import Counter
from fractions import Fraction

from hybridcli.model.network import Network

Combination = dict[int, Fraction]


def conservation_laws(network: Network, effort: float = math.inf) -> list[Combination]:
    """A basis of the weighted sums of variables that no channel changes.

    The first key of each law is its dependent variable: it has weight 1 and is in no other law.
    Events may reset a total. No law is returned once elimination takes more than `effort`
    operations.
    """
    unruly = {rule.variable for rule in network.rate_rules}
    columns = []
    for channel in network.channels:
        unruly.update(i for i, change in channel.changes if change.op != "number")
        columns.append(
            # The decimal that the author wrote, so that 0.1 + 0.2 is 0.3.
            {i: Fraction(repr(c.value)) for i, c in channel.changes if c.op == "number"}
        )
    columns = [{i: c for i, c in column.items() if i not in unruly} for column in columns]
    degree = Counter(i for column in columns for i in column)
    pivots = _eliminate(columns, degree, effort)
    if pivots is None:
        return []

    # Back-substitution gives each pivot's weight in the law of each dependent variable.
    laws = {i: {i: Fraction(1)} for i in sorted(degree) if i not in pivots}
    weights = {i: {i: Fraction(1)} for i in laws}
    for pivot, row in reversed(pivots.items()):
        weights[pivot] = {}
        for i, entry in row.items():
            _subtract(weights[pivot], entry, weights[i])
        for dependent, weight in weights[pivot].items():
            laws[dependent][pivot] = weight
    return list(laws.values())


def _eliminate(
    columns: list[Combination], degree: Counter[int], effort: float
) -> dict[int, Combination] | None:
    """Echelon form: for each pivot in order, the rest of its row, scaled to a pivot of 1."""
    pivots: dict[int, Combination] = {}
    rank: dict[int, int] = {}
    for row in sorted(columns, key=len):
        due = sorted((rank[i], i) for i in row if i in rank)
        while due:
            _, pivot = heapq.heappop(due)
            if pivot in row:
                _subtract(row, row.pop(pivot), pivots[pivot])
                for i in pivots[pivot].keys() & rank.keys():
                    heapq.heappush(due, (rank[i], i))
                effort -= len(pivots[pivot])
        if effort < 0:
            return None
        if row:
            # Rare species as pivots keep rows short, and leave free enzymes as the dependents.
            pivot = min(row, key=lambda i: (degree[i], row[i] < 0, -i))
            scale = row.pop(pivot)
            rank[pivot] = len(pivots)
            pivots[pivot] = {i: entry / scale for i, entry in row.items()}
    return pivots


def _subtract(target: Combination, factor: Fraction, other: Combination) -> None:
    for i, entry in other.items():
        target[i] = target.get(i, 0) - factor * entry
        if not target[i]:
            del target[i]
