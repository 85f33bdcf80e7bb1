"""From glimpses of runs to what sets their pace, and what would help."""

import bisect
import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from hybridcli.model.calculus import Gradient, gradients
from hybridcli.model.expression import Expr, variable, walk
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime.activity import Glimpse
from hybridcli.solvers.runtime.blame import largest_shares, listed
from hybridcli.solvers.runtime.diagnosis import Diagnosis, Snapshot
from hybridcli.solvers.runtime.single_firings import why_they_jump

_SECONDS = 0.5  # for reading glimpses, which is slow in a large network
_TELLING_SHARE = 1 / 3  # of the steps: a cause that accounts for so many sets the pace
_STEPS_AHEAD = 12  # a condition that changes within so many cuts the steps short
_STIFF = 0.1  # a step of this share of a relaxation time is held back by it


class _Finding(NamedTuple):
    """What one glimpse shows."""

    kind: str
    parts: Mapping[str, float] = {}  # reactions, rules or events, with their share of the blame
    variables: Mapping[int, float] = {}
    firings: Mapping[int, float] = {}  # the rates of the channels that jump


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
        channels = enumerate(self._system.channels)
        jumping = (k for k, channel in channels if channel.changes and k not in glimpse.fast)
        return _Finding("firings", firings={k: rates[k] for k in jumping if rates[k] > 0})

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
    blame = largest_shares(finding.parts for finding in findings)
    parts = listed(name for name, _ in blame) or "its rates"
    culprits = [i for i, _ in largest_shares(finding.variables for finding in findings)]
    names = listed(f"'{variables[i].id}'" for i in culprits) or "the state"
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
            return why_they_jump(system, glimpses, [finding.firings for finding in findings])
        case "stiffness":
            remedy = f"In the model, set {names} to a steady state, or slow that relaxation."
            if options.scheme in ("ito", "burrage"):
                remedy = "--scheme auto takes implicit steps, which are longer."
            return Diagnosis(
                f"stiffness sets the pace: steps are held back by the quick relaxation of {names}, "
                f"through {parts}",
                remedy,
            )
    remedy = "Loosen --rtol and --atol."
    is_noisy = any(system.may_diffuse) and culprits and culprits[0] in system.counts
    if is_noisy and options.rtol is None and options.atol is None:
        remedy = "No setting lengthens them, since their error is a share of the noise."
    return Diagnosis(
        f"the accuracy of the steps sets the pace; the quickest change is in {names}, "
        f"through {parts}",
        remedy,
    )
