"""Conservation laws as people write them: sums with whole, non-negative weights."""

import math
from collections import defaultdict
from fractions import Fraction

from hybridcli.model.conservation import Combination

Law = dict[int, int]

# There can be exponentially many minimal sums. Past this work, some laws keep negative weights.
_MOST_WORK = 2_000_000


def readable_laws(basis: list[Combination]) -> list[Law]:
    """Another basis of `conservation_laws`: the shortest non-negative sums, then what is left."""
    laws = [_whole(law) for law in basis]
    dependents = {next(iter(law)) for law in basis}
    sums = sorted(_non_negative_sums(laws), key=lambda law: (len(law), sorted(law)))
    chosen = _independent(sums + sorted(laws, key=len), dependents)
    return sorted((dict(sorted(law.items())) for law in chosen), key=list)


def _whole(law: Combination) -> Law:
    scale = math.lcm(*(weight.denominator for weight in law.values()))
    return {i: int(weight * scale) for i, weight in law.items()}


def _non_negative_sums(laws: list[Law]) -> list[Law]:
    """The double description method: negative weights are cancelled one variable at a time.

    Each dependent variable is in one law alone, so a non-negative law is a non-negative
    combination of the basis.
    """
    rays = list(laws)
    work = 0
    for variable in sorted({i for law in laws for i, weight in law.items() if weight < 0}):
        above = [ray for ray in rays if ray.get(variable, 0) > 0]
        below = [ray for ray in rays if ray.get(variable, 0) < 0]
        rays = [ray for ray in rays if ray.get(variable, 0) >= 0]
        pairs = len(above) * len(below)
        work += len(rays) + pairs * (len(rays) + pairs)
        work += len(below) * sum(map(len, above)) + len(above) * sum(map(len, below))
        if work > _MOST_WORK:
            break
        for ray in sorted((_cancel(a, b, variable) for a in above for b in below), key=len):
            if not any(other.keys() <= ray.keys() for other in rays):
                rays.append(ray)
    return [ray for ray in rays if min(ray.values()) > 0]


def _cancel(above: Law, below: Law, variable: int) -> Law:
    a, b = -below[variable], above[variable]
    total = {i: a * above.get(i, 0) + b * below.get(i, 0) for i in above | below}
    divisor = math.gcd(*total.values())
    return {i: weight // divisor for i, weight in total.items() if weight}


def _independent(candidates: list[Law], dependents: set[int]) -> list[Law]:
    """Each law that the earlier ones do not span. Its dependent variables identify a law."""
    chosen = []
    pivots: dict[int, Combination] = {}
    for law in candidates:
        row = defaultdict(Fraction, {i: Fraction(law[i]) for i in law if i in dependents})
        while row and (first := min(row)) in pivots:
            factor = row[first] / pivots[first][first]
            for i, weight in pivots[first].items():
                row[i] -= factor * weight
                if not row[i]:
                    del row[i]
        if row:
            pivots[min(row)] = row
            chosen.append(law)
    return chosen
