"""Which networks are Markov chains on whole counts."""

from dataclasses import replace

from hybridcli.errors import InputError
from hybridcli.model.network import LARGEST_EXACT_COUNT, Check, Network


def as_markov_chain(network: Network) -> Network:
    """Without its timers, and with checks for constraints. What would be ignored is refused."""
    if not network.stochastic:
        raise InputError(
            "The master equation needs a stochastic network. Use another --method than ode."
        )
    if network.run_inputs:
        raise refusal("a table of values that differ between runs", "Give them with --set")
    if timers := len(network.timers):
        variables, events = network.variables[:-timers], network.events[:-timers]
        network = replace(network, variables=variables, events=events, timers=())
    if network.delays:
        name = network.channels[network.delays[0].start].id
        raise refusal(f"the delay of reaction '{name}'", "Write it as a chain of reactions")
    if network.rate_rules:
        name = network.variables[network.rate_rules[0].variable].id
        raise refusal(f"the rate rule of '{name}'", "Write it as a formula of time")
    if network.stop is not None and network.stop.kinds - {"variable", "parameter"}:
        raise refusal("a --stop that reads the time or a draw", "Leave that part out")
    for channel in network.channels:
        if any("draw" in each.kinds for each in (channel.rate, *dict(channel.reactants).values())):
            raise refusal(f"the random draw in the rate of '{channel.id}'", "Make it a constant")
        for i, change in channel.changes:
            each = network.variables[i]
            if "time" in change.kinds:
                raise refusal(f"the time in the stoichiometry of '{channel.id}'", "Leave it out")
            is_whole = each.initial % 1 == 0 or i in dict(network.random_start)
            if not (each.discrete and is_whole) or each.initial >= LARGEST_EXACT_COUNT:
                raise refusal(f"'{each.id}', which is no exact count", "Give it whole molecules")
    checks = (
        Check(each.condition, f"constraint {each.label} can be violated")
        for each in network.constraints
    )
    return replace(network, checks=(*network.checks, *checks), constraints=())


def refusal(part: str, remedy: str) -> InputError:
    return InputError(
        f"The master equation cannot be solved with {part}. {remedy}, or simulate the model with "
        "`hybridsim run`."
    )
