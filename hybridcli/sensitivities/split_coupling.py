"""Two versions of a network as one, whose copies share what firings they can.

This is the split coupling of Anderson, "An efficient finite difference method for parameter
sensitivities of continuous time Markov chains", SIAM J. Numer. Anal. 50(5), 2012. A channel with
the propensities a and b becomes three: one fires in both copies at min(a, b), and the others in one
copy each, at what is left. Whichever channels are split, each copy keeps its own law.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from hybridcli.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    captured,
    fold,
    number,
    parameter,
    variable,
    variables_in,
    walk,
    with_args,
)
from hybridcli.model.network import (
    Channel,
    Delay,
    Division,
    Event,
    Network,
    Parameter,
    RateRule,
    Variable,
)
from hybridcli.model.operations import DRAWS
from hybridcli.protocols.timers import UNSET, with_timers
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System


class Version(NamedTuple):
    """A network, with what is to be recorded of it."""

    network: Network
    outputs: Sequence[Expr]


def coupled(first: Version, second: Version, split: Collection[int]) -> Version:
    """The networks differ only in numbers. The outputs are the first's and then the second's.

    With a stop, each copy has one more output, its stop time, which is negative until then.
    """
    pair = _Pair(_shared_parameters(first.network, second.network))
    copies = pair.add(first, ""), pair.add(second, "'")
    for k in split:
        pair.split(k, *copies)
    return Version(pair.network(first.network), [x for each in copies for x in each.outputs])


def _shared_parameters(first: Network, second: Network) -> set[int]:
    """The copies share a draw or a delay only if it is one expression, with the same parameters.

    All others are kept apart even where they are equal, so that one kernel serves for each.
    """
    changes = (change for channel in first.channels for _, change in channel.changes)
    draws = (x for x in walk([*changes, *dict(first.random_start).values()]) if x.op in DRAWS)
    read = walk([*draws, *(delay.duration for delay in first.delays)])
    indices = (node.index for node in read if node.op == "parameter")
    return {i for i in indices if first.parameters[i] == second.parameters[i]}


class _Copy(NamedTuple):
    """Where one version lies in the pair."""

    first_channel: int
    delays: dict[int, Delay]  # by its own index of the starting channel
    propensities: list[Expr]
    outputs: list[Expr]


class _Pair:
    """The parts of the doubled network."""

    def __init__(self, shared_parameters: Collection[int]) -> None:
        self._shared = shared_parameters
        self._parameters: list[Parameter] = []
        self._variables: list[Variable] = []
        self._channels: list[Channel] = []
        self._rules: list[RateRule] = []
        self._events: list[Event] = []
        self._starts: list[tuple[int, Expr]] = []
        self._delays: list[Delay] = []
        self._stopped: list[Expr] = []

    def add(self, version: Version, mark: str) -> _Copy:
        network = version.network
        offset, first_channel = len(self._variables), len(self._channels)
        moved = self._mover()
        self._parameters += network.parameters
        self._variables += (replace(x, id=x.id + mark) for x in network.variables)

        def placed(pairs: Sequence[tuple[int, Expr]]) -> tuple[tuple[int, Expr], ...]:
            return tuple((i + offset, moved(x)) for i, x in pairs)

        outputs, goes_on = list(map(moved, version.outputs)), ONE
        if network.stop is not None:
            outputs, goes_on = self._add_stop(moved(network.stop), outputs, mark)

        def gated(rate: Expr) -> Expr:
            return apply("if", goes_on, moved(rate), ZERO)

        self._starts += placed(network.random_start)
        self._rules += (RateRule(x.variable + offset, gated(x.rate)) for x in network.rate_rules)
        for x in network.channels:
            rate = ZERO if x.rate is ZERO else gated(x.rate)
            parts = placed(x.changes), placed(x.reactants)
            self._channels.append(Channel(x.id + mark, x.reaction + mark, rate, *parts))
        for event in network.events:
            shared = event.division.shared_delays if event.division else ()
            trigger = moved(event.trigger)
            trigger = trigger if goes_on is ONE else apply("and", trigger, goes_on)
            self._events.append(
                replace(
                    event,
                    id=event.id + mark,
                    trigger=trigger,
                    values=tuple(map(moved, event.values)),
                    assignments=placed(event.assignments),
                    delay=event.delay and moved(event.delay),
                    priority=event.priority and moved(event.priority),
                    period=event.period and tuple(map(moved, event.period)),
                    division=event.division
                    and Division(tuple(n + len(self._delays) for n in shared)),
                )
            )
        delays = {
            x.start: Delay(
                x.start + first_channel,
                x.end + first_channel,
                x.under_way + offset,
                moved(x.duration),
            )
            for x in network.delays
        }
        self._delays += delays.values()
        propensities = System(network, SolverOptions((1.0,), "ssa")).jump_propensities
        return _Copy(first_channel, delays, list(map(gated, propensities)), outputs)

    def split(self, k: int, *copies: _Copy) -> None:
        places = [each.first_channel + k for each in copies]
        first, second = (self._channels[place] for place in places)
        a, b = (each.propensities[k] for each in copies)
        if a is ZERO:  # the end of a delay, which follows its start
            return
        shared = [_together(first, second, apply("min", a, b))]
        if k in copies[0].delays:
            one, other = (each.delays[k] for each in copies)
            is_watched = one.under_way in variables_in(*copies[0].outputs)
            divides = any(event.division for event in self._events)
            if one.duration is not other.duration or is_watched or divides:
                return
            shared.append(_together(self._channels[one.end], self._channels[other.end], ZERO))
            shared = self._with_own_queue(shared, one, other)
        self._channels += shared
        self._channels[places[0]] = replace(first, rate=apply("max", a - b, 0))
        self._channels[places[1]] = replace(second, rate=apply("max", b - a, 0))

    def network(self, original: Network) -> Network:
        doubled = Network(
            original.id,
            original.stochastic,
            tuple(self._variables),
            tuple(self._parameters),
            tuple(self._channels),
            tuple(self._rules),
            tuple(self._events),
            random_start=tuple(self._starts),
            molecules_per_unit=original.molecules_per_unit,
            run_inputs=original.run_inputs,
            stop=apply("and", *self._stopped) if self._stopped else None,
            delays=tuple(self._delays),
        )
        return with_timers(doubled)

    def _with_own_queue(self, shared: list[Channel], *delays: Delay) -> list[Channel]:
        """The start and the end of a delay that both copies take part in."""
        start, count = len(self._channels), len(self._variables)
        self._variables.append(Variable(f"{shared[0].id}.under_way", 0.0, discrete=True))
        self._delays.append(Delay(start, start + 1, count, delays[0].duration))
        counts = [each.under_way for each in delays]
        return [
            replace(x, changes=(*(each for each in x.changes if each[0] not in counts), (count, n)))
            for x, n in zip(shared, (ONE, -ONE), strict=True)
        ]

    def _mover(self) -> Callable[[Expr], Expr]:
        """Puts an expression in terms of the copy that is added next."""
        variables, parameters = len(self._variables), len(self._parameters)
        known: dict[Expr, Expr] = {}

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "variable":
                return variable(node.index + variables)
            if node.op == "parameter" and node.index not in self._shared:
                return parameter(node.index + parameters)
            return with_args(node, args)

        return lambda expression: fold([expression], visit, known)[0]

    def _add_stop(self, stop: Expr, outputs: list[Expr], mark: str) -> tuple[list[Expr], Expr]:
        """A copy that stops keeps its outputs, and falls idle while the other goes on."""
        first = len(self._variables)
        values = (*outputs, TIME)
        self._variables += (Variable(f"--stop{mark}[{j}]", UNSET) for j in range(len(values)))
        *kept, timer = map(variable, range(first, len(self._variables)))
        goes_on = apply("lt", timer, 0)
        self._events.append(
            Event(
                f"--stop{mark}",
                apply("and", stop, goes_on),
                values,
                tuple((first + j, captured(j)) for j in range(len(values))),
                priority=number(math.inf),
                initially_true=False,
            )
        )
        self._stopped.append(apply("le", 0, timer))
        shown = [apply("if", goes_on, *pair) for pair in zip(outputs, kept, strict=True)]
        return [*shown, timer], goes_on


def _together(first: Channel, second: Channel, rate: Expr) -> Channel:
    return Channel(
        f"{first.id} in both copies",
        f"{first.reaction} in both copies",
        rate,
        first.changes + second.changes,
        first.reactants + second.reactants,
    )
