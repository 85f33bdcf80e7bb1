"""The numbers by which walkers are told apart: the progress towards the event, and its causes."""

from collections.abc import Iterator, Sequence

import numpy as np

from hybridcli.model.expression import Expr, apply, variable, variables_in, walk
from hybridcli.model.network import Network
from hybridcli.model.saved_states import Array

_MOST_COORDINATES = 16
_LINEAR = {"variable", "add", "sub", "mul", "div", "neg"}


def coordinates_of(network: Network, progress: Expr | None = None) -> tuple[Expr, ...]:
    """The progress, and then the variables that bear on the event, the nearest first."""
    assert network.stop is not None
    progress = progress or _margin(network, network.stop)
    causes = map(variable, _upstream(network, variables_in(network.stop, progress)))
    others = [x for x in causes if x not in (progress, *_followed(progress))]
    return progress, *others[: _MOST_COORDINATES - 1]


def is_timed(network: Network) -> bool:
    """Whether it may change at times that all runs share: by the clock, growth or a delay."""
    return _reads_time(network) or bool(network.rate_rules or network.delays)


def count_in_time(
    points: Array, coordinates: Sequence[Expr], network: Network, pending: Array, end: float
) -> None:
    """Of the firings that are under way, only those that are over by the `end` matter."""
    for delay in network.delays:
        if (under_way := variable(delay.under_way)) in coordinates[1:]:
            run, source, due, _, firings, *_ = pending.T
            in_time = firings * (source == delay.start) * (due <= end)
            counts = np.bincount(run.astype(np.intp), in_time, len(points))
            points[:, coordinates.index(under_way, 1)] = counts


def causes_of(network: Network) -> list[int]:
    """The variables that the condition reads, and then those that bear on them."""
    return _upstream(network, variables_in(*filter(None, [network.stop])))


def nearest_species(network: Network) -> tuple[str, ...]:
    """What the condition reads, and then the species among its causes."""
    read, shown = variables_in(*filter(None, [network.stop])), network.observables
    ids = [(network.variables[i].id, i in read) for i in causes_of(network)]
    return tuple(id for id, is_read in ids if id in shown and (is_read or shown[id].is_species))


def drawn_causes(network: Network) -> list[str]:
    """Those whose starting values are drawn from a law."""
    drawn = {i for i, formula in network.random_start if "draw" in formula.kinds}
    return [network.variables[i].id for i in causes_of(network) if i in drawn]


def has_memory(network: Network) -> bool:
    """Whether a hazard that is steady now need not stay so: by the clock, or a run's constants."""
    changing = {i for changed, _ in _influences(network) for i in changed}
    lasting = {i for i, _ in network.random_start} - changing
    return _reads_time(network) or not lasting.isdisjoint(causes_of(network))


def _reads_time(network: Network) -> bool:
    """The timers of the stop and the constraints only record it."""
    formulas = [x for _, inputs in _influences(network) for x in inputs]
    return any("time" in x.kinds for x in (*formulas, *filter(None, [network.stop])))


def _margin(network: Network, condition: Expr, is_negated: bool = False) -> Expr:
    """It rises to 0 as the condition comes to hold. Each comparison starts at about −1."""
    if condition.op == "not":
        return _margin(network, condition.args[0], not is_negated)
    if condition.op in ("and", "or"):
        parts = [_margin(network, each, is_negated) for each in condition.args]
        if (condition.op == "or") != is_negated:
            return apply("max", *parts)
        return apply("add", *(apply("min", part, 0) for part in parts))
    if condition.op in ("lt", "le", "eq"):
        gap = condition.args[1] - condition.args[0]
        margin = -apply("abs", gap) if condition.op == "eq" else gap
    else:
        margin = apply("abs", condition) - 0.5
    distance = abs(network.at_start([margin])[0])
    scale = distance if 0 < distance < float("inf") else 1.0
    return margin / (-scale if is_negated else scale)


def _followed(progress: Expr) -> Iterator[Expr]:
    """The one variable that the progress rises or falls with, if it says no more than that."""
    nodes = [x for x in walk([progress]) if not x.is_constant]
    leaves = [x for x in nodes if not x.args]
    is_linear = all(sum(not arg.is_constant for arg in x.args) <= 1 for x in nodes)
    if len(leaves) == 1 and is_linear and {x.op for x in nodes} <= _LINEAR:
        yield leaves[0]


def _upstream(network: Network, read: set[int]) -> list[int]:
    """Breadth first, through what changes each variable."""
    causes: dict[int, set[int]] = {}
    for changed, formulas in _influences(network):
        inputs = variables_in(*formulas)
        for i in changed:
            causes.setdefault(i, set()).update(inputs)
    for delay in network.delays:
        for i, _ in network.channels[delay.end].changes:
            causes[i].add(delay.under_way)
    found = sorted(read)
    for i in found:
        found += sorted(causes.get(i, set()).difference(found))
    return found


def _influences(network: Network) -> Iterator[tuple[list[int], list[Expr]]]:
    """Variables, with the formulas that say when and how they change."""
    for channel in network.channels:
        yield [i for i, _ in channel.changes], [channel.rate, *(x for _, x in channel.changes)]
    for rule in network.rate_rules:
        yield [rule.variable], [rule.rate]
    for delay in network.delays:
        yield [delay.under_way], [delay.duration]
    for event in network.events:
        if (changed := [i for i, _ in event.assignments])[:1] not in [[i] for i in network.timers]:
            formulas = [event.trigger, *event.values, *(x for _, x in event.assignments)]
            yield changed, [*formulas, *filter(None, [event.delay])]
