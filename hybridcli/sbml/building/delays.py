"""A delayed reaction as two channels, with a count of the firings that are under way between."""

from dataclasses import replace

from hybridcli.errors import InputError
from hybridcli.model.draw_means import at_means
from hybridcli.model.expression import ONE, ZERO, Expr, variable
from hybridcli.model.network import Channel, Delay, Division, Network, Observable, Variable
from hybridcli.sbml.building.channels import Amounts, late_changes
from hybridcli.sbml.building.layout import VariableLayout
from hybridcli.sbml.document import DivisionDefinition, Reaction


def with_delays(network: Network, layout: VariableLayout) -> Network:
    """What is new comes last, so that all else keeps its index."""
    channels, variables, delays = list(network.channels), list(network.variables), []
    observables, notices = dict(network.observables), list(network.notices)
    for k, channel in enumerate(network.channels):
        reaction = layout.document.reactions[channel.reaction]
        if not reaction.delay:
            continue
        count, duration = len(variables), layout.resolve(reaction.delay.duration)
        if duration.is_constant and not (value := network.at_start([duration])[0]) >= 0:
            raise InputError(f"the delay of reaction '{channel.id}' is {value:g}. Give 0 or more.")
        at_once, late = _divided(network, layout, reaction, dict(channel.changes))
        if not late:
            notices.append(
                f"Reaction '{channel.id}' makes nothing, so its delay changes no species: what a "
                "firing uses up goes at once."
            )
        channels[k] = replace(channel, changes=(*at_once.items(), (count, ONE)))
        changes = (*late.items(), (count, -ONE))
        delays.append(Delay(k, len(channels), count, duration))
        channels.append(Channel(f"{channel.id}.end", channel.reaction, ZERO, changes))
        variables.append(Variable(f"{channel.id}.under_way", 0.0, discrete=True))
        shown = variable(count)
        observables.setdefault(variables[-1].id, Observable(shown, shown, shown))
    if not delays:
        return network
    network = replace(
        network,
        variables=tuple(variables),
        channels=tuple(channels),
        observables=observables,
        notices=tuple(notices),
        delays=tuple(delays),
    )
    events = (
        replace(event, division=_division(network, given.division)) if given.division else event
        for event, given in zip(network.events, layout.document.events, strict=True)
    )
    return replace(network, events=tuple(events))


def _divided(
    network: Network, layout: VariableLayout, reaction: Reaction, changes: Amounts
) -> tuple[Amounts, Amounts]:
    """The changes that come at once, and those that come late."""

    def is_gain(change: Expr) -> bool:
        return not network.at_start([at_means(change)])[0] < 0

    if reaction.delay and (listed := reaction.delay.late) is not None:
        bursts = {layout.index[id] for id in reaction.bursts if id in listed}
        late = late_changes(layout, reaction, listed) | {i: changes[i] for i in bursts}
        return {i: change for i, change in changes.items() if i not in bursts}, late
    late = {i: change for i, change in changes.items() if is_gain(change)}
    return {i: change for i, change in changes.items() if i not in late}, late


def _division(network: Network, given: DivisionDefinition) -> Division:
    """A firing stays with the daughter if something that it will make is kept."""
    shared = []
    for n, delay in enumerate(network.delays):
        end = network.channels[delay.end]
        if given.kept.isdisjoint(
            [end.reaction, *(network.variables[i].id for i, _ in end.changes)]
        ):
            shared.append(n)
    return Division(tuple(shared))
