"""The power spectrum, by Welch's method of averaged periodograms."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import student
from hybridcli.statistics.oscillations.between_runs import RunAverage
from hybridcli.statistics.oscillations.series import Series

# Of the rate of outputs. At this frequency, aliasing adds 3% to a tail that falls as 1/f².
UNALIASED = 0.1
_MOST_AT_TOP = 0.1  # of the variance, in the upper half of the frequencies
_MAIN_LOBE = 2  # of the Hann window, in steps of frequency to either side


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided density, whose integral over frequency is the variance. NaN for a constant."""

    frequency: Array  # in cycles per unit of time, up to half the rate of outputs
    value: Array
    standard_error: Array
    low: Array  # of the 95% interval
    high: Array


def spectrum_of(series: Series) -> dict[str, Spectrum]:
    window = series.length // 4 * 2  # even, and three fit with half of each overlapping
    average = RunAverage()
    for deviations in series.deviations():
        frequency, density = welch(
            deviations, 1 / series.step, "hann", nperseg=window, detrend=False, axis=1
        )
        density[:, [0, -1]] *= 2  # SciPy halves the two ends, so that a plain sum is the integral
        average.add(density)
    value = np.where(series.varies, average.mean[..., 0], np.nan)
    error = np.where(series.varies, average.error(1), np.nan)
    _, _, low, high = student(value, error, series.samples - 1)
    estimate = value, error, np.maximum(low, 0), high
    series.warn(
        value[len(value) // 2 :].sum(axis=0) > _MOST_AT_TOP * value.sum(axis=0),
        "much changes between output times, and aliasing moves that power to lower frequencies; "
        "simulate with more --points",
    )
    series.warn(
        map(_is_unresolved, value.T, low.T, high.T),
        f"the spectrum's peak is about as narrow as its resolution of {frequency[1]:.3g}, so it "
        f"comes out too low and too wide; simulate with {series.longer}",
    )
    # Frequency 0 is left out: removing the mean has taken some of its power.
    return {
        id: Spectrum(frequency[1:], *(part[1:, column] for part in estimate))
        for column, id in enumerate(series.variables)
    }


def _is_unresolved(density: Array, low: Array, high: Array) -> bool:
    """Whether it falls to half its peak within the window's main lobe."""
    peak = int(density.argmax())
    beside = min(peak + _MAIN_LOBE, len(density) - 1)
    return bool(high[beside] < low[peak] / 2)
