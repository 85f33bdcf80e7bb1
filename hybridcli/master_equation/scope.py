"""Which networks are Markov chains with constant rates, on whole counts, from one start."""

from dataclasses import replace

from hybridcli.errors import InputError
from hybridcli.model.expression import Expr
from hybridcli.model.network import LARGEST_EXACT_COUNT, Network


def as_markov_chain(network: Network) -> Network:
    """The network without its stop's timer. Whatever the solver would ignore is refused."""
    if not network.stochastic:
        raise InputError(
            "The master equation needs a stochastic network. Use another --method than ode."
        )
    if network.constraints:
        raise refusal(f"constraint {network.constraints[0].label}", "Remove it")
    if network.random_start or network.run_inputs:
        raise refusal("a start that differs between runs", "Give each value as a number")
    if network.timers:
        network = replace(
            network, variables=network.variables[:-1], events=network.events[:-1], timers=()
        )
    if network.events:
        raise refusal(f"event '{network.events[0].id}'", "Remove it")
    if network.rate_rules:
        name = network.variables[network.rate_rules[0].variable].id
        raise refusal(f"the rate rule of '{name}'", "Write it as reactions")
    if network.stop is not None:
        require_state_alone(network.stop, "--stop")
    for channel in network.channels:
        amounts = [amount for _, amount in (*channel.changes, *channel.reactants)]
        for formula in (channel.rate, *amounts):
            require_state_alone(formula, f"reaction '{channel.id}'")
        for i, _ in channel.changes:
            each = network.variables[i]
            if not (each.discrete and each.initial % 1 == 0 and each.initial < LARGEST_EXACT_COUNT):
                raise refusal(f"'{each.id}', which is no exact count", "Give it whole molecules")
    return network


def require_state_alone(formula: Expr, owner: str) -> None:
    if "time" in formula.kinds:
        raise refusal(f"the time in {owner}", "Replace it by a constant")
    if formula.kinds - {"variable", "parameter"}:
        raise refusal(f"the random draw in {owner}", "Replace it by a constant")


def refusal(part: str, remedy: str) -> InputError:
    return InputError(
        f"The master equation cannot be solved with {part}. {remedy}, or simulate the model."
    )
