"""Leaving out the parts of a network on which some quantities do not depend."""

from collections.abc import Iterable
from dataclasses import replace

from hybridcli.model.expression import Expr, variables_in
from hybridcli.model.network import Network


def reduced_to(network: Network, quantities: Iterable[Expr]) -> Network:
    """The law of the `quantities` is the same, but the variables downstream of them hold still.

    The network is one that `as_markov_chain` gives.
    """
    needed, before = variables_in(*quantities), -1
    while len(needed) > before:
        before = len(needed)
        for channel in network.channels:
            if changes := [change for i, change in channel.changes if i in needed]:
                needs = dict(channel.reactants)
                needed |= variables_in(channel.rate, *changes, *needs.values()) | set(needs)
        for event in network.events:
            if results := [result for i, result in event.assignments if i in needed]:
                timing = filter(None, (event.trigger, event.delay, event.priority))
                needed |= variables_in(*results, *event.values, *timing)

    def kept(pairs: Iterable[tuple[int, Expr]]) -> tuple[tuple[int, Expr], ...]:
        return tuple(pair for pair in pairs if pair[0] in needed)

    channels = (replace(each, changes=kept(each.changes)) for each in network.channels)
    events = (replace(each, assignments=kept(each.assignments)) for each in network.events)
    return replace(
        network,
        channels=tuple(each for each in channels if each.changes),
        events=tuple(each for each in events if each.assignments),
        random_start=kept(network.random_start),
        checks=tuple(each for each in network.checks if variables_in(each.condition) <= needed),
    )
