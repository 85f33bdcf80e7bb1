"""Which quantities are variables and which are parameters, and what each holds."""

import math
from collections.abc import Callable, Iterable, Sequence

from hybridcli.model.calculus import Signs
from hybridcli.model.draw_means import mean_of
from hybridcli.model.expression import (
    ONE,
    TIME,
    Expr,
    apply,
    captured,
    fold,
    number,
    parameter,
    substitute,
    variable,
    walk,
    with_args,
)
from hybridcli.model.network import Parameter, Variable
from hybridcli.model.operations import DRAWS
from hybridcli.model.tracing import take_apart, with_numbers
from hybridcli.sbml.building.initial_values import InitialValues
from hybridcli.sbml.building.resolver import Changes, SymbolResolver
from hybridcli.sbml.building.rounding import rounding_notices
from hybridcli.sbml.building.units import UnitConversion
from hybridcli.sbml.document import Document, Symbol


class VariableLayout:
    """The network's variables and parameters. `resolve` puts an expression in terms of them.

    A species is held as an amount, which is in molecules if it is discrete. Only one with a rate
    rule is held as the value that the rule is about.
    """

    def __init__(
        self,
        document: Document,
        changes: Changes,
        start: InitialValues,
        conversion: UnitConversion,
        stochastic: bool,
        typical_inputs: Sequence[float] = (),
    ) -> None:
        self.document = document
        self.conversion = conversion
        self.variables: list[Variable] = []
        self.parameters: list[Parameter] = []
        self.values: list[float] = []  # of the parameters
        self.random_start: list[tuple[int, Expr]] = []
        self.run_constants: list[int] = []  # the variables that differ only between runs
        self.index: dict[str, int] = {}  # of each variable
        self.discrete = frozenset(changes if stochastic else ())
        self._start = start
        self._typical_inputs = {captured(j): number(x) for j, x in enumerate(typical_inputs)}
        self.run_inputs = len(typical_inputs)
        given = {id: start(document.overrides[id]) for id in sorted(document.overrides)}
        self.kept_starts = tuple((id, value) for id, value in given.items() if value.op != "number")
        self._factors: dict[float, Expr] = {1.0: ONE}
        self._unrounded: dict[str, float] = {}
        assigned = {id for event in document.events for id in event.assignments}
        changing = {*changes, *document.rate_rules, *assigned}
        clocks = {
            id for id in document.rate_rules.keys() - assigned if self._is_clock(id, changing)
        }
        self._stored = {
            self.document.held(id): self._clock(id)
            if id in clocks
            else self._store(id, id in changing)
            for id in document.quantities
            if id not in document.assignment_rules
        }
        for id in sorted(document.counted):
            self._stored[Symbol(id, "molecules")] = self.molecules(id)
            if id in self.discrete:  # the variable itself, so that no rounding comes between
                self._stored[Symbol(id, "count")] = variable(self.index[id])
        self.notices = rounding_notices(self._unrounded, conversion)
        self.resolve = SymbolResolver(document, changes, self._stored)

    def take_apart(self) -> tuple[object, list[float]]:
        """All that the rest of a network is built from: its shape, and its numbers."""
        shape, numbers = take_apart((tuple(self.variables), tuple(self.parameters)))
        return (shape, self._stored, self.random_start, self.kept_starts, self.discrete), numbers

    def put_numbers(self, numbers: Iterable[float]) -> None:
        """In the order of `take_apart`."""
        parts = with_numbers((tuple(self.variables), tuple(self.parameters)), iter(numbers))
        self.variables, self.parameters = map(list, parts)
        self.values = [parameter.value for parameter in self.parameters]

    def factor(self, molecules: float) -> Expr:
        """A unit's size as a parameter, so that another size needs no other kernel."""
        if molecules not in self._factors:
            count = len(self._factors)
            id = "molecules_per_unit" if count == 1 else f"molecules_per_unit_{count}"
            self._factors[molecules] = self._add_parameter(id, molecules)
        return self._factors[molecules]

    def molecules(self, species: str) -> Expr:
        return self.factor(self.conversion.molecules[species])

    def _is_clock(self, id: str, changing: set[str]) -> bool:
        """Whether a rate rule moves a parameter at a constant speed from a fixed start."""
        document, rate = self.document, self.document.rate_rules[id]
        read = [document.symbols.symbol(x).id for x in walk([rate]) if x.op == "variable"]
        return (
            "time" not in rate.kinds
            and all(x in document.quantities for x in read)
            and all(document.quantities[x].kind == "parameter" for x in (id, *read))
            and not any(x in changing or x in document.assignment_rules for x in read)
            and self._start(rate).op == self._initial(id).op == "number"
        )

    def _initial(self, id: str) -> Expr:
        document = self.document
        return document.resumed.get(id) or self._start(
            document.symbols.leaf(self.document.held(id))
        )

    def typical(self, initial: Expr) -> float:
        if "captured" in initial.kinds:
            (initial,) = substitute([initial], self._typical_inputs)
        return typical(initial)

    def _clock(self, id: str) -> Expr:
        """As a formula of time, so that solvers find the pulses that it times."""
        start, speed = self._initial(id), self._start(self.document.rate_rules[id])
        return (
            self._add_parameter(f"{id}.start", start.value)
            + self._add_parameter(f"{id}.speed", speed.value) * TIME
        )

    def _store(self, id: str, is_changing: bool) -> Expr:
        if not is_changing and (value := self._start.stated_value(id)) is not None:
            return self._add_parameter(id, value)
        initial = self._initial(id)
        if not is_changing and initial.op == "number":
            return self._add_parameter(id, initial.value)
        index = self.index[id] = len(self.variables)
        is_discrete = id in self.discrete
        if is_discrete:
            if self.conversion.molecules[id] != 1:
                initial = initial * self.conversion.molecules[id]
            if initial.op == "number":
                self._unrounded[id] = initial.value
            initial = apply("round", initial)
        if initial.op != "number":  # the host gives a resumed count in molecules
            self.random_start.append((index, self.document.resumed.get(id, initial)))
        self.run_constants += [] if is_changing else [index]
        unsigned = not is_changing and Signs([], []).non_negative(initial)
        self.variables.append(
            Variable(
                id,
                self.typical(initial),
                is_discrete,
                self._scale(id),
                self._unrounded.get(id),
                unsigned,
            )
        )
        return variable(index) / self.molecules(id) if is_discrete else variable(index)

    def _add_parameter(self, id: str, value: float) -> Expr:
        self.parameters.append(Parameter(id, value))
        self.values.append(value)
        return parameter(len(self.parameters) - 1)

    def _scale(self, id: str) -> float:
        if id in self.discrete:
            return self.conversion.molecules[id]
        if self.document.held(id).aspect == "amount" and self.document.species[id].is_concentration:
            size = self.typical(self._start(self.document.species[id].size))
            return size if 0 < size < math.inf else 1.0
        return 1.0


# Where a typical value is not the mean: a median, and a mode.
_CENTRES: dict[str, Callable[..., Expr]] = {
    "draw_lognormal": lambda mean, _: apply("exp", mean),
    "draw_rayleigh": lambda scale: scale,
}


def typical(initial: Expr) -> float:
    """The value with each draw at a central value, for reports and estimates."""
    if initial.op == "number":
        return initial.value + 0.0

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = with_args(node, args)
        return mean_of(node, _CENTRES) if node.op in DRAWS else node

    return fold([initial], visit)[0].value + 0.0  # adding zero turns -0 into 0
