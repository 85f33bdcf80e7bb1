"""What a derivative can be taken with respect to, and the steps by which each may be moved.

A value is moved as `--set` would move it, so that all that the model computes from it follows.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.job import Job, network_for
from hybridcli.errors import InputError
from hybridcli.model.expression import (
    TIME,
    Expr,
    apply,
    parameter,
    variable,
    variables_in,
    walk,
)
from hybridcli.model.network import Network
from hybridcli.results.contents.moments import Array
from hybridcli.sbml.model import document_of
from hybridcli.sensitivities.question import Question
from hybridcli.sensitivities.roundings import assigned_values, rounded_amounts, rounded_formulas

_STEPWISE = ("lt", "le", "eq", "floor", "ceil", "trunc", "round", "rem")
_NUDGE, _ROUND_OFF = 1e-4, 1e-13  # relative: to see what a value moves, and what is no move
_PROBES = [2.0**n for n in range(20, -80, -10)]  # starting values, of which a model may refuse some
_ROUNDING = 0.01  # the share of a step that rounding to whole molecules may add or take
WIDEST_STEP, _MOST_STEPS = 0.2, 7
# Of one step to the next. Were it rational, both could shift a rhythm by whole periods, and agree.
_RATIO = math.sqrt(5)


class NoDerivativeError(InputError):
    """Names a value that statistics do not follow smoothly, with the reason."""

    def __init__(self, id: str, reason: str, remedy: str) -> None:
        super().__init__(f"--wrt: '{id}' {reason}. {remedy}")
        self.reason = reason


class Interval(NamedTuple):
    """The two values of a difference."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


def constants_of_rates(job: Job) -> list[str]:
    """In the order of the model. One that is drawn or listed for each run is among them."""
    network, document = job.network, document_of(job.model.text)
    rates = _rates(network)
    read = {network.parameters[x.index].id for x in walk(rates) if x.op == "parameter"}
    read |= {network.variables[i].id for i in variables_in(*rates) - network.changing_variables}
    return [id for id in (*document.quantities, *job.settings.define) if id in read]


class Perturbation:
    """One parameter or starting value. It is refused if statistics are step functions of it."""

    def __init__(self, job: Job, question: Question, id: str) -> None:
        self.id, self._job, self._network = id, job, job.network
        self.value, self._quantum = self._find_value()
        if self.value == 0 and not self._quantum:
            raise self._refusal(
                "is 0, so it has no elasticity and no scale for a step",
                f"Give it a small value, as in --set {id}=0.001.",
            )
        nudged = self._at(self.value * (1 + _NUDGE) if self.value else self._quantum)
        formulas = _formulas(self._network)
        formulas += [x for each in question.statistics for x in question.in_terms_of(nudged, each)]
        nodes = [x for x in walk(formulas) if "draw" not in x.kinds]
        amounts = rounded_formulas(self._network)
        steps = [
            x for x in nodes if x.op in _STEPWISE and not (x.op == "round" and x.args[0] in amounts)
        ]
        self._switches = [x for x in (*steps, *_kinks(nodes)) if x.is_constant]
        self._refuse_thresholds(steps, nudged)
        self._refuse_other_reactions(nudged)
        shifts = self._shifts(nudged)
        if shifts.size and not self._quantum:
            self._quantum = float(f"{abs(self.value) * _NUDGE / shifts.min():.6g}")
        self.intervals(WIDEST_STEP)  # so that a refusal comes before any work

    def intervals(self, widest: float) -> list[Interval]:
        """Ever narrower, from a step of `widest` times the value. Molecules are kept whole."""
        steps = [abs(self.value) * widest / _RATIO**n for n in range(_MOST_STEPS)]
        if quantum := self._quantum:
            counts = [max(2, round(steps[0] / quantum))]
            while counts[-1] > 1 and len(counts) < _MOST_STEPS:
                counts.append(round(counts[-1] / _RATIO))
            steps = [count * quantum for count in counts]
        steps = [step for step in steps if step <= abs(self.value) * (1 + _NUDGE)]
        intervals = [Interval(self.value - step, self.value + step) for step in steps]
        if self.value == 0:
            intervals = [Interval(0.0, quantum)]
        if kept := [each for each in intervals if self._admits(each)]:
            return kept
        if quantum:
            raise self._refusal("moves counts by fractions of a molecule")
        raise self._refusal("is at a switch in the model")

    def is_one_molecule(self, interval: Interval) -> bool:
        """Whether counts allow no smaller step."""
        return interval.high - self.value < 1.5 * self._quantum

    def _find_value(self) -> tuple[float, float]:
        """In the units of `--set`, with what one molecule is in those if it is a count."""
        id, network, job = self.id, self._network, self._job
        document = document_of(job.model.text)
        index = {each.id: i for i, each in enumerate(network.variables)}.get(id, -1)
        if index in dict(network.random_start):
            raise self._refusal(
                "differs between runs",
                "Ask about a constant that it is drawn from, as in --define typical=2 "
                f"--set '{id}=typical * lognormal(0, 0.3)' --wrt typical.",
            )
        if job.settings.volume and id in document.volume_units:
            raise self._refusal("is sized by --volume", "Compare runs in several volumes.")
        if (held := _held(network, id)) is None:
            raise self._refusal("is given by a formula", "Ask about what that reads.")
        if not math.isfinite(held):
            raise self._refusal(f"is {held}", "Give it a value with --set.")
        if id not in document.species:
            return held, 0.0
        unit = self._find_unit()
        is_count = index >= 0 and network.variables[index].discrete
        value = (round(held) if is_count else held) * unit
        return float(f"{value:.15g}"), unit * is_count

    def _find_unit(self) -> float:
        """What a species is set to for the network to hold 1 of it."""
        for probe in _PROBES:
            with suppress(InputError):
                if held := _held(self._at(probe), self.id):
                    return probe / held
        raise self._refusal("cannot start from another value", "Ask about a constant.")

    def _at(self, value: float) -> Network:
        settings = self._job.settings
        return network_for(self._job.model, replace(settings, set={**settings.set, self.id: value}))

    def _shifts(self, nudged: Network) -> Array:
        """How far the nudge moves the rounded amounts that it moves."""
        here, there = (self._amounts(nudged, x) - self._amounts(self._network, x) for x in (0, 1))
        noise = _ROUND_OFF * np.abs(self._amounts(nudged, 1))
        if (np.abs(here - there) > noise).any():
            raise self._refusal("scales an amount that is rounded to whole molecules")
        return np.abs(here[np.abs(here) > noise])

    def _amounts(self, network: Network, offset: float = 0.0) -> Array:
        """In the starting state, or in one with `offset` added to each value and to the time."""
        return rounded_amounts(
            network, [x.initial + offset for x in self._network.variables], offset
        )

    def _refuse_thresholds(self, steps: list[Expr], nudged: Network) -> None:
        """A threshold on time or on a continuous value moves smoothly. One on counts does not."""
        network = self._network
        smooth = {TIME, *(variable(rule.variable) for rule in network.rate_rules)}
        counts = {variable(i) for i, x in enumerate(network.variables) if x.discrete}
        smooth |= {variable(i) for i, _ in network.random_start} - counts
        pairs = enumerate(zip(network.parameters, nudged.parameters, strict=False))
        moved = {parameter(i) for i, (old, new) in pairs if _differ(old.value, new.value)}
        states = enumerate(zip(network.variables, nudged.variables, strict=False))
        moved |= {variable(i) for i, (old, new) in states if _differ(old.initial, new.initial)}
        for step in steps:
            read = set(walk([step]))
            if read & (moved - counts) and read & counts and not read & smooth:
                raise self._refusal("enters a threshold on whole molecules")

    def _refuse_other_reactions(self, nudged: Network) -> None:
        doubled = self._network
        with suppress(InputError):  # a small change in a constant burst is lost in its rounding
            doubled = self._at(2 * self.value) if self._network.stochastic else doubled
        changes = {each.id: each.changes for each in doubled.channels}
        if any(changes.get(x.id, x.changes) != x.changes for x in self._network.channels):
            raise self._refusal("sets how many molecules a firing changes")
        if not self._has_the_same_form(nudged):
            raise self._refusal("is at a switch in the model")

    def _has_the_same_form(self, network: Network) -> bool:
        own = self._network
        if own.stochastic and network.channels != own.channels:
            return False
        old, new = (each.at_start(self._switches) for each in (own, network))
        return np.array_equal(old, new, equal_nan=True)

    def _admits(self, interval: Interval) -> bool:
        try:
            ends = list(map(self._at, interval))
        except InputError:
            return False
        low, high = map(self._amounts, ends)
        meant, made = high - low, np.rint(high) - np.rint(low)
        allowed = _ROUNDING * np.abs(meant) + _ROUND_OFF * np.abs(high)
        is_rounded = (np.abs(made - meant) > allowed).any()
        return all(map(self._has_the_same_form, ends)) and not is_rounded

    def _refusal(self, reason: str, remedy: str = "") -> NoDerivativeError:
        compare = "Statistics jump as it changes, so compare some values with `run --scan`."
        return NoDerivativeError(self.id, reason, remedy or compare)


def _differ(old: float, new: float) -> bool:
    return abs(new - old) > 0  # which two NaN do not


def _held(network: Network, id: str) -> float | None:
    for each in network.variables:
        if each.id == id:
            return each.initial if each.unrounded is None else each.unrounded
    return next((x.value for x in network.parameters if x.id in (id, f"{id}.start")), None)


def _rates(network: Network) -> list[Expr]:
    return [each.rate for each in network.channels] + [each.rate for each in network.rate_rules]


def _kinks(nodes: list[Expr]) -> Iterator[Expr]:
    """The conditions that tell their sides."""
    for node in nodes:
        if node.op in ("min", "max"):
            yield from (apply("eq", arg, node) for arg in node.args)
        elif node.op == "abs":
            yield apply("lt", node.args[0], 0)


def _formulas(network: Network) -> list[Expr]:
    """All that decides the course of a run."""
    formulas = _rates(network)
    formulas += [x for each in network.channels for _, x in (*each.changes, *each.reactants)]
    formulas += [x for each in network.events for x in (each.trigger, each.delay) if x]
    formulas += [each.duration for each in network.delays]
    return [*formulas, *assigned_values(network), *filter(None, [network.stop])]
