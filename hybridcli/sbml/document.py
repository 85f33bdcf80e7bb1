"""An SBML model as plain data, with the differences between Levels ironed out.

In its expressions, function calls are already expanded and a variable leaf stands for a symbol.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from hybridcli.errors import UnsupportedModelError
from hybridcli.model.calculus import gradients
from hybridcli.model.expression import ONE, TIME, Expr, apply, variable
from hybridcli.model.labels import Dimension
from hybridcli.model.network import Constraint as Constraint


class Symbol(NamedTuple):
    """The value that an id has in mathematics, its rate of change, or a species' amount.

    A protocol's formulas also read a species' count, and the molecules in one of its units.
    """

    id: str  # a local parameter is `reaction.parameter`
    aspect: Literal["value", "rate", "amount", "count", "molecules"] = "value"


class SymbolTable:
    """Gives each symbol a leaf."""

    def __init__(self) -> None:
        self._leaves: dict[Symbol, Expr] = {}
        self._symbols: list[Symbol] = []

    def leaf(self, symbol: Symbol) -> Expr:
        if symbol not in self._leaves:
            self._leaves[symbol] = variable(len(self._symbols))
            self._symbols.append(symbol)
        return self._leaves[symbol]

    def symbol(self, leaf: Expr) -> Symbol:
        return self._symbols[leaf.index]


def time_derivative(symbols: SymbolTable, formula: Expr) -> Expr:
    """By the chain rule, in terms of the rates of the symbols that the formula reads."""
    terms = []
    for leaf, slope in gradients([formula])[0].items():
        if leaf is TIME:
            terms.append(slope)
            continue
        id, aspect = symbols.symbol(leaf)
        if aspect == "molecules":
            continue
        if aspect == "rate":
            raise UnsupportedModelError(
                f"rateOf needs the second derivative of '{id}', which is not supported. "
                "Write it out."
            )
        rate = symbols.leaf(Symbol(id, "rate"))
        # A constant's slope may be NaN.
        terms.append(rate if slope is ONE else apply("if", rate, slope * rate, 0))
    return apply("add", *terms)


@dataclass(frozen=True)
class Unit:
    """A unit of substance or extent."""

    id: str
    molecules: float | None  # None where it is no number of things, such as grams


@dataclass(frozen=True)
class Quantity:
    """Anything that rules and events can set."""

    id: str
    kind: Literal["compartment", "species", "parameter", "local parameter", "stoichiometry"]
    name: str
    value: float | None  # as the file's attribute gives it


@dataclass(frozen=True)
class Species:
    """What a species has beyond its `Quantity`."""

    id: str
    compartment: str
    size: Expr  # of its compartment, in the unit of its concentration; 1 without dimensions
    is_concentration: bool  # what its id means in mathematics
    starts_as_concentration: bool  # what `Quantity.value` means
    is_fixed: bool  # boundary or constant: reactions leave it alone
    unit: Unit | None
    conversion: Expr


@dataclass(frozen=True)
class DelayDefinition:
    """How long part of a reaction's changes take to come."""

    duration: Expr
    # By species, net changes beside the reaction's own. Otherwise it is its gains that come late.
    late: dict[str, Expr] | None = None


@dataclass(frozen=True)
class Reaction:
    """A reaction, whose law is a net rate in the model's units."""

    id: str
    name: str
    law: Expr
    reversible: bool
    reactants: dict[str, Expr]  # stoichiometry by species
    products: dict[str, Expr]
    extent: float | None = None  # molecules in its unit of extent, if that is not the model's
    is_converted: bool = False  # whether its stoichiometries convert between its species' units
    delay: DelayDefinition | None = None
    bursts: dict[str, Expr] = field(default_factory=dict)  # by species, the change in molecules

    @property
    def special_changes(self) -> dict[str, Expr]:
        """By species, those that its reactants and products do not tell."""
        return ((self.delay and self.delay.late) or {}) | self.bursts


@dataclass(frozen=True)
class DivisionDefinition:
    """What an event that halves the cell leaves to chance."""

    shared: frozenset[str]  # the species whose molecules are shared out one by one
    kept: frozenset[str]  # species and reactions


@dataclass(frozen=True)
class EventDefinition:
    """An event, in terms of symbols."""

    id: str
    trigger: Expr
    assignments: dict[str, Expr]
    delay: Expr | None
    priority: Expr | None
    initially_true: bool
    persistent: bool
    uses_trigger_values: bool
    period: tuple[Expr, ...] | None = None  # as in `Event`
    division: DivisionDefinition | None = None


@dataclass(frozen=True)
class VolumeUnit:
    """The unit of a compartment's size."""

    litres: float | None
    lack: str = ""  # where it is no volume: why, to follow the compartment's id


@dataclass
class Document:
    """A whole model. The reader fills it in, and it is only read afterwards."""

    id: str
    symbols: SymbolTable = field(default_factory=SymbolTable)
    substance_unit: Unit | None = None
    extent_unit: Unit | None = None
    time_unit: str = ""  # a symbol such as `min`, if one is declared
    name: str = ""
    dimensions: dict[str, dict[str, Dimension]] = field(default_factory=dict)  # as in `Labels`
    rate_unit: str = ""  # of the reactions, such as `nmol/min`
    quantities: dict[str, Quantity] = field(default_factory=dict)
    species: dict[str, Species] = field(default_factory=dict)
    reactions: dict[str, Reaction] = field(default_factory=dict)
    # Of local parameters, by reaction and short id. They are shown, but identify nothing.
    local_names: dict[str, dict[str, str]] = field(default_factory=dict)
    initial_assignments: dict[str, Expr] = field(default_factory=dict)
    assignment_rules: dict[str, Expr] = field(default_factory=dict)
    rate_rules: dict[str, Expr] = field(default_factory=dict)
    events: list[EventDefinition] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    volume_units: dict[str, VolumeUnit] = field(default_factory=dict)  # by compartment
    translator: Any = None  # knows the function definitions, for formulas that users add

    # A protocol adds the rest, to a copy.
    magnification: float = 1.0  # of all sizes and amounts, beyond what the mathematics sees
    counted: set[str] = field(default_factory=set)  # the species that its formulas read or set
    definitions: dict[str, Expr] = field(default_factory=dict)
    stop: Expr | None = None
    overrides: dict[str, Expr] = field(default_factory=dict)  # in place of initial values
    # What variables hold at the start, whatever the initial values are.
    resumed: dict[str, Expr] = field(default_factory=dict)
    requirements: list[tuple[Expr, str]] = field(default_factory=list)  # at the start, with errors
    anchors: dict[str, float] = field(default_factory=dict)  # by event: whence `every` counts

    def value(self, id: str) -> Expr:
        return self.symbols.leaf(Symbol(id))

    def amount(self, id: str) -> Expr:
        return self.symbols.leaf(Symbol(id, "amount"))

    def held(self, id: str) -> Symbol:
        """What a variable holds: a species' amount, unless a rate rule is about its value."""
        return Symbol(id, "amount" if id in self.species and id not in self.rate_rules else "value")

    def rate(self, id: str) -> Expr:
        return self.symbols.leaf(Symbol(id, "rate"))

    def molecules(self, id: str) -> Expr:
        return self.symbols.leaf(Symbol(id, "molecules"))

    def shown(self, id: str, quantity: str) -> Expr:
        """What the output shows under that id."""
        if id not in self.species:
            is_extensive = id in self.reactions or id in self.volume_units
            return self.value(id) * (self.magnification if is_extensive else 1)
        if quantity == "counts":
            return self.symbols.leaf(Symbol(id, "count"))
        if quantity == "amounts":
            return self.amount(id) * self.magnification
        species = self.species[id]
        return self.value(id) if species.is_concentration else self.amount(id) / species.size
