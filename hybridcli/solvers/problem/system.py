"""The network in the form that a method integrates: flows, stoichiometry and guards."""

import copy
import itertools
import math
from collections import Counter
from functools import cached_property, lru_cache, partial

from hybridcli.errors import InputError
from hybridcli.model.calculus import Signs
from hybridcli.model.discontinuities import Discontinuities, find_discontinuities
from hybridcli.model.divisions import with_fewer_divisions
from hybridcli.model.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    number,
    substitute,
    variable,
    variables_in,
    walk,
)
from hybridcli.model.network import Channel, Check, Delay, Network
from hybridcli.model.singularities import kinks, with_absorbing_zeros
from hybridcli.model.tracing import as_one_step
from hybridcli.solvers.options import SolverOptions
from hybridcli.spelling import did_you_mean

# Fractional stoichiometry leaves rounding errors in counts, which must not block a firing.
COUNT_SLACK = 1e-9
_OVERSHOOT = 1e-8  # in the model's units


class System:
    """A flow is a rate with constant changes. The channels come first, and may jump or diffuse.

    The other flows are always integrated, without noise: rate rules, and every reaction of a
    deterministic network.
    """

    def __init__(self, network: Network, options: SolverOptions) -> None:
        self.network = network
        self.options = options
        self.channels = network.channels if network.stochastic else ()
        self.counts = [i for i, v in enumerate(network.variables) if v.discrete and self.channels]
        self._unsigned = self.counts + [
            i for i, v in enumerate(network.variables) if v.never_negative
        ]
        self.signs = Signs([parameter.value for parameter in network.parameters], self._unsigned)
        self.needs = [self._needs(channel) for channel in self.channels]
        self.names: list[str] = []
        self.rates: list[Expr] = []
        self.changes: list[list[tuple[int, float]]] = []
        for channel in network.channels:
            fixed = [(i, change.value) for i, change in channel.changes if change.op == "number"]
            self._add_flow(f"reaction '{channel.id}'", self._rate(channel), fixed)
        for channel in () if network.stochastic else network.channels:
            for i, change in computed_changes(channel):
                self._add_flow(f"reaction '{channel.id}'", channel.rate * change, [(i, 1.0)])
        for rule in network.rate_rules:
            name = f"the rate rule of '{network.variables[rule.variable].id}'"
            self._add_flow(name, rule.rate, [(rule.variable, 1.0)])

        self.rates_as_written = _forgive_overshoot(self.rates, network, set(self.counts))
        self.rates = self._with_absorbing_zeros(self.rates_as_written)
        self.checks = self._checks_on_rates()
        self._propensities: dict[frozenset[int] | None, list[Expr]] = {}

    def with_numbers_of(self, network: Network, options: SolverOptions) -> "System":
        """For a network and options that are known to give the same flows."""
        system = copy.copy(self)
        system.network, system.options = network, options
        system.signs = Signs([parameter.value for parameter in network.parameters], self._unsigned)
        return system

    def _checks_on_rates(self) -> list[Check]:
        """A law whose sign is watched takes its form in the rates, so it is computed once."""
        checks = self.network.checks
        conditions = [check.condition for check in checks]
        tests = [node for node in walk(conditions) if node.op == "lt" and node.args[1] is ZERO]
        laws = [with_fewer_divisions(test.args[0], self.signs) for test in tests]
        shared = (apply("lt", law, 0) for law in self._with_absorbing_zeros(laws))
        conditions = substitute(conditions, dict(zip(tests, shared, strict=True)))
        return [Check(new, old.warning) for new, old in zip(conditions, checks, strict=True)]

    def _with_absorbing_zeros(self, rates: list[Expr]) -> list[Expr]:
        """In one step, since many values of the parameters lead to the same rates."""
        doubtful = tuple(rate for rate in rates if not self._is_finite_product(rate))
        if not doubtful:
            return list(rates)
        values = (parameter.value for parameter in self.network.parameters)
        mended = as_one_step(partial(_absorbing, doubtful, self.counts), *values)
        changed = dict(zip(doubtful, mended, strict=True))
        return [changed.get(rate, rate) for rate in rates]

    def _is_finite_product(self, rate: Expr) -> bool:
        return rate.op == "mul" and all(
            factor.op == "variable"
            or (factor.is_constant and as_one_step(math.isfinite, self.signs.value(factor)))
            for factor in rate.args
        )

    def _add_flow(self, name: str, rate: Expr, changes: list[tuple[int, float]]) -> None:
        self.names.append(name)
        self.rates.append(rate)
        self.changes.append(changes)

    def _rate(self, channel: Channel) -> Expr:
        if not self.network.stochastic:
            return channel.rate
        rate = channel.rate
        if not _is_mass_action(rate):
            rate = _gather_constants(rate)
        if not _is_mass_action(rate):
            rate = with_fewer_divisions(rate, self.signs)
        # X(X − 1) is negative between 0 and 1, where diffusion can take X.
        return rate if self.signs.non_negative(rate) else apply("max", rate, 0)

    def _needs(self, channel: Channel) -> dict[int, Expr]:
        needs = dict(channel.reactants)
        for i, change in channel.changes:
            is_covered = change.op == "number" and change.value >= -(needs.get(i) is ONE)
            if self.network.variables[i].discrete and not (is_covered or is_drawn(change)):
                needs[i] = apply("max", needs.get(i, 0), -change)
        return needs

    @property
    def size(self) -> int:
        return len(self.network.variables)

    @cached_property
    def touching(self) -> list[list[tuple[int, float]]]:
        """For each variable, the flows that change it and by how much."""
        rows: list[list[tuple[int, float]]] = [[] for _ in range(self.size)]
        for k, changes in enumerate(self.changes):
            for i, change in changes:
                rows[i].append((k, change))
        return rows

    @cached_property
    def channels_touching(self) -> list[list[tuple[int, float]]]:
        """Likewise for the channels alone."""
        return [[(k, c) for k, c in row if k < len(self.channels)] for row in self.touching]

    @cached_property
    def squared_changes(self) -> list[list[tuple[int, float]]]:
        """For each variable, the channels that change it and the variance that a firing adds."""
        return [[(k, change * change) for k, change in row] for row in self.channels_touching]

    @cached_property
    def directions(self) -> dict[tuple[tuple[int, float], ...], list[tuple[int, float]]]:
        """The channels by the change that they make, with a sign of −1 for those that undo it."""
        found: dict[tuple[tuple[int, float], ...], list[tuple[int, float]]] = {}
        for k, changes in enumerate(map(sorted, self.changes[: len(self.channels)])):
            sign = math.copysign(1, changes[0][1]) if changes else 1.0
            found.setdefault(tuple((i, c * sign) for i, c in changes), []).append((k, sign))
        return found

    @cached_property
    def whole(self) -> set[int]:
        """The counts that only ever change by whole numbers."""
        return set(self.counts) - {
            i
            for channel in self.channels
            for i, change in channel.changes
            if not (is_drawn(change) or (change.op == "number" and change.value.is_integer()))
        }

    def has_reactants(self, k: int, known_whole: set[int] | None = None) -> Expr:
        """The guard of a channel. Mass action needs none for one molecule of a whole count."""
        factors = factors_of(self.rates[k])[1] if known_whole else []
        mass_action = all(f.op == "variable" for f in factors)
        read = [f.index for f in factors] if mass_action else []
        tests = [
            _has_enough(i, need)
            for i, need in self.needs[k].items()
            if not (need is ONE and i in read and i in (known_whole or ()))
        ]
        return apply("and", *tests) if tests else ONE

    def propensities(self, known_whole: set[int] | None = None) -> list[Expr]:
        """The end of a delay has the rate of the batch that it replays."""
        key = None if known_whole is None else frozenset(known_whole)
        if key not in self._propensities:
            self._propensities[key] = [
                apply("if", self.has_reactants(k, known_whole), self.rates[k], ZERO)
                for k in range(len(self.channels))
            ]
        return list(self._propensities[key])

    @cached_property
    def jump_propensities(self) -> list[Expr]:
        """As they are while no channel diffuses, when more counts are known to be whole."""
        propensities = self.propensities(self.whole)
        return [ZERO if k in self.delay_ends else each for k, each in enumerate(propensities)]

    @cached_property
    def delay_ends(self) -> set[int]:
        """The channels that fire when their time has come, and never by chance."""
        return {delay.end for delay in self.network.delays}

    def keeps_order(self, delay: Delay) -> bool:
        """Whether its firings end in the order in which they started."""
        network = self.network
        changing = {i for channel in network.channels for i, _ in channel.changes}
        changing.update(rule.variable for rule in network.rate_rules)
        changing.update(i for event in network.events for i, _ in event.assignments)
        is_fixed = delay.duration.kinds <= {"parameter", "variable"} and not delay.may_overtake
        return is_fixed and changing.isdisjoint(variables_in(delay.duration))

    @cached_property
    def bursts(self) -> list[tuple[tuple[tuple[int, Expr], ...], list[int]]]:
        """What is drawn at a jump, with the channels of one reaction that draw it."""
        found: dict[tuple[str, tuple[tuple[int, Expr], ...]], list[int]] = {}
        for k, channel in enumerate(self.channels):
            if k not in self.delay_ends and (drawn := drawn_changes(channel)):
                found.setdefault((channel.id, tuple(drawn)), []).append(k)
        return [(drawn, channels) for (_, drawn), channels in found.items()]

    @cached_property
    def burst_siblings(self) -> list[tuple[int, int]]:
        """The pairs of channels that are sizes of one burst, and so must be treated alike."""
        return [pair for _, channels in self.bursts for pair in itertools.permutations(channels, 2)]

    @cached_property
    def jump_changes(self) -> list[list[tuple[int, float]]]:
        """Of each channel, those that a jump makes without computing or drawing them."""
        return [
            [pair for pair in changes if not (channel.burst and pair[0] == channel.burst[0])]
            for channel, changes in zip(self.channels, self.changes, strict=False)
        ]

    @cached_property
    def eventual_changes(self) -> list[list[tuple[int, float]]]:
        """Of each flow, with those that come after a delay."""
        changes = list(self.changes)
        for delay in self.network.delays:
            net = Counter(dict(changes[delay.start]))
            net.update(dict(changes[delay.end]))
            changes[delay.start] = [(i, change) for i, change in net.items() if change]
        return changes

    @cached_property
    def has_foreseen_changes(self) -> bool:
        """Whether the rates and `changes` tell all that may happen within a step."""
        changes = (change for channel in self.channels for _, change in channel.changes)
        return not self.network.delays and all(change.op == "number" for change in changes)

    @cached_property
    def readers(self) -> list[list[int]]:
        """For each variable, the channels whose propensity reads it."""
        readers: list[list[int]] = [[] for _ in range(self.size)]
        for k, propensity in enumerate(self.jump_propensities):
            for i in variables_in(propensity):
                readers[i].append(k)
        return readers

    @cached_property
    def may_diffuse(self) -> list[bool]:
        """Not with a change that is computed at each firing, or a delay that leaves no batches."""
        delays = (delay for delay in self.network.delays if delay.intensity is None)
        jumping = {k for delay in delays for k in (delay.start, delay.end)}
        return [
            self.options.method != "ssa"
            and self.chosen[k]
            and k not in jumping
            and all(change.op == "number" for _, change in channel.changes)
            for k, channel in enumerate(self.channels)
        ]

    @property
    def is_static(self) -> bool:
        return self.options.method == "cle" or self.options.fast is not None

    @cached_property
    def chosen(self) -> list[bool]:
        """The channels that `--fast` names, or all."""
        if self.options.fast is None or self.options.method != "hybrid":
            return [True] * len(self.channels)
        known = {name for channel in self.channels for name in (channel.id, channel.reaction)}
        for name in self.options.fast:
            if name not in known:
                remedy = did_you_mean(name, known) or "`hybridsim inspect` lists them."
                raise InputError(f"--fast: the model has no reaction '{name}'. {remedy}")
        chosen = [not {c.id, c.reaction}.isdisjoint(self.options.fast) for c in self.channels]
        for delay in self.network.delays:
            chosen[delay.start] = chosen[delay.end] = chosen[delay.start] or chosen[delay.end]
        return chosen

    @cached_property
    def discontinuities(self) -> Discontinuities:
        return find_discontinuities(self.network)

    @cached_property
    def has_state_triggers(self) -> bool:
        """Whether an event can come at a time that is not known beforehand."""
        moving = {i for row in self.changes for i, _ in row}
        moving |= {i for channel in self.channels for i, _ in channel.changes}
        return any(moving & variables_in(event.trigger) for event in self.network.events)

    @cached_property
    def two_way_pairs(self) -> list[tuple[int, int]]:
        """The channels of each reaction whose one law runs either way, as k·(A − B) does."""
        directions: dict[str, list[int]] = {}
        for k, channel in enumerate(self.channels):
            if not channel.burst and k not in self.delay_ends:
                directions.setdefault(channel.reaction, []).append(k)
        pairs = (pair for pair in directions.values() if len(pair) == 2)
        return [
            (k, other) for k, other in pairs if kinks(self.rates[k]) or kinks(self.rates[other])
        ]

    @property
    def keeps_tails(self) -> bool:
        """Whether diffusion must get rare fluctuations right, which the paper's does not try."""
        return self.is_dynamic and self.options.partition == "auto"

    @property
    def is_dynamic(self) -> bool:
        """Whether the error bound decides the partition as a run goes."""
        return any(self.may_diffuse) and not self.is_static


def computed_changes(channel: Channel) -> list[tuple[int, Expr]]:
    """From the state, without a draw."""
    return [(i, x) for i, x in channel.changes if x.op != "number" and not is_drawn(x)]


def drawn_changes(channel: Channel) -> list[tuple[int, Expr]]:
    return [channel.burst] if channel.burst else [x for x in channel.changes if is_drawn(x[1])]


def is_drawn(change: Expr) -> bool:
    return "draw" in change.kinds


@lru_cache(maxsize=2**14)  # a species is the reactant of many channels
def _has_enough(i: int, need: Expr) -> Expr:
    return apply("le", need - COUNT_SLACK, variable(i))


def _absorbing(rates: tuple[Expr, ...], counts: list[int], *parameters: float) -> list[Expr]:
    return with_absorbing_zeros(rates, Signs(parameters, counts))


def _forgive_overshoot(rates: list[Expr], network: Network, counts: set[int]) -> list[Expr]:
    """Under a root, a continuous variable that a step has left just below zero counts as zero."""
    if len(counts) == len(network.variables):
        return rates
    replacements = {}
    for node in walk(rates):
        if node.op in ("sqrt", "pow") and (inside := variables_in(node.args[0]) - counts):
            exponent = node.args[1] if node.op == "pow" else number(0.5)
            if not (exponent.is_constant and network.at_start([exponent])[0].is_integer()):
                forgiven = {
                    x: apply(
                        "max", x, apply("min", x + _OVERSHOOT * network.variables[x.index].scale, 0)
                    )
                    for x in map(variable, inside)
                }
                replacements[node] = substitute([node], forgiven)[0]
    return substitute(rates, replacements) if replacements else rates


def leading_constant(propensity: Expr) -> tuple[Expr, tuple[Expr, ...]]:
    """And the other factors, in the order that gives the same bits when they are multiplied."""
    factors = propensity.args if propensity.op == "mul" else (propensity,)
    return (factors[0], factors[1:]) if factors[0].is_constant else (ONE, factors)


def factors_of(rate: Expr) -> tuple[list[Expr], list[Expr]]:
    """The constant and the other factors of a product."""
    constants: list[Expr] = []
    others: list[Expr] = []
    pending = [rate]
    while pending and len(others) < 64:
        node = pending.pop()
        if node.is_constant:
            constants.append(node)
        elif node.op == "mul":
            pending.extend(reversed(node.args))
        elif node.op == "div" and node.args[1].is_constant:
            pending.extend((1 / node.args[1], node.args[0]))
        else:
            others.append(node)
    return constants, others + pending


def _is_mass_action(rate: Expr) -> bool:
    """Whether it is written as one constant times variables."""
    has_constant = rate.op == "mul" and rate.args[0].is_constant
    return has_constant and all(factor.op == "variable" for factor in rate.args[1:])


def _gather_constants(rate: Expr) -> Expr:
    """Volumes and unit factors become one constant, which is computed before the run."""
    constants, others = factors_of(rate)
    return apply("mul", apply("mul", *constants), *others)
