"""Sharing out the blame for a slow job over many glimpses, and naming those that have most."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeVar

K = TypeVar("K")

_MOST_NAMED = 3


def all_shares(blames: Iterable[Mapping[K, float]]) -> dict[K, float]:
    """Each glimpse counts the same."""
    totals: dict[K, float] = defaultdict(float)
    for blame in blames:
        whole = sum(blame.values()) or 1.0
        for key, part in blame.items():
            totals[key] += part / whole
    whole = sum(totals.values()) or 1.0
    return {key: total / whole for key, total in totals.items()}


def largest_shares(blames: Iterable[Mapping[K, float]]) -> list[tuple[K, float]]:
    top = sorted(all_shares(blames).items(), key=lambda item: -item[1])[:_MOST_NAMED]
    return [(key, share) for key, share in top if share >= top[0][1] / 10]


def listed(names: Iterable[str]) -> str:
    *others, last = list(names) or [""]
    return f"{', '.join(others)} and {last}" if others else last
