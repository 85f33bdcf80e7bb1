"""Reactions that cannot fire, and the empty species that hold them up."""

from hybridcli.model.expression import variables_in
from hybridcli.model.network import Channel, Network
from hybridcli.sbml.names import listing

_FIRST_RATES = 20  # which nearly always spare a large network the evaluation of the rest
_REMEDY = "If the model waits for a stimulus, give it with --set or --event"


def standstill_notice(network: Network, is_scanned: bool) -> str | None:
    """A scan may well begin with a control in which nothing happens."""
    if is_scanned or not (network.channels and network.stochastic):
        return None
    lacking = _never_there(network)
    starved = [channel for channel in network.channels if lacking and _needs(channel) & lacking]
    wanting = [x for x, rate in zip(starved, _rates(network, starved), strict=True) if rate > 0]
    empty = {i for channel in wanting for i in _needs(channel) & lacking}
    if _stands_still(network):
        empty = empty or {i for x in network.channels for i in _needs(x) | variables_in(x.rate)}
        names = _names(network, {i for i in empty if network.variables[i].initial == 0})
        cause = "every rate is 0 at the start" if not wanting else "each lacks a reactant or a rate"
        blocked = f" These species are empty: {names}." if names else ""
        return (
            f"No reaction can fire, since {cause}.{blocked} {_REMEDY}; `hybridsim inspect` shows "
            "the rates."
        )
    if not wanting:
        return None
    return (
        f"These reactions have a rate but can never fire: {listing(x.id for x in wanting)}. They "
        f"need species that are empty and that nothing makes: {_names(network, empty)}. Give "
        "those a count with --set, or make them boundary species if they are only sources."
    )


def _stands_still(network: Network) -> bool:
    if network.events or network.rate_rules or network.random_start:
        return False
    for channels in (network.channels[:_FIRST_RATES], network.channels):
        for channel, rate in zip(channels, _rates(network, list(channels)), strict=True):
            has_reactants = all(network.variables[i].initial >= 1 for i in _needs(channel))
            if has_reactants and (rate != 0 or "time" in channel.rate.kinds):
                return False
    return True


def _never_there(network: Network) -> set[int]:
    """The counts that start at zero, and that no event and no chain of reactions can raise."""
    lacking = {i for i, each in enumerate(network.variables) if each.discrete and not each.initial}
    lacking -= {i for i, _ in network.random_start}
    lacking -= {i for event in network.events for i, _ in event.assignments}
    missing = [_needs(channel) & lacking for channel in network.channels] if lacking else []
    waiting: dict[int, list[int]] = {}
    for k, needs in enumerate(missing):
        for i in needs:
            waiting.setdefault(i, []).append(k)
    ready = [k for k, needs in enumerate(missing) if not needs]
    for k in ready:
        for i in lacking.intersection(i for i, _ in network.channels[k].changes):
            lacking.remove(i)
            for other in waiting.get(i, ()):
                missing[other].remove(i)
                ready += [] if missing[other] else [other]
    return lacking


def _needs(channel: Channel) -> set[int]:
    needs = {i for i, need in channel.reactants if need.op == "number" and need.value > 0}
    return needs | {
        i for i, change in channel.changes if change.op == "number" and change.value < 0
    }


def _rates(network: Network, channels: list[Channel]) -> list[float]:
    return network.at_start(channel.rate for channel in channels)


def _names(network: Network, variables: set[int]) -> str:
    return listing(network.variables[i].id for i in sorted(variables))
