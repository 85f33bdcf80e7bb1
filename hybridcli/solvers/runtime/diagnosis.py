"""From a kernel's failure to a message with the cause and the remedy."""

import math
from dataclasses import dataclass, replace

from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import Expr, variables_in, walk
from hybridcli.model.network import Delay
from hybridcli.solvers.delays.queues import MOST_ENTRIES
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.system import System

_MOST_NAMED = 4  # variables in a message


@dataclass(frozen=True)
class Diagnosis:
    """Why a run failed or is slow, as a clause, and what to do about it, as a sentence."""

    cause: str
    remedy: str
    is_too_large: bool = False  # whether its counts or its firings are the trouble


@dataclass(frozen=True)
class Snapshot:
    """Where a run stood."""

    system: System
    run: int
    time: float
    x: list[float]

    def values(self, expressions: list[Expr], x: list[float] | None = None) -> list[float]:
        parameters = [parameter.value for parameter in self.system.network.parameters]
        return evaluate(expressions, parameters, x or self.x, self.time)

    def rates(self, x: list[float] | None = None) -> list[float]:
        system = self.system
        return self.values([*system.propensities(), *system.rates[len(system.channels) :]], x)

    def name(self, i: int) -> str:
        return f"'{self.system.network.variables[i].id}'"


def explain(status: Status, subject: int, at: Snapshot) -> Diagnosis:
    if status in (Status.RATE_NOT_FINITE, Status.COUNT_OUT_OF_RANGE) and (found := _bad_draw(at)):
        return found
    if status == Status.RATE_NOT_FINITE:
        return _bad_rate(at)
    if status == Status.COUNT_OUT_OF_RANGE:
        return _bad_count(at)
    if status == Status.START_NOT_A_NUMBER:
        return Diagnosis(
            f"the starting value drawn for {at.name(subject)} is not a number",
            "Check the parameters and bounds of its distribution.",
        )
    if status in (Status.DURATION_INVALID, Status.NEEDS_ROOM):
        return _bad_delay(status, at.system.network.delays[subject], at.system)
    if status == Status.CHANGE_INVALID:
        channel = at.system.channels[subject]
        what = "the delayed part" if subject in at.system.delay_ends else "a burst"
        return Diagnosis(
            f"{what} of reaction '{channel.reaction}' took more molecules than there were, or was "
            "not a number",
            "Check its formula and the parameters of its distribution.",
        )
    event = at.system.network.events[subject]
    cause, remedy = {
        Status.DELAY_INVALID: ("has a delay that is negative or not a number", "Check its delay."),
        Status.ASSIGNMENT_INVALID: (
            "assigned a negative count or a value that is not a number to "
            + ", ".join(at.name(i) for i, _ in event.assignments if not at.x[i] >= 0),
            "Check its assignments; max(…, 0) keeps a count from going negative.",
        ),
        Status.ENDLESS_CASCADE: (
            "is triggered over and over while no time passes",
            "Give it a delay, or change the events that trigger one another.",
        ),
        Status.NEEDS_LONGER_QUEUE: (
            "has more executions waiting than fit in memory",
            "Shorten its delay or make its trigger rarer.",
        ),
    }[status]
    return Diagnosis(f"event '{event.id}' {cause}", remedy)


def _bad_delay(status: Status, delay: Delay, system: System) -> Diagnosis:
    name = f"reaction '{system.channels[delay.start].id}'"
    if status == Status.DURATION_INVALID:
        return Diagnosis(
            f"the delay of {name} was negative or not a number",
            "Check its formula; two more arguments truncate a draw, as in normal(5, 2, 0, inf).",
        )
    remedy = "Use a smaller --molecules-per-unit or --volume, or a shorter delay."
    if not delay.duration.is_constant:
        remedy += " The firings of a fixed delay can diffuse, and then have no such limit."
    if not system.keeps_order(delay) and len(system.network.delays) > 1:
        name = "the reactions whose delays vary"
    return Diagnosis(
        f"over the limit of {MOST_ENTRIES:,} firings of {name} were under way, each with a time of "
        "its own",
        remedy,
        is_too_large=True,
    )


def _bad_draw(at: Snapshot) -> Diagnosis | None:
    """A draw outside its domain gives NaN, which shows only in the next rate that reads it."""
    for event in at.system.network.events:
        spoilt = [i for i, _ in event.assignments if math.isnan(at.x[i])]
        if spoilt and any("draw" in value.kinds for value in event.values):
            return Diagnosis(
                f"event '{event.id}' drew a value that is not a number for {at.name(spoilt[0])}",
                "Check the parameters and bounds of its distribution; binomial(n, p) needs a "
                "whole n.",
            )
    return None


def _bad_rate(at: Snapshot) -> Diagnosis:
    """The rate may be finite here and fail just ahead, so the search follows the drift."""
    system, rates = at.system, at.rates()
    drift = [sum(rates[k] * change for k, change in row) for row in system.touching]
    for share in (0, 1e-12, 1e-9, 1e-6, 1e-3):
        ahead = share * (at.time or system.options.times[-1])
        x = [value + ahead * d for value, d in zip(at.x, drift, strict=True)] if share else at.x
        for k, rate in enumerate(at.rates(x)):
            if not math.isfinite(rate):
                return _singular_rate(replace(at, x=x), k)
    return explosion(at, max(range(system.size), key=lambda i: abs(drift[i])))


def _singular_rate(at: Snapshot, k: int) -> Diagnosis:
    system, variables = at.system, at.system.network.variables
    rate = system.rates[k]
    cause = f"the rate of {system.names[k]} became "
    cause += "NaN" if math.isnan(at.values([rate])[0]) else "infinite"
    operation, operand = _failing_operation(at, rate)
    culprits = sorted(variables_in(operand))
    if not culprits:
        return Diagnosis(
            f"{cause}: its formula {operation}",
            "Correct the formula, or its parameters with --set.",
        )
    counts = [i for i in culprits if i in system.counts]
    states = [
        f"{at.name(i)} is {_molecules(at.x[i]) if i in counts else format(at.x[i], '.6g')}"
        for i in culprits[:_MOST_NAMED]
    ]
    cause += f": its formula {operation} when {' and '.join(states)}"
    unrounded = list(at.x)
    for i in counts:
        if (written := variables[i].unrounded) is not None and at.x[i] == variables[i].initial:
            unrounded[i] = written
    if math.isfinite(at.values([rate], unrounded)[0]):
        i = next(i for i in counts if unrounded[i] != at.x[i])
        return Diagnosis(
            f"{cause}. Rounding at the start caused this, since the model gives {at.name(i)} "
            f"{_molecules(unrounded[i])}",
            "Use a larger --molecules-per-unit, give it a whole count with --set, or use "
            "--method ode.",
        )
    if not counts:
        return Diagnosis(cause, "Correct the formula, or guard it with piecewise.")
    return Diagnosis(
        f"{cause}. Rounding at the start did not cause this",
        "Guard the formula with piecewise or a small constant, or use a larger "
        "--molecules-per-unit, at which chance is less likely to take a count there.",
    )


def _molecules(count: float) -> str:
    return f"{count:.6g} molecule{'' if count == 1 else 's'}"


def _failing_operation(at: Snapshot, rate: Expr) -> tuple[str, Expr]:
    """In words, with the operand at fault. The search follows the branches that were taken."""
    nodes = list(walk([rate]))
    values = dict(zip(nodes, at.values(nodes), strict=True))
    node = rate
    while True:
        taken = node.args
        if node.op == "if":
            taken = (node.args[1] if values[node.args[0]] else node.args[2],)
        if not (failed := [arg for arg in taken if not math.isfinite(values[arg])]):
            break
        node = failed[0]
    match node.op:
        case "div" | "rem" if values[node.args[1]] == 0:
            return "divides by zero", node.args[1]
        case "pow" if values[node.args[0]] == 0:
            return "divides by zero", node.args[0]
        case "sqrt" | "pow" if values[node.args[0]] < 0:
            return "takes the root of a negative number", node.args[0]
        case "log" | "log10":
            what = "zero" if values[node.args[0]] == 0 else "a negative number"
            return f"takes the logarithm of {what}", node.args[0]
    return ("has no value" if math.isnan(values[node]) else "overflows"), node


def _bad_count(at: Snapshot) -> Diagnosis:
    for i in at.system.counts:
        if not at.x[i] >= 0:
            return Diagnosis(
                f"the count of species {at.name(i)} became {at.x[i]:.6g}",
                "Check its starting value and the reactions that change it.",
            )
    return explosion(at, max(at.system.counts, key=at.x.__getitem__))


def explosion(at: Snapshot, i: int) -> Diagnosis:
    remedy = "Check the reactions that produce it, or end the run earlier with --t-end."
    return Diagnosis(f"{at.name(i)} explodes: it has reached {at.x[i]:.3g}", remedy, True)


def standstill(at: Snapshot, work: float) -> Diagnosis:
    rates = at.rates()
    busiest = at.system.names[max(range(len(rates)), key=lambda k: abs(rates[k]))]
    remedy = {
        "ode": "A condition in a rate may be switching to and fro; or loosen --rtol and --atol.",
        "ssa": "Use a smaller --molecules-per-unit or --t-end.",
    }.get(
        at.system.options.method,
        "Try a smaller --molecules-per-unit or --t-end, or --method ode.",
    )
    return Diagnosis(
        f"time has all but stopped: the run would take about {work:.0e} more firings or steps, "
        f"and the busiest part is {busiest}",
        remedy,
        is_too_large=True,
    )
