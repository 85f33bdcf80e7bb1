"""From central differences to a derivative, with a step that has been checked against another.

The error of a central difference goes with the square of its step. So two steps tell that error,
and Richardson's extrapolation takes it out. Steps shrink until little is left to take out.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hybridcli.errors import InputError, SimulationError
from hybridcli.results.contents.moments import Array
from hybridcli.sensitivities.parameters import Interval, Perturbation

_FALSE_ALARMS = 0.01  # the chance that noise makes some row of a parameter disagree
_SMALL_ELASTICITY = 0.05  # below this, a row's tolerance falls no further
_TRIES_FOR_A_VALUE = 3  # steps, if a statistic is undefined on one side of the wider ones


class Measured(NamedTuple):
    """By [statistic, time]."""

    value: Array
    error: Array


class Estimator(Protocol):
    """A way to the statistics, and to their differences."""

    name: str
    widest_step: float  # relative to the parameter
    tolerance: float  # the share of a derivative that may be extrapolated
    values: Measured  # at the parameters as they are

    def difference(self, id: str, interval: Interval, is_trial: bool) -> Measured:
        """The statistics at the high value less those at the low one. A trial may be rougher."""


class Derivative(NamedTuple):
    """Of all statistics, by one parameter."""

    measured: Measured
    interval: Interval  # the narrower one
    disagrees: NDArray[np.bool_]  # [statistic, time]: where the step did not pass its check


def differentiate(estimator: Estimator, perturbation: Perturbation) -> Derivative:
    """A step at which the model cannot be simulated is passed over."""

    def slope(interval: Interval, is_trial: bool) -> Measured:
        value, error = estimator.difference(perturbation.id, interval, is_trial)
        return Measured(value / interval.width, error / interval.width)

    values, intervals = estimator.values.value, perturbation.intervals(estimator.widest_step)
    scale = np.abs(values) / (abs(perturbation.value) or 1) * _SMALL_ELASTICITY
    wide: tuple[Interval, Measured] | None = None
    for tries, interval in enumerate(intervals, 1):
        is_last = interval is intervals[-1]
        needed = np.isfinite(values) & (tries <= _TRIES_FOR_A_VALUE)
        disagrees = np.isfinite(values)
        try:
            for is_trial in (False,) if is_last else (True, False):
                narrow = slope(interval, is_trial)
                if wide is None:
                    break
                ratio = wide[0].width / interval.width
                found, disagrees = _extrapolated(wide[1], narrow, ratio, estimator.tolerance, scale)
                if (disagrees | (needed & ~np.isfinite(found.value))).any() and not is_last:
                    break
                if not (is_trial or disagrees.any()):
                    return Derivative(found, interval, disagrees)
        except (InputError, SimulationError) as error:
            if is_last:
                place = f"{perturbation.id} from {interval.low:.6g} to {interval.high:.6g}"
                raise type(error)(f"with {place}: {error}") from None
            continue
        if not is_last:
            wide = interval, narrow
    if wide and not perturbation.is_one_molecule(interval):
        narrow = Measured(narrow.value, np.hypot(narrow.error, narrow.value - wide[1].value))
    return Derivative(narrow, interval, disagrees)


@np.errstate(all="ignore")
def _extrapolated(
    wide: Measured, narrow: Measured, ratio: float, tolerance: float, scale: Array
) -> tuple[Measured, NDArray[np.bool_]]:
    """With where the two disagree, by more than their errors and by more than the tolerance."""
    weight = 1 / (ratio**2 - 1)
    bias = (wide.value - narrow.value) * weight
    value, size = narrow.value - bias, np.abs(narrow.value)
    noise = np.hypot(wide.error, narrow.error) * weight
    reach = -special.ndtri(_FALSE_ALARMS / 2 / bias.size)
    disagrees = np.abs(bias) > np.maximum(reach * noise, tolerance * np.fmax(size, scale))
    # What is left is the next term of the series, taken to fall as the first did from the value.
    left = np.abs(bias) * np.fmin(1, ratio**2 * np.abs(bias) / size)
    error = np.hypot(np.hypot((1 + weight) * narrow.error, weight * wide.error), left)
    return Measured(value, error), disagrees
