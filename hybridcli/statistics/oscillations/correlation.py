"""The autocorrelation function."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import student
from hybridcli.statistics.oscillations.between_runs import RunAverage
from hybridcli.statistics.oscillations.series import Series


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """The correlation of a variable with itself a lag later. NaN for a constant."""

    lag: Array
    value: Array
    standard_error: Array
    low: Array  # of the 95% interval
    high: Array


def autocorrelation_of(series: Series) -> dict[str, Autocorrelation]:
    length, average = series.length, RunAverage()
    lags = np.arange((length - 1) // 2 + 1)
    for deviations in series.deviations():
        sums = fftconvolve(deviations, deviations[:, ::-1], axes=1)[:, length - 1 + lags]
        # Dividing by the length, as is usual for one series, would damp the long lags.
        covariances = sums / (length - lags)[:, None]
        average.add(covariances, covariances[:, :1])
    times = np.asarray(lags * series.step, float)
    estimate = student(*average.ratio(), series.samples - 1)
    return {
        id: Autocorrelation(times, *(part[:, column] for part in estimate))
        for column, id in enumerate(series.variables)
    }
