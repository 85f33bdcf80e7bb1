"""Events that differ only in their numbers and variables share their code."""

from collections.abc import Iterator
from typing import NamedTuple

from hybridcli.jit import Int, Real, Table, cases
from hybridcli.model.expression import Expr, captured, draw, walk, with_args
from hybridcli.model.network import Event
from hybridcli.model.operations import DRAWS
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState


class Form(NamedTuple):
    """An event's formulas. `captured(j)` is one of its `values` or, past those, of its leaves."""

    delay: Expr | None
    priority: Expr | None
    values: tuple[Expr, ...]
    assignments: tuple[Expr, ...]
    uses_trigger_values: bool
    are_constant: tuple[bool, ...]  # of each leaf. The others are variables.
    are_counts: tuple[bool, ...]  # of what it assigns


class Member(NamedTuple):
    """One event, known at run time."""

    state: RunState
    form: Form
    targets: list[Int]
    leaves: list[Int]  # places among the inputs or the variables

    def evaluator(self, values: list[Real] | None = None) -> Evaluator:
        """At the present state."""
        state, form = self.state, self.form
        sources = (state.inputs.array if constant else state.x for constant in form.are_constant)
        leaves = [source[place] for source, place in zip(sources, self.leaves, strict=True)]
        values = values or [Real.of(0)] * len(form.values)
        return Evaluator(state.inputs, state.x, state.time.value, values + leaves, state.stream)


class EventForms:
    """The network's events, by their forms."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        rows: dict[Form, list[tuple[int, ...]]] = {}
        numbers: dict[Form, int] = {}
        places, counts = [], set(state.system.counts)
        for event in state.system.network.events:
            form, leaves = _form_of(event, counts)
            members = rows.setdefault(form, [])
            places.append((numbers.setdefault(form, len(numbers)), len(members)))
            slots = (state.inputs.slot(x) if x.is_constant else x.index for x in leaves)
            members.append((*(i for i, _ in event.assignments), *slots))
        self._places = Table(places)
        self._tables = [(form, Table(members)) for form, members in rows.items()]

    def member(self, event: Int) -> Iterator[Member]:
        """Yields inside the branch for each form. Scalar."""
        number, position = self._places[event]
        for case in cases(number, len(self._tables)):
            form, table = self._tables[case]
            row, targets = list(table[position]), len(form.assignments)
            yield Member(self._state, form, row[:targets], row[targets:])


def _form_of(event: Event, counts: set[int]) -> tuple[Form, list[Expr]]:
    assignments = tuple(formula for _, formula in event.assignments)
    roots = [*filter(None, (event.delay, event.priority)), *event.values, *assignments]
    new: dict[Expr, Expr] = {}
    leaves: list[Expr] = []
    for site, node in enumerate(walk(roots, stop=lambda node: node.is_constant)):
        if node.is_constant or node.op == "variable":
            new[node] = captured(len(event.values) + len(leaves))
            leaves.append(node)
            continue
        args = [new[arg] for arg in node.args]
        if node.op == "pow" and node.args[1].op == "number":  # which chooses the way to compute it
            args[1] = node.args[1]
        new[node] = draw(node.op, site, *args) if node.op in DRAWS else with_args(node, args)
    form = Form(
        event.delay and new[event.delay],
        event.priority and new[event.priority],
        tuple(new[value] for value in event.values),
        tuple(new[formula] for formula in assignments),
        event.uses_trigger_values,
        tuple(leaf.is_constant for leaf in leaves),
        tuple(i in counts for i, _ in event.assignments),
    )
    return form, leaves
