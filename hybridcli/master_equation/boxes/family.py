"""The Markov chains that a network stands for, when each run has inputs of its own."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hybridcli.master_equation.arrays import Array, in_states
from hybridcli.master_equation.relevance import reduced_to
from hybridcli.master_equation.scope import as_markov_chain, refusal
from hybridcli.master_equation.timetable import Timetable
from hybridcli.model.burst_laws import BurstLaw, law_of
from hybridcli.model.expression import (
    ONE,
    Expr,
    apply,
    captured,
    fold,
    parameter,
    substitute,
    variable,
    variables_in,
    walk,
)
from hybridcli.model.network import Channel, Event, Network, Parameter
from hybridcli.model.operations import DRAWS
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System

_REMEMBERED = 256


class Burst(NamedTuple):
    """One draw among the changes of a channel."""

    size: Expr  # in which the values of a row are further parameters
    axes: list[int]  # that receive it
    least: float
    most: float


class Family:
    """The `counted` variables are random, and are the axes of the states.

    The others have one value in all states. A row holds those by variable, and then the inputs.
    """

    def __init__(self, network: Network, quantities: Iterable[Expr], end: float) -> None:
        """Only what bears on the `quantities` is followed."""
        if network.stop is not None:
            raise refusal("--stop", "Leave it out")
        self.inputs, self.end = network.run_inputs, end
        network = as_markov_chain(replace(network, run_inputs=0))
        self.network = network = reduced_to(network, quantities)
        size = len(network.variables)
        as_columns = {captured(j): variable(size + j) for j in range(self.inputs)}
        starts = {i: substitute([x], as_columns)[0] for i, x in network.random_start}
        assignments = [pair for event in network.events for pair in _assignments(event)]
        counted = {i for channel in network.channels for i, _ in channel.changes}
        counted.update(i for i, x in (*starts.items(), *assignments) if "draw" in x.kinds)
        while more := {i for i, x in assignments if variables_in(x) & counted} - counted:
            counted |= more
        self.counted = sorted(counted)
        assigned = {i for i, _ in assignments}
        # Axes along which a state can move without a firing.
        self.free = [n for n, i in enumerate(self.counted) if i in assigned or i in starts]
        self.random_start = {i: x for i, x in starts.items() if i in counted}
        self._fixed_start = {i: x for i, x in starts.items() if i not in counted}
        self._initial = np.array([each.initial for each in network.variables])
        self._initial[list(self.random_start)] = 0
        self.origin = np.where(np.isin(self.counted, list(assigned)), 0, self.start_of_counts)

        fixed = set(range(size)) - counted - assigned
        first = len(network.parameters)
        self._as_parameters = {variable(i): parameter(first + i) for i in fixed}
        self._events = tuple(self._with_parameters(event) for event in network.events)
        self._read_by_events = sorted(fixed & variables_in(*_formulas_of(network.events)))
        self.system = System(
            replace(network, events=(), kept_starts=()), SolverOptions((end,), method="ssa")
        )
        self.propensities = self.system.jump_propensities
        if variables_in(*self.system.discontinuities.in_time) & counted:
            raise refusal("a switch in time that an event or a draw moves", "Give it a fixed time")
        reads_time = any("time" in each.kinds for each in self.propensities)
        self.is_homogeneous = not (reads_time or network.events)
        self.may_fire = fold(self.propensities, self._may_differ_from_zero)
        self.bursts = [self._bursts_of(channel) for channel in network.channels]
        self._timetable = lru_cache(_REMEMBERED)(self._make_timetable)
        self.timetable(self._initial)  # which refuses the events that it cannot follow

    @property
    def start_of_counts(self) -> Array:
        """By axis; 0 where it is drawn or is an input."""
        return self._initial[self.counted]

    def rows(self, inputs: Array) -> Array:
        """At the start, from `inputs` by [run, input]."""
        rows = np.hstack([np.tile(self._initial, (len(inputs), 1)), inputs])
        rows[:, list(self._fixed_start)] = in_states(self._fixed_start.values(), self.network, rows)
        return rows

    def in_counts(self, roots: Iterable[Expr], counts: Array) -> Array:
        """By [state, root], of formulas that read no row."""
        return in_states(roots, self.network, self.filled(self._initial, counts))

    def filled(self, row: Array, counts: Array) -> Array:
        """That row once for each state, with its counts."""
        states = np.tile(row, (len(counts), 1))
        states[:, self.counted] = counts
        return states

    def reads_row(self, formula: Expr) -> bool:
        return "time" in formula.kinds or not variables_in(formula) <= set(self.counted)

    def timetable(self, row: Array) -> tuple[Timetable, Network]:
        """Of the events, with the network whose parameters its assignments read."""
        return self._timetable(*row[self._read_by_events].tolist())

    def law_of(self, burst: Burst, row: Array) -> BurstLaw | None:
        return law_of(burst.size, [*(each.value for each in self.network.parameters), *row])

    def _make_timetable(self, *values: float) -> tuple[Timetable, Network]:
        row = self._initial.copy()
        row[self._read_by_events] = values
        own = (
            Parameter(x.id, v) for x, v in zip(self.network.variables, row.tolist(), strict=True)
        )
        parameters = (*self.network.parameters, *own)
        network = replace(
            self.network, parameters=parameters, events=self._events, channels=(), checks=()
        )
        return Timetable(network, self.end), network

    def _with_parameters(self, event: Event) -> Event:
        def rewritten(formula: Any) -> Any:
            return formula and substitute([formula], self._as_parameters)[0]

        return replace(
            event,
            **{name: rewritten(getattr(event, name)) for name in ("trigger", "delay", "priority")},
            values=tuple(map(rewritten, event.values)),
            assignments=tuple((i, rewritten(result)) for i, result in event.assignments),
        )

    def _may_differ_from_zero(self, node: Expr, args: list[Expr]) -> Expr:
        """In some row at some time, as a condition on the counts."""
        if not self.reads_row(node):
            return node
        match node.op:
            case "mul" | "and":
                return apply("and", *args)
            case "div":
                return args[0]
            case "if":
                return apply("or", apply("and", args[0], args[1]), args[2])
        return ONE

    def _bursts_of(self, channel: Channel) -> list[Burst]:
        receivers: dict[Expr, list[int]] = {}
        for i, change in channel.changes:
            if "draw" in change.kinds:
                receivers.setdefault(change, []).append(self.counted.index(i))
            elif self.reads_row(change):
                raise refusal(f"the stoichiometry of '{channel.id}'", "Make it a constant")
        are_independent = len(receivers) == sum(node.op in DRAWS for node in walk(receivers))
        bursts = []
        for size, axes in receivers.items():
            burst = Burst(substitute([size], self._as_parameters)[0], axes, 0, np.inf)
            if not (are_independent and (law := self.law_of(burst, self._initial))):
                raise refusal(f"the burst of '{channel.id}'", "Give each species one plain draw")
            most = np.inf if self.reads_row(size) else law.sizes[-1]
            bursts.append(burst._replace(least=min(law.sizes[0], 0), most=most))
        return bursts


def _assignments(event: Event) -> list[tuple[int, Expr]]:
    values: Mapping[Expr, Expr] = {captured(j): x for j, x in enumerate(event.values)}
    return [(i, substitute([result], values)[0]) for i, result in event.assignments]


def _formulas_of(events: Iterable[Event]) -> list[Expr]:
    return [
        formula
        for event in events
        for formula in (
            *(event.trigger, event.delay, event.priority, *event.values),
            *(result for _, result in event.assignments),
        )
        if formula
    ]
