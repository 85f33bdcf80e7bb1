"""Why the busy reactions of a slow job fire one by one, and what would change that."""

import enum
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.partition.obstacles import Obstacle
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime.activity import Glimpse
from hybridcli.solvers.runtime.blame import all_shares, largest_shares, listed
from hybridcli.solvers.runtime.diagnosis import Diagnosis

_JUMPING_SHARE = 0.1  # of the firings, each of which costs five times as much amid steps
_SHORT_LIVED = 1000  # turnovers from one output to the next
_FEWER = "A smaller --volume or --molecules-per-unit gives fewer firings, and more noise."
_STEADY_STATE = (
    "Those species are short-lived, so the model may replace them by their steady state, which "
    "loses the noise that they cause."
)


class _Cause(enum.Enum):
    EXACT = "the scarcest species there, in molecules: {counts}"
    NOT_CHOSEN = "they are not in --fast"
    FORM = "their stoichiometry, burst or delay varies, so they always jump"
    SCARCITY = "they change species too scarce to diffuse, in molecules: {counts}"
    DEPLETION = "a rate law pins a count of theirs, or has a pole a few firings away"
    EXHAUSTION = "their rate laws are a few firings from zero"
    THRESHOLD = "a count of theirs stays a few firings from the threshold of a condition"
    SKEWNESS = "the noise of their counts is too skewed to diffuse; in molecules: {counts}"
    SELDOM = "each fires too seldom to diffuse before the next output or event"
    BOUND = "only their error bound keeps them from diffusing, which is above {eps:g}"
    COST = "they may diffuse, but steps would cost more than they do"


_REMEDIES = {
    _Cause.NOT_CHOSEN: "Add them to it, or leave it out.",
    _Cause.FORM: "With the same one in all firings they may diffuse.",
    _Cause.THRESHOLD: "A smooth rate in place of the condition would let them diffuse.",
    _Cause.SELDOM: "Fewer --points may help.",
    _Cause.BOUND: "Raise --eps; `hybridsim tune` finds how far it may go.",
}


class _Jumping(NamedTuple):
    """A channel in one glimpse."""

    channel: int
    cause: _Cause
    species: int  # the one that it changes with the fewest firings left
    molecules: float
    rate: float


def why_they_jump(
    system: System, glimpses: Sequence[Glimpse], rates: Sequence[Mapping[int, float]]
) -> Diagnosis:
    """Of the reactions that the commonest cause holds back. `rates` are those that jump in each."""
    pairs = zip(glimpses, rates, strict=True)
    shares = all_shares({each: each.rate for each in _jumping(system, *pair)} for pair in pairs)
    totals: dict[_Cause, float] = defaultdict(float)
    for each, share in shares.items():
        totals[each.cause] += share
    # Beside so many that must jump, steps for the others could hardly pay.
    others = totals.pop(_Cause.COST, 0.0)
    is_held = sum(totals.values()) > _JUMPING_SHARE
    cause = max(totals, key=totals.__getitem__) if is_held else _Cause.COST

    held = {each: share for each, share in shares.items() if each.cause is cause}
    reactions: dict[str, float] = defaultdict(float)
    species: dict[int, float] = defaultdict(float)
    for each, share in held.items():
        reactions[system.names[each.channel]] += share
        species[each.species] += share
    named = [name for name, _ in largest_shares([reactions])]
    where = listed(named) or "its rates"
    share = sum(reactions[name] for name in named)
    if share < sum(held.values()) / 2:
        where, share = f"{len(reactions)} reactions, such as {where}", sum(held.values())

    seen = {i: [e for e in held if e.species == i] for i, _ in largest_shares([species])}
    counts = listed(_count_in_words(system, i, each) for i, each in seen.items())
    reason = cause.value.format(counts=counts or "none", eps=system.options.eps)
    if is_held and others > 0.5:
        reason += ". The others may diffuse, but beside these their steps would not pay"
    spacing = system.options.times[-1] / len(system.options.times)
    is_short_lived = all(
        statistics.fmean(e.rate / (e.molecules + 1) for e in each) * spacing > _SHORT_LIVED
        for each in seen.values()
    )
    remedy = _remedy(cause, is_short_lived, system.options)
    # Either changes which of the other reactions diffuse, and that can cost more than it saves.
    diffusing = statistics.fmean(bool(each.fast) or each.has_gained for each in glimpses)
    if remedy in (_FEWER, _REMEDIES[_Cause.SELDOM]) and diffusing > 0.5:
        remedy = ""
    return Diagnosis(
        f"single firings set the pace, {share:.0%} of them in {where}; {reason}",
        remedy,
    )


def _jumping(system: System, glimpse: Glimpse, rates: Mapping[int, float]) -> Iterator[_Jumping]:
    for k, rate in rates.items():
        strides = dict.fromkeys((i for i, _ in system.channels[k].changes), 1.0)
        strides |= {i: abs(change) or 1.0 for i, change in system.changes[k]}
        left, i = min((glimpse.x[i] / stride, i) for i, stride in strides.items())
        cause = _cause(system, k, glimpse.obstacles.get(k, 0), left < limits.FEWEST_GAUSSIAN)
        yield _Jumping(k, cause, i, float(glimpse.x[i]), rate)


def _cause(system: System, k: int, flags: int, is_scarce: bool) -> _Cause:
    if system.options.method == "ssa":
        return _Cause.EXACT
    if system.options.fast is not None and not system.chosen[k]:
        return _Cause.NOT_CHOSEN
    if not system.may_diffuse[k]:
        return _Cause.FORM
    if not flags:
        return _Cause.COST
    first = Obstacle(flags & -flags)
    # No --eps would let so scarce a count take steps that pay.
    if is_scarce and first in Obstacle.DEPLETION | Obstacle.BOUND:
        return _Cause.SCARCITY
    return _Cause[str(first.name)]


def _count_in_words(system: System, i: int, seen: list[_Jumping]) -> str:
    count = statistics.fmean(each.molecules for each in seen)
    about = f"about {count:,.0f}" if count >= 0.5 else "mostly 0"
    return f"'{system.network.variables[i].id}' ({about})"


def _remedy(cause: _Cause, is_short_lived: bool, options: SolverOptions) -> str:
    if cause not in (_Cause.SCARCITY, _Cause.SKEWNESS) or not is_short_lived:
        return _REMEDIES.get(cause, _FEWER)
    if options.partition == "auto" and options.averaging:
        return _STEADY_STATE
    flag = "--no-averaging" if options.partition == "auto" else "--partition bound"
    return f"Without {flag} they may be averaged. {_STEADY_STATE}"
