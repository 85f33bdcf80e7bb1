"""Giving bursts and delays the forms in which they can diffuse."""

from dataclasses import replace

from hybridcli.model.burst_laws import law_of
from hybridcli.model.expression import TIME, apply, number, variable
from hybridcli.model.network import Channel, Delay, Network, Variable
from hybridcli.solvers.options import SolverOptions

_INTENSITY = ("since", "rate", "slope", "curvature")


def with_diffusing_forms(network: Network, options: SolverOptions) -> Network:
    """What is new comes last, so that all else keeps its index."""
    if options.method not in ("hybrid", "cle") or not network.stochastic:
        return network
    in_delays = network.delayed_channels
    channels, added = list(network.channels), []
    for k, channel in enumerate(network.channels):
        if k not in in_delays and (sizes := _by_size(channel, network)):
            channels[k] = sizes[0]
            added += sizes[1:]
    variables, delays = list(network.variables), list(network.delays)
    # Only short steps leave batches whose firings are independent, and only Ito's replays them.
    for n, delay in enumerate(network.delays if options.scheme in ("auto", "ito") else ()):
        if _may_diffuse(delay, network):
            since, rate, slope, curvature = map(variable, range(len(variables), len(variables) + 4))
            intensity = rate + (TIME - since) * (slope + (TIME - since) * curvature)
            channels[delay.end] = replace(channels[delay.end], rate=apply("abs", intensity))
            delays[n] = replace(delay, intensity=len(variables))
            variables += (Variable(f"{channels[delay.end].id}.{x}", 0.0) for x in _INTENSITY)
    if not (added or delays) and tuple(channels) == network.channels:
        return network
    return replace(
        network, variables=tuple(variables), channels=(*channels, *added), delays=tuple(delays)
    )


def _by_size(channel: Channel, network: Network) -> list[Channel]:
    """A burst as channels of fixed sizes, which together have its first three cumulants.

    So every bound on an error holds for it as it stands. A jump of any of them draws the burst.
    """
    match [(i, change) for i, change in channel.changes if change.op != "number"]:
        case [(i, size)] if "draw" in size.kinds:
            law = law_of(size, [parameter.value for parameter in network.parameters])
        case _:
            return []
    if not (law and law.sizes[0] >= 0 and (rule := law.quadrature())):
        return []
    others = tuple(pair for pair in channel.changes if pair[0] != i)
    return [
        replace(
            channel,
            rate=channel.rate * chance,
            changes=(*others, (i, number(whole))) if whole else others,
            burst=(i, size),
        )
        for whole, chance in zip(rule.sizes.tolist(), rule.chances.tolist(), strict=True)
    ]


def _may_diffuse(delay: Delay, network: Network) -> bool:
    if delay.may_overtake or not delay.duration.is_constant:
        return False
    start, end = (network.channels[k].changes for k in (delay.start, delay.end))
    return (
        network.at_start([delay.duration])[0] > 0
        and all(change.op == "number" for _, change in (*start, *end))
        and all(change.value > 0 for i, change in end if i != delay.under_way)
    )
