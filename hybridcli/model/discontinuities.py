"""Where a model's mathematics jumps: the conditions in rates and triggers, and their kin."""

import math
from dataclasses import dataclass

from hybridcli.model.calculus import gradients
from hybridcli.model.deadlines import deadline_of
from hybridcli.model.expression import TIME, Expr, apply, variables_in, walk
from hybridcli.model.network import Network

_COMPARISONS = ("lt", "le", "eq")
_ROUNDINGS = ("floor", "ceil", "trunc", "round")


@dataclass(frozen=True)
class Threshold:
    """A discontinuity in the moving state. `side` changes where `event_function` is zero."""

    side: Expr
    event_function: Expr
    level: Expr  # the size of what is compared, which bounds how finely a crossing is known
    exact: bool  # an equality, which holds only on the threshold itself


@dataclass(frozen=True)
class Discontinuities:
    """Those of a network's rates, triggers and constraints."""

    in_time: tuple[Expr, ...]  # stepwise functions of time, and of what only events change
    thresholds: tuple[Threshold, ...]
    drifts_with_time: bool  # whether a rate or a trigger reads time outside of those
    rows: tuple[Expr, ...] = ()  # of tables of time, whose changes take no search


def find_discontinuities(network: Network) -> Discontinuities:
    moving = {i for channel in network.channels for i, _ in channel.changes}
    moving.update(rule.variable for rule in network.rate_rules)
    ends = {delay.end for delay in network.delays}  # whose rates only their queues set
    roots = [channel.rate for k, channel in enumerate(network.channels) if k not in ends]
    roots += [rule.rate for rule in network.rate_rules]
    roots += [event.trigger for event in network.events if not deadline_of(event.trigger)]
    roots += [need for channel in network.channels for _, need in channel.reactants]
    if not network.stochastic:
        roots += [change for channel in network.channels for _, change in channel.changes]

    timed: dict[Expr, None] = {}
    thresholds: dict[Expr, Threshold] = {}
    checks = [check.condition for check in network.checks]
    in_dynamics = set(walk(roots)) if checks else None
    for node in walk([*roots, *checks], stop=lambda node: node.is_constant):
        step = apply("trunc", node.args[0] / node.args[1]) if node.op == "rem" else node
        if node.is_constant or step.op not in (*_COMPARISONS, *_ROUNDINGS, "row"):
            continue
        if moving.isdisjoint(variables_in(step)):
            if "time" in step.kinds:
                timed[step] = None
        elif in_dynamics is None or node in in_dynamics:
            thresholds[step] = _threshold(step)

    nodes = walk(roots, stop=lambda node: "time" not in node.kinds or node in timed)
    smooth = [node for node in nodes if "time" in node.kinds]
    timed.update(dict.fromkeys(_landmarks(smooth, moving)))
    rows = tuple(step for step in timed if step.op == "row")
    return Discontinuities(tuple(timed), tuple(thresholds.values()), TIME in smooth, rows)


def _threshold(step: Expr) -> Threshold:
    if step.op in _COMPARISONS:
        left, right = step.args
        side = apply("lt", left, right) if step.op == "eq" else step
        return Threshold(side, left - right, left, exact=step.op == "eq")
    level = step.args[0] + (0.5 if step.op == "round" else 0)
    return Threshold(step, level - apply("round", level), level, exact=False)


def _landmarks(nodes: list[Expr], moving: set[int]) -> list[Expr]:
    """Moments at which a continuous pulse peaks or bends, such as c in exp(−(t − c)²/w).

    A step that ends there sees the pulse, however narrow it is.
    """
    nodes = [node for node in nodes if moving.isdisjoint(variables_in(node))]
    landmarks = []
    for node, gradient in zip(nodes, gradients(nodes), strict=True):
        match node.op:
            case "add" | "sub" if TIME in gradient and "time" not in gradient[TIME].kinds:
                landmarks.append(apply("lt", node, 0))
            case "min" | "max":
                landmarks.append(apply("lt", *node.args[:2]))
            case "sin" | "cos":
                landmarks.append(apply("floor", node.args[0] / (math.pi / 2)))
            case "exp":
                landmarks.append(apply("lt", node.args[0], -1))
            case "div" if node.args[1].op == "add" and "time" in node.args[1].kinds:
                landmarks.append(apply("lt", *node.args[1].args[:2]))  # half saturation
    return landmarks
