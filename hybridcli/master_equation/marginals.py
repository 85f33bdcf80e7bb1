"""The laws of the recorded quantities, which need far less memory than that of the state."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hybridcli.errors import InputError
from hybridcli.master_equation.arrays import Array
from hybridcli.master_equation.evolution import Snapshot
from hybridcli.master_equation.solution import TOLERANCE, begin, marginal, values_of
from hybridcli.model.expression import Expr
from hybridcli.model.network import Network
from hybridcli.results.contents.laws import JointLaw, Law, Laws

_STOP_PRECISION = 1e-4  # the loss, relative to the chance of stopping
_DEEPER, _DEEPEST = 1e-12, 1e-50  # tolerances: the next one if no stop was found, and the last
_SECONDS_FOR_TAILS = 30
_UNSETTLED = 1e-3


@dataclass(frozen=True)
class Question:
    quantities: Mapping[str, Expr]
    times: Sequence[float]  # as they are shown
    elapsed: Sequence[float]  # the same since the start
    joint: Sequence[Expr]
    joint_times: Sequence[float]
    is_stationary: bool


def find_laws(
    network: Network,
    question: Question,
    tolerance: float | None,
    say: Callable[[str], None],
    on_progress: Callable[[float], None],
) -> Laws:
    """Without a tolerance, it is made so small that the chance of a stop has four digits."""

    def attempt(tolerance: float, seconds: float) -> Laws:
        times = question.elapsed
        evolution = begin(network, times, tolerance, seconds=seconds, on_progress=on_progress)
        if question.is_stationary:
            snapshots: Iterable[Snapshot] = [_settled(evolution.in_the_long_run(), say)]
        else:
            snapshots = evolution.through(times)
        laws = _reduced(snapshots, question, network.stop is not None)
        for warning in evolution.warnings:
            say(warning)
        return laws

    began, allowed = time.monotonic(), TOLERANCE if tolerance is None else tolerance
    laws = attempt(allowed, math.inf)
    seconds = max(_SECONDS_FOR_TAILS, 3 * (time.monotonic() - began))
    while tolerance is None and laws.stopped is not None and not question.is_stationary:
        chance, lost = laws.stopped[-1], laws.lost[-1]
        if lost <= max(chance * _STOP_PRECISION, laws.integration_error[-1]) or allowed <= _DEEPEST:
            break
        allowed = max(min(chance * _STOP_PRECISION or allowed * _DEEPER, allowed / 10), _DEEPEST)
        try:
            laws = attempt(allowed, seconds)
        except InputError:
            say("the chance of stopping is too small to be resolved; its error is a bound on it")
            break
    return laws


def _settled(snapshot: Snapshot, say: Callable[[str], None]) -> Snapshot:
    if snapshot.error > _UNSETTLED:
        raise InputError(
            f"--stationary: the law still changes at t = {snapshot.time:.2g}, which is as far as "
            "arithmetic can follow it. Give a time with --t-end instead."
        )
    if snapshot.projection.fastest_rate:
        say(f"a switch or an extinction that takes far longer than {snapshot.time:.0e} is not seen")
    return snapshot


def _reduced(snapshots: Iterable[Snapshot], question: Question, has_stop: bool) -> Laws:
    marginals: dict[str, list[Law]] = {name: [] for name in question.quantities}
    joint, rows, states = {}, [], 0
    for shown, each in zip(question.times, snapshots, strict=True):
        occurs = each.probabilities > 0
        chances = each.probabilities[occurs]
        quantities = [*question.quantities.values(), *question.joint]
        values = [values_of(x, each.projection, each.time)[occurs] for x in quantities]
        for laws, column in zip(marginals.values(), values, strict=False):
            laws.append(marginal(column, chances))
        if question.joint and shown in question.joint_times:
            joint[shown] = _joint(values[-2], values[-1], chances)
        rows.append((each.lost, each.error, each.probabilities[each.projection.stopped].sum()))
        states = max(states, len(each.projection))
    lost, errors, stopped = np.array(rows).T
    times = np.array(question.times)
    return Laws(times, marginals, joint, lost, errors, stopped if has_stop else None, states)


def _joint(first: Array, second: Array, chances: Array) -> JointLaw:
    rows, row = np.unique(first, return_inverse=True)
    columns, column = np.unique(second, return_inverse=True)
    pairs, sums = marginal((row * len(columns) + column).astype(np.float64), chances)
    row, column = np.divmod(pairs.astype(np.intp), len(columns))
    return JointLaw(rows[row], columns[column], sums)
