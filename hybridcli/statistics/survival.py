"""The law of the stop time by the estimator of Kaplan and Meier, with Greenwood's variance.

A run that reached the end or failed without stopping is censored: it tells only that its stop time
is later than that.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hybridcli.errors import InputError
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.estimators import of_samples
from hybridcli.statistics.intervals import Estimate, clopper_pearson, from_interval, student
from hybridcli.statistics.quantiles import SLACK
from hybridcli.statistics.vocabulary import Statistic


class Survival(NamedTuple):
    """By time, the probability that a run has not yet stopped, with its 95% interval."""

    time: Array
    at_risk: NDArray[np.int64]  # the runs that have neither stopped nor failed by then
    survival: Array
    standard_error: Array
    low: Array
    high: Array


class KaplanMeier:
    """Of stop times by run, with NaN for a run that had not stopped by `end` or `failed_at`."""

    def __init__(
        self, stop_times: Array, start: float, end: float, failed_at: ArrayLike = math.inf
    ) -> None:
        is_open = np.isnan(stop_times)
        lost = np.broadcast_to(failed_at, stop_times.shape)[is_open]
        self._lost = np.sort(lost[lost <= end])
        self.stops = np.sort(stop_times[~is_open])
        self.runs, self.stopped, self.failed = len(stop_times), len(self.stops), len(self._lost)
        self.unfinished = self.runs - self.stopped - self.failed
        self.times, stops = np.unique(self.stops, return_counts=True)
        # Runs that carry on from others keep the stop times of those, which may lie before `start`.
        self.start, self.end = float(self.times.min(initial=start)), end

        left = self.runs - stops.cumsum() - np.searchsorted(self._lost, self.times)
        at_risk = left + stops
        # The usual product, arranged so that it is exactly left / runs where no run has failed.
        gains = np.cumprod(np.append(self.runs, left)[:-1] / at_risk)
        self._survival = np.append(1.0, left / self.runs * gains)
        self._greenwood_terms = stops / at_risk / np.where(left > 0, left, np.inf)
        self._greenwood = np.append(0.0, self._greenwood_terms.cumsum())
        self.is_complete = bool(self._survival[-1] == 0)
        # The curve is known up to here.
        self.horizon = end if self.unfinished or self.is_complete else float(self._lost[-1])

    @classmethod
    def of(cls, point: StoredEnsemble, runs: Sequence[int] | None = None) -> Self:
        """Of results without a scan, or one point of a scan."""
        if point.scan:
            raise InputError(f"{point.origin} is a scan; take one of its `scan_points()` first")
        rows = [point.rows_of(stretch) for stretch in point.stretches(runs)]
        stop_times, failed_at = (
            np.concatenate([each[part] for part in rows])
            for each in (point.stop_time, point.failure_times())
        )
        return cls(stop_times, point.settings.start_time, float(point.times[-1]), failed_at)

    def at(self, times: ArrayLike | None = None) -> Survival:
        """By default at the start, at each stop time and at the end. The interval is Clopper and
        Pearson's, for the number of uncensored runs that would give Greenwood's variance."""
        if times is None:
            times = np.unique(np.concatenate([[self.start, self.horizon], self.times]))
        times = np.atleast_1d(np.asarray(times, float))
        steps = np.searchsorted(self.times, times, "right")
        is_known = (times <= self.horizon) | self.is_complete
        share, greenwood = np.where(is_known, self._survival[steps], np.nan), self._greenwood[steps]
        not_lost = self.runs - np.searchsorted(self._lost, times, "right")
        with np.errstate(all="ignore"):
            size = np.where(share * (1 - share) > 0, (1 - share) / (share * greenwood), not_lost)
        at_risk = not_lost - np.searchsorted(self.stops, times, "right")
        ends = np.where(is_known, clopper_pearson(share * size, size), [[0.0], [1.0]])
        return Survival(times, at_risk, share, share * np.sqrt(greenwood), *ends)

    def quantile(self, level: float) -> Estimate:
        """NaN if too few runs stopped. The interval has the times at which the curve's own holds
        the level, as Brookmeyer and Crowley proposed for the median."""

        def first(curve: Callable[[Survival], Array], otherwise: float) -> float:
            def has_reached(time: float) -> bool:
                return bool(curve(self.at(time))[0] * SLACK <= 1 - level)

            place = bisect_left(self.times, True, key=has_reached)
            return float(self.times[place]) if place < len(self.times) else otherwise

        is_too_early = self.at(np.nextafter(self.start, -np.inf)).low[0] <= 1 - level
        low = self.start if is_too_early else first(lambda at: at.low, self.horizon)
        value = first(lambda at: at.survival, math.nan)
        found = from_interval(value, low, first(lambda at: at.high, math.inf))
        return found._replace(standard_error=math.nan) if math.isnan(value) else found

    def restricted_mean(self) -> Estimate:
        """The mean of min(stop time, `horizon`), which is the mean if the curve `is_complete`."""
        if not self.failed:
            times = np.append(self.stops, np.full(self.unfinished, self.end))
            mean = of_samples(Statistic("", "mean"), times[None, :, None])
            return Estimate(*(float(each[0]) for each in mean))
        areas = self._survival * np.diff(self.times, prepend=self.start, append=self.horizon)
        after = areas[::-1].cumsum()[::-1]
        error = math.sqrt(after[1:] ** 2 @ self._greenwood_terms)
        return student(self.start + after[0], error, max(self.stopped - 1, 1))

    def mean(self) -> Estimate:
        """While runs are unfinished it is unknown, and has only a lower bound."""
        found = self.restricted_mean()
        return found if self.is_complete else Estimate(math.nan, math.nan, found.low, math.inf)


def survival_of(
    point: StoredEnsemble, times: Sequence[float] | None, runs: Sequence[int] | None
) -> Survival:
    """`times` need not be output times."""
    curve = KaplanMeier.of(point, runs)
    for time in () if times is None else times:
        if not time <= curve.end:
            raise InputError(
                f"{point.origin} ends at time {curve.end:.12g}, so it cannot tell the survival at "
                f"{time:.12g}; simulate with a later --t-end"
            )
    return curve.at(times)
