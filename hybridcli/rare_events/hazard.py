"""The rate of the event, where that has become steady, and the mean wait that follows from it."""

from collections.abc import Callable

import numpy as np

from hybridcli.model.saved_states import Array
from hybridcli.statistics.intervals import Estimate

Mean = Callable[[Array], Estimate]  # of values that are by repeat, first

INTERVALS = 64  # of the whole time, at whose ends the probability is needed
_QUARTER = INTERVALS // 4
_MOST_ERRORS = 3.0  # by which the hazard in an earlier quarter may differ from that in the last
# A hazard that closes in exponentially, and is within this of its limit in the second quarter, is
# within a tenth of it in the second half.
_LARGEST_DRIFT = 0.5


def steady_rate(arrived: Array, duration: float, mean: Mean) -> Estimate | None:
    """The hazard in the second half of the time, if the three last quarters show it to be steady.

    `arrived` is by repeat, and at the ends of the `INTERVALS`, with the start.
    """
    probability = mean(arrived).value
    if probability[-1] >= 1 or not (np.diff(probability[_QUARTER::_QUARTER]) > 0).all():
        return None
    cumulative = _cumulative_hazard(arrived, probability)[:, _QUARTER::_QUARTER]
    second, third, last = np.diff(cumulative).T / (duration / 4)
    rate = mean((third + last) / 2)
    drifts = mean(np.column_stack([last - second, last - third]))
    is_level = abs(drifts.value) <= _MOST_ERRORS * drifts.standard_error
    is_known = max(-drifts.low[0], drifts.high[0]) <= _LARGEST_DRIFT * rate.value
    return rate if is_level.all() and is_known else None


def waiting_time(arrived: Array, duration: float, mean: Mean) -> Estimate:
    """The integral of the survival, which after the end decays at the hazard of the second half."""
    probability = mean(arrived).value
    cumulative = _cumulative_hazard(arrived, probability)
    rates = (cumulative[:, -1] - cumulative[:, INTERVALS // 2]) / (duration / 2)
    rate, survival = mean(rates).value, 1 - arrived
    so_far = (survival[:, 1:] + survival[:, :-1]).mean(axis=1) / 2 * duration
    to_come = (survival[:, -1] + (1 - probability[-1]) * (1 - rates / rate)) / rate
    return mean(so_far + to_come)


def _cumulative_hazard(arrived: Array, probability: Array) -> Array:
    """Of each repeat, to first order about their mean: the delta method."""
    return np.asarray(-np.log1p(-probability) + (arrived - probability) / (1 - probability))
