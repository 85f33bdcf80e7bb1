"""From glimpses of runs to what sets their pace, and what would help."""

import bisect
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple, TypeVar

from hybridcli.model.calculus import Gradient, gradients
from hybridcli.model.expression import Expr, variable, walk
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.partition.obstacles import Obstacle
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime.activity import Glimpse
from hybridcli.solvers.runtime.diagnosis import Diagnosis, Snapshot
from hybridcli.solvers.runtime.single_firings import first_obstacle, why_they_jump

K = TypeVar("K")

_SECONDS = 0.5  # for reading glimpses, which is slow in a large network
_MOST_NAMED = 3
_TELLING_SHARE = 1 / 3  # of the steps: a cause that accounts for so many sets the pace
_JUMPING_SHARE = 0.1  # of the firings, each of which costs five times as much amid steps
_STEPS_AHEAD = 12  # a condition that changes within so many cuts the steps short
_STIFF = 0.1  # a step of this share of a relaxation time is held back by it


class _Finding(NamedTuple):
    """What one glimpse shows."""

    kind: str
    parts: Mapping[str, float] = {}  # reactions, rules or events, with their share of the blame
    variables: Mapping[int, float] = {}
    firings: Mapping[tuple[int, Obstacle], float] = {}  # by channel, with why it jumps


def find_bottleneck(system: System, glimpses: Sequence[Glimpse]) -> Diagnosis:
    """The cause that most glimpses show."""
    reader, deadline = _Reader(system), time.thread_time() + _SECONDS
    found: dict[str, list[tuple[_Finding, Glimpse]]] = defaultdict(list)
    for glimpse in reversed(glimpses):
        finding = reader.read(glimpse)
        found[finding.kind].append((finding, glimpse))
        if time.thread_time() > deadline:
            break
    findings, seen = zip(*max(found.values(), key=len), strict=True)
    return _in_words(system, findings, seen)


class _Reader:
    """Tries each cause on a glimpse, the most certain first."""

    def __init__(self, system: System) -> None:
        self._system = system

    def read(self, glimpse: Glimpse) -> _Finding:
        system, options = self._system, self._system.options
        _, x, stretch, jumps, steps, slowed, *_ = glimpse
        at = Snapshot(system, 0, glimpse.time, x.tolist())
        outputs = bisect.bisect(options.times, at.time)
        outputs -= bisect.bisect(options.times, at.time - stretch)
        work = max(steps, jumps / step_cost(system))
        if outputs > _TELLING_SHARE * work:
            return _Finding("outputs")
        if steps and stretch / options.longest_step > _TELLING_SHARE * work:
            return _Finding("longest step")
        rates = [rate if math.isfinite(rate) else 0.0 for rate in at.rates()]
        rates = [rate * slowed.get(k, 1.0) for k, rate in enumerate(rates)]
        drift = [sum(rates[k] * change for k, change in row) for row in system.touching]
        step = stretch / max(steps, jumps, 1)
        if switching := self._switching(at, drift, step):
            return _Finding("conditions", switching)
        if jumps > _TELLING_SHARE * steps:
            return self._firings(rates, glimpse)
        return self._steps(at, rates, drift, step)

    @cached_property
    def _conditions(self) -> dict[Expr, str]:
        """Each with the name of what it belongs to."""
        system, found = self._system, self._system.discontinuities
        stepwise = {*found.in_time, *(threshold.side for threshold in found.thresholds)}
        owners = dict.fromkeys(stepwise, "a rate that depends on time or on a condition")
        for name, rate in zip(system.names, system.rates, strict=True) if stepwise else ():
            owners.update(dict.fromkeys(stepwise.intersection(walk([rate])), name))
        for event in system.network.events:
            inside = stepwise.intersection(walk([event.trigger]))
            owners.update(dict.fromkeys([event.trigger, *inside], f"event '{event.id}'"))
        return owners

    def _switching(self, at: Snapshot, drift: list[float], step: float) -> dict[str, float]:
        """The conditions that change within a few steps, either way along the drift."""
        if not (conditions := list(self._conditions)):
            return {}
        now, changing = at.values(conditions), {}
        for steps in range(-_STEPS_AHEAD, _STEPS_AHEAD + 1):
            ahead = (
                step * steps * abs(steps) / _STEPS_AHEAD
            )  # unevenly, lest they miss a periodic one
            x = [value + ahead * slope for value, slope in zip(at.x, drift, strict=True)]
            later = replace(at, time=at.time + ahead, x=x).values(conditions)
            for condition, old, new in zip(conditions, now, later, strict=True):
                if abs(new - old) > 0:
                    changing[self._conditions[condition]] = 1.0
        return changing

    def _firings(self, rates: list[float], glimpse: Glimpse) -> _Finding:
        system, firings = self._system, {}
        for k, channel in enumerate(system.channels):
            if rates[k] > 0 and channel.changes and k not in glimpse.fast:
                flags = glimpse.obstacles.get(k, 0) | Obstacle.FORM * (not system.may_diffuse[k])
                if system.options.method == "ssa" or (system.options.fast and not system.chosen[k]):
                    flags = 0
                firings[k, first_obstacle(flags)] = rates[k]
        return _Finding("firings", firings=firings)

    @cached_property
    def _gradients(self) -> list[Gradient]:
        return gradients(self._system.rates)

    def _steps(self, at: Snapshot, rates: list[float], drift: list[float], step: float) -> _Finding:
        system = self._system
        terms = [
            (i, k, self._gradients[k][variable(i)] * -change)
            for i, row in enumerate(system.touching)
            for k, change in row
            if variable(i) in self._gradients[k]
        ]
        relaxation: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for (i, k, _), rate in zip(terms, at.values([term[2] for term in terms]), strict=True):
            if 0 < rate < math.inf:
                relaxation[i][system.names[k]] += rate
        totals = {i: sum(parts.values()) for i, parts in relaxation.items()}
        if stiff := {i: total for i, total in totals.items() if total * step > _STIFF}:
            return _Finding("stiffness", relaxation[max(stiff, key=stiff.__getitem__)], stiff)
        speeds = {i: abs(d) / (abs(at.x[i]) or math.inf) for i, d in enumerate(drift) if d}
        if not speeds:
            return _Finding("accuracy")
        row = system.touching[max(speeds, key=speeds.__getitem__)]
        return _Finding("accuracy", {system.names[k]: abs(rates[k] * c) for k, c in row}, speeds)


def _in_words(
    system: System, findings: Sequence[_Finding], glimpses: Sequence[Glimpse]
) -> Diagnosis:
    options, variables = system.options, system.network.variables
    blame = _shares(finding.parts for finding in findings)
    parts = _listed(name for name, _ in blame) or "its rates"
    culprits = [i for i, _ in _shares(finding.variables for finding in findings)]
    names = _listed(f"'{variables[i].id}'" for i in culprits) or "the state"
    match findings[0].kind:
        case "outputs":
            return Diagnosis(
                f"the {len(options.times):,} output times set the pace, since a run stops at each",
                "Lower --points, or --select fewer variables.",
            )
        case "longest step":
            return Diagnosis(
                f"the longest step allowed, {options.longest_step:.3g}, sets the pace",
                "Raise --delta.",
            )
        case "conditions":
            return Diagnosis(
                f"the pace is set by {parts}, whose condition changes every few steps or firings",
                "Make it change less often, or replace it by a smooth rate.",
            )
        case "firings":
            return _on_firings(system, findings, glimpses)
        case "stiffness":
            remedy = "Slow those reactions, or replace them by their steady state in the model."
            if options.scheme in ("ito", "burrage"):
                remedy = "--scheme auto takes implicit steps, which are longer."
            return Diagnosis(
                f"stiffness sets the pace: steps are held back by the quick relaxation of {names}, "
                f"through {parts}",
                remedy,
            )
    return Diagnosis(
        f"the accuracy of the steps sets the pace; the quickest change is in {names}, "
        f"through {parts}",
        "Loosen --rtol and --atol.",
    )


def _on_firings(
    system: System, findings: Sequence[_Finding], glimpses: Sequence[Glimpse]
) -> Diagnosis:
    """Of the reactions that the commonest obstacle holds back, for the most firings."""
    by_obstacle: dict[Obstacle, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for (k, obstacle), share in _all_shares(finding.firings for finding in findings).items():
        by_obstacle[obstacle][k] += share
    totals = {obstacle: sum(shares.values()) for obstacle, shares in by_obstacle.items()}
    # Beside so many that must jump, steps for the others could hardly pay.
    if sum(totals.values()) - totals.get(Obstacle(0), 0) > _JUMPING_SHARE:
        totals.pop(Obstacle(0), None)
    obstacle = max(totals, key=totals.__getitem__, default=Obstacle(0))

    @cache
    def usual_count(i: int) -> float:
        return statistics.median(float(glimpse.x[i]) for glimpse in glimpses)

    parts: dict[str, float] = defaultdict(float)
    species: dict[int, float] = defaultdict(float)
    is_scarce = False
    for k, share in by_obstacle[obstacle].items():
        parts[system.names[k]] += share
        changed = [i for i, _ in system.channels[k].changes]
        species[min(changed, key=usual_count)] += share
        is_scarce |= any(
            usual_count(i) < 2 * limits.FEWEST_FIRINGS_LEFT * abs(change)
            for i, change in system.changes[k]
        )
    named = [name for name, _ in _shares([parts])]
    counts = _listed(
        f"'{system.network.variables[i].id}' (about {usual_count(i):,.0f})"
        for i, _ in _shares([species])
    )
    reason, remedy = why_they_jump(obstacle, counts or "none", is_scarce, system.options)
    share = sum(parts[name] for name in named)
    return Diagnosis(
        f"single firings set the pace, {share:.0%} of them in {_listed(named) or 'its rates'}; "
        + reason,
        remedy,
    )


def _all_shares(blames: Iterable[Mapping[K, float]]) -> dict[K, float]:
    """Each glimpse counts the same."""
    totals: dict[K, float] = defaultdict(float)
    for blame in blames:
        whole = sum(blame.values()) or 1.0
        for key, part in blame.items():
            totals[key] += part / whole
    whole = sum(totals.values()) or 1.0
    return {key: total / whole for key, total in totals.items()}


def _shares(blames: Iterable[Mapping[K, float]]) -> list[tuple[K, float]]:
    """The few with most of the blame."""
    top = sorted(_all_shares(blames).items(), key=lambda item: -item[1])[:_MOST_NAMED]
    return [(key, share) for key, share in top if share >= top[0][1] / 10]


def _listed(names: Iterable[str]) -> str:
    *others, last = list(names) or [""]
    return f"{', '.join(others)} and {last}" if others else last
