"""Triggers that only compare the time with a constant, so that their moment needs no search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hybridcli.model.expression import TIME, Expr


class Deadline(NamedTuple):
    """The trigger `time + start >= level`, or with `>` if it is strict."""

    level: Expr
    start: float
    is_strict: bool

    def moment(self, level: float) -> float:
        """At which it first holds, given the value of `level`. Infinite if it never does."""
        level = float(np.nextafter(level, np.inf)) if self.is_strict else level
        return float(elapsed(level, self.start)) if level == level else np.inf


def deadline_of(trigger: Expr) -> Deadline | None:
    if trigger.op not in ("le", "lt") or not trigger.args[0].is_constant:
        return None
    level, clock = trigger.args
    if clock is TIME:
        return Deadline(level, 0.0, trigger.op == "lt")
    match clock.op, clock.args:
        case "add", (first, start) if first is TIME and start.op == "number":
            return Deadline(level, start.value, trigger.op == "lt")
    return None


def elapsed(times: ArrayLike, start: float) -> NDArray[np.float64]:
    """The first moments of a run at which its formulas read those times or later.

    Solvers count from 0, and formulas add the `start`. So an output shows an event of that very
    time, as it does in a run that begins at 0. Times up to the start give no positive moment.
    """
    times = np.asarray(times, np.float64)
    moments: NDArray[np.float64] = times - start
    if not start:
        return moments
    is_open = (moments > 0) & np.isfinite(moments)
    with np.errstate(invalid="ignore"):
        slack = 2 * np.spacing(np.maximum(np.maximum(abs(times), abs(start)), moments))
        early = np.where(is_open, np.maximum(moments - slack, 0.0), moments)
        late = np.where(is_open, moments + slack, moments)
        while ((early < (middle := (early + late) / 2)) & (middle < late)).any():
            has_come = middle + start >= times
            early, late = np.where(has_come, early, middle), np.where(has_come, middle, late)
    return np.asarray(late)
