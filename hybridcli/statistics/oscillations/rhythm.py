"""Whether a variable oscillates. Noise crosses any level now and then, but its autocorrelation
only falls, where that of an oscillation rises again.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.oscillations.between_runs import half_width
from hybridcli.statistics.oscillations.correlation import Autocorrelation
from hybridcli.statistics.oscillations.series import Series

_LEAST_RISE = 0.1  # from a trough to the next peak
_CHANCE = 0.01  # that the interval at either misses the truth
_FALLS_IN_PERIOD = 4  # a cosine is halfway down after a quarter of its period


def second_peak(correlation: Autocorrelation, samples: int) -> int | None:
    """The lag in steps at which the autocorrelation has clearly risen again to a maximum."""
    value = correlation.value
    if np.isnan(value).any():
        return None
    # A long tail offers noise many tries, so each later lag must meet a stricter test.
    fall = max(int(np.argmax(value <= (1 + value.min()) / 2)), 1)
    lateness = np.maximum(np.arange(len(value)) / (_FALLS_IN_PERIOD * fall), 1)
    has_risen = _has_risen(correlation, half_width(samples, 1 - _CHANCE / lateness**3))
    if not has_risen.any():
        return None
    first = int(has_risen.argmax())
    # The rise begins after half a period, and the peak is over once half of its height is lost.
    # A later maximum would be a multiple of the period, or noise.
    rise = (value - np.minimum.accumulate(value))[first : 2 * first + 1]
    is_over = rise < np.maximum.accumulate(rise) / 2
    end = first + (int(is_over.argmax()) if is_over.any() else len(rise))
    return first + int(value[first:end].argmax())


def has_higher_peak(correlation: Autocorrelation, peak: int) -> bool:
    """Whether the pattern repeats better after several maxima than after one."""
    return bool(correlation.low[peak:].max() > correlation.high[peak] + _LEAST_RISE)


def explain_absence(
    series: Series, correlations: Sequence[Autocorrelation], oscillating: Sequence[bool]
) -> None:
    reach = half_width(series.samples, 1 - _CHANCE)
    is_unsure = np.array(
        [
            reach * np.median(each.standard_error) > 2 * _LEAST_RISE
            or _has_risen(each, reach).any()
            for each in correlations
        ]
    )
    lacks = series.varies & ~np.array(oscillating)
    series.warn(
        lacks & is_unsure,
        "no oscillation is clear, but there are too few data to rule one out; "
        "simulate with more --runs or a later --t-end",
    )
    series.warn(
        lacks & ~is_unsure,
        f"no oscillation with a period from {2 * series.step:.4g} to {series.span / 2:.4g}, since "
        f"the autocorrelation does not rise again. A slower one needs {series.longer}; a faster "
        "one, more --points",
    )


def _has_risen(correlation: Autocorrelation, reach: Array) -> NDArray[np.bool_]:
    """By lag: whether its interval of `reach` standard errors is wholly above an earlier one."""
    value, error = correlation.value, reach * correlation.standard_error
    is_large = value - np.minimum.accumulate(value) >= _LEAST_RISE
    return np.asarray(is_large & (value - error > np.minimum.accumulate(value + error)))
