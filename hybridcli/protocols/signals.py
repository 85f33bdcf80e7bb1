"""A column of --input as a formula of time."""

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.columns import Column
from hybridcli.model.expression import TIME, Expr, apply, lookup, number

Array = NDArray[np.float64]


def signal(id: str, times: Array, values: Array, is_stepped: bool) -> Expr:
    """The first value holds before the first time, and the last after the last."""
    slopes = np.zeros_like(values)
    if not is_stepped:
        gaps = np.diff(times)
        np.divide(np.diff(values), gaps, out=slopes[:-1], where=gaps > 0)
    starts = np.r_[-np.inf, times]
    times, values, slopes = np.r_[times[0], times], np.r_[values[0], values], np.r_[0.0, slopes]
    # A run halts at each row, so those that only continue a level stretch are left out.
    matters = np.r_[True, (np.diff(values) != 0) | (slopes[1:] != 0) | (slopes[:-1] != 0)]
    if matters.sum() == 1:
        return number(values[0])
    row = lookup("row", Column(f"rows({id})", np.r_[starts[matters], np.inf]), TIME)

    def entry(label: str, column: Array) -> Expr:
        return lookup("entry", Column(f"{label}({id})", column[matters]), row)

    value = entry("input", values)
    if slopes.any():
        value += entry("input_slope", slopes) * (TIME - entry("input_time", times))
    return apply("abs", value) if values.min() >= 0 else value  # which proofs of sign can see
