"""The reaction network as solvers see it.

Nothing of SBML is left here: functions and assignment rules are inlined, units are converted,
and expressions refer to variables and parameters by index.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import Expr

LARGEST_EXACT_COUNT = 2.0**53


@dataclass(frozen=True)
class Variable:
    """A value that can change during a run or differ between runs."""

    id: str
    initial: float  # where `Network.random_start` replaces it, a typical value or NaN
    discrete: bool = False  # a molecule count that channels change; never negative
    scale: float = 1.0  # how much of it makes one of the model's own units, for `--atol`
    unrounded: float | None = None  # what the model says, where `initial` is rounded from that
    never_negative: bool = False  # known of a constant that differs between runs


@dataclass(frozen=True)
class Parameter:
    """A constant. Its value is an input of the kernel, so changing it compiles nothing."""

    id: str
    value: float


@dataclass(frozen=True)
class Channel:
    """One direction of a reaction.

    In a stochastic network `rate` is a propensity in firings per unit time, and is not negative
    wherever the channel has its `reactants`. In a deterministic network it is the net rate.
    """

    id: str
    reaction: str
    rate: Expr
    # Net change per firing, by variable. Whatever is constant is a number, and none is zero. One
    # that holds a draw is a burst.
    changes: tuple[tuple[int, Expr], ...]
    # How many of each discrete variable a firing needs, catalysts included.
    reactants: tuple[tuple[int, Expr], ...] = ()
    # Where `changes` has one of the sizes that stand for a burst while it diffuses: the burst.
    burst: tuple[int, Expr] | None = None


@dataclass(frozen=True)
class Delay:
    """A reaction as two channels. Each firing of `start` is followed by one of `end`.

    That has no propensity. `duration` is evaluated at each firing, from the state before it.
    """

    start: int
    end: int
    under_way: int  # the variable that counts the firings in between
    duration: Expr
    may_overtake: bool = False  # whether firings that a run begins with can outlast later ones
    # The first of four variables that give `end` a rate while it replays diffused firings.
    intensity: int | None = None


@dataclass(frozen=True)
class RateRule:
    """A variable that follows a differential equation."""

    variable: int
    rate: Expr


@dataclass(frozen=True)
class Division:
    """What an event that divides the cell does beside its assignments."""

    shared_delays: tuple[int, ...]  # half of whose firings under way go to the other daughter


@dataclass(frozen=True)
class Event:
    """`values` are computed at the trigger or at execution, as `uses_trigger_values` says.

    `assignments` are then evaluated together at execution, from the state before it and from
    `captured(i)`, the result of `values[i]`.
    """

    id: str
    trigger: Expr
    values: tuple[Expr, ...]
    assignments: tuple[tuple[int, Expr], ...]
    delay: Expr | None = None
    priority: Expr | None = None
    initially_true: bool = True
    persistent: bool = True
    uses_trigger_values: bool = True
    # What a periodic trigger means, for reports: its first time, its interval and its last time.
    period: tuple[Expr, ...] | None = None
    division: Division | None = None


@dataclass(frozen=True)
class Check:
    """A condition that should hold throughout. A run that breaks it goes on, with a warning."""

    condition: Expr
    warning: str


@dataclass(frozen=True)
class Constraint:
    """One of the model's own conditions. The first time at which a run breaks it is reported."""

    label: str
    condition: Expr
    message: str = ""


@dataclass(frozen=True)
class Observable:
    """Something that can be recorded. The three forms differ only for species."""

    counts: Expr
    amounts: Expr
    concentrations: Expr
    name: str = ""
    is_species: bool = False


@dataclass(frozen=True)
class Network:
    """A model with the settings that bear on its meaning applied."""

    id: str
    stochastic: bool  # False for `--method ode`: the model's own units and net rates
    variables: tuple[Variable, ...]
    parameters: tuple[Parameter, ...]
    channels: tuple[Channel, ...]
    rate_rules: tuple[RateRule, ...] = ()
    events: tuple[Event, ...] = ()
    checks: tuple[Check, ...] = ()
    # Starting values that hold draws, or a run's own inputs as `captured(j)`. They read no
    # variable, and are evaluated together, so a draw that two of them share is made once.
    random_start: tuple[tuple[int, Expr], ...] = ()
    observables: Mapping[str, Observable] = field(default_factory=dict)
    molecules_per_unit: float = 1.0
    notices: tuple[str, ...] = ()  # each choice made in reading the model
    run_inputs: int = 0  # how many numbers the host gives each run
    kept_starts: tuple[tuple[str, Expr], ...] = ()  # evaluated with `random_start`, and stored
    constraints: tuple[Constraint, ...] = ()
    stop: Expr | None = None  # the condition that ends a run
    # Solvers know those two by their timers: variables that are negative until an event sets them
    # to the time. The timer of `stop` is the last.
    timers: tuple[int, ...] = ()
    delays: tuple[Delay, ...] = ()

    @property
    def delayed_channels(self) -> set[int]:
        """The starts and the ends of the delays."""
        return {k for delay in self.delays for k in (delay.start, delay.end)}

    @property
    def changing_variables(self) -> set[int]:
        """By a firing, a rate rule or an event."""
        changing = {i for channel in self.channels for i, _ in channel.changes}
        changing |= {rule.variable for rule in self.rate_rules}
        return changing | {i for event in self.events for i, _ in event.assignments}

    def at_start(self, expressions: Iterable[Expr]) -> list[float]:
        """The values of `expressions` at the start, before any event."""
        return evaluate(
            expressions,
            [parameter.value for parameter in self.parameters],
            [variable.initial for variable in self.variables],
        )
