"""The distribution of periods, for the variables that oscillate."""

import math
from dataclasses import dataclass, field

import numpy as np

from hybridcli.results.contents.moments import Array
from hybridcli.statistics.intervals import Estimate, clopper_pearson, student
from hybridcli.statistics.oscillations.between_runs import RunAverage
from hybridcli.statistics.oscillations.correlation import Autocorrelation, autocorrelation_of
from hybridcli.statistics.oscillations.cycles import HYSTERESIS, find_cycles, time_to_end
from hybridcli.statistics.oscillations.rhythm import explain_absence, has_higher_peak, second_peak
from hybridcli.statistics.oscillations.series import Series

_FEWEST_STEPS = 10  # in a period
_FEWEST_CYCLES = 5  # in a series, whose own mean sets the level to cross
_DISAGREEMENT = 0.15  # between the mean period and the autocorrelation's peak
_NEGLIGIBLE = 0.005  # as a relative change in the mean, or a change in the cv
_MOST_BINS = 100
_UNKNOWN = Estimate(math.nan, math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Periods:
    """The lengths of a variable's cycles. NaN and empty unless it `oscillates`."""

    cycles: int = 0
    mean: Estimate = _UNKNOWN
    cv: Estimate = _UNKNOWN
    edges: Array = field(default_factory=lambda: np.empty(0))  # of the histogram's bins
    share: Estimate = field(default_factory=lambda: Estimate(*np.empty((4, 0))))  # in each bin

    @property
    def oscillates(self) -> bool:
        return self.cycles > 0


class _Lengths:
    """The moments and the range of one variable's cycles, found in every `stride`-th output."""

    def __init__(self, rough: int, stride: int = 1, hysteresis: float = HYSTERESIS) -> None:
        self.rough = rough  # in steps, as all lengths here are
        self.count = self.unfinished = 0
        self._stride, self._hysteresis = stride, hysteresis
        self._shortest, self._longest = math.inf, -math.inf
        self._sums = RunAverage()

    def add(self, values: Array) -> None:
        stride = self._stride
        cycles = find_cycles(values[:, ::stride], self.rough / stride, self._hysteresis)
        lengths = stride * cycles.length
        powers = ((lengths - self.rough) ** n for n in range(3))
        self._sums.add(*(np.bincount(cycles.series, each, len(values)) for each in powers))
        self.count += len(lengths)
        self.unfinished += cycles.unfinished
        self._shortest = lengths.min(initial=self._shortest)
        self._longest = lengths.max(initial=self._longest)

    def mean_and_cv(self, step: float = 1.0) -> tuple[Estimate, Estimate]:
        if self.count < 2:
            return _UNKNOWN, _UNKNOWN
        count, first, second = self._sums.mean
        excess, square = first / count, second / count
        mean, sd = self.rough + excess, math.sqrt(max(square - excess**2, 0))
        mean_slopes = np.array([-excess, 1, 0]) / count
        variance_slopes = np.array([-square, 0, 1]) / count - 2 * excess * mean_slopes
        cv_slopes = variance_slopes / (2 * sd * mean or math.inf) - mean_slopes * sd / mean**2

        def estimate(value: float, slopes: Array) -> Estimate:
            found = student(value, self._sums.error(*slopes), self._sums.count - 1)
            return Estimate(*(max(float(each), 0.0) for each in found))

        return estimate(step * mean, step * mean_slopes), estimate(sd / mean, cv_slopes)

    def edges(self) -> Array:
        """Of bins as wide as Scott's rule has them."""
        mean, cv = (each.value for each in self.mean_and_cv())
        extent = self._longest - self._shortest
        width = max(3.5 * cv * mean / self.count ** (1 / 3), extent / _MOST_BINS, 1e-4 * mean)
        edges = self._shortest + width * (np.arange(int(extent / width + 0.5) + 2) - 0.5)
        return np.asarray(np.maximum(edges, 0))

    def differs_from(self, other: "_Lengths") -> bool:
        (mean, cv), (their_mean, their_cv) = self.mean_and_cv(), other.mean_and_cv()
        return not all(
            abs(theirs.value - ours.value) <= 3 * max(ours.standard_error, _NEGLIGIBLE * scale)
            for ours, theirs, scale in ((mean, their_mean, mean.value), (cv, their_cv, 1))
        )


def periods_of(series: Series) -> dict[str, Periods]:
    correlations = list(autocorrelation_of(series).values())
    columns = range(len(correlations))
    # Beside the count itself go two others, which show how much the grid and the threshold matter.
    counts = {
        column: (_Lengths(peak), _Lengths(peak, stride=2), _Lengths(peak, 1, 2 * HYSTERESIS))
        for column in columns
        if (peak := second_peak(correlations[column], series.samples))
    }
    for deviations in series.deviations() if counts else ():
        for column, variants in counts.items():
            for each in variants:
                each.add(deviations[..., column])
    lengths = {column: each for column, (each, _, _) in counts.items() if each.count > 1}
    explain_absence(series, correlations, [column in lengths for column in columns])
    doubts = {
        column: _possible_biases(series, correlations[column], *counts[column])
        for column in lengths
    }
    for text in dict.fromkeys(text for texts in doubts.values() for text in texts):
        series.warn((text in doubts.get(column, ()) for column in columns), text)
    found = _with_histograms(series, lengths)
    return {id: found.get(column, Periods()) for column, id in enumerate(series.variables)}


def _possible_biases(
    series: Series,
    correlation: Autocorrelation,
    lengths: _Lengths,
    coarser: _Lengths,
    stricter: _Lengths,
) -> list[str]:
    (mean, error, _, _), _ = lengths.mean_and_cv()
    steps = series.length - 1
    is_short = steps < _FEWEST_CYCLES * mean
    is_coarse = mean < _FEWEST_STEPS or lengths.differs_from(coarser)
    lost = lengths.unfinished / lengths.count * time_to_end(steps, lengths.rough)
    is_cut_off = lost > max(error, _NEGLIGIBLE * mean) and not is_short
    is_unclear = lengths.differs_from(stricter)
    is_unclear |= abs(mean - lengths.rough) > _DISAGREEMENT * mean + 0.5
    has_humps = has_higher_peak(correlation, lengths.rough)
    checks = {
        "the output times are too far apart for these cycles, which may bias the period and its "
        "cv; simulate with four times the --points": is_coarse,
        f"fewer than {_FEWEST_CYCLES} cycles fit in the time, which may bias the period; "
        f"simulate with {series.longer}": is_short,
        "some cycles never ended and are left out, so the period and its cv are too low; "
        "see in a plot whether runs cease to oscillate": is_cut_off,
        "some cycles are faint or irregular, so the period and its cv depend on what is counted "
        "as one, by more than their errors; the spectrum needs no such choice": is_unclear,
        "the pattern repeats only after several peaks, so the period may be that of a part of it; "
        "see --kind autocorrelation": has_humps,
    }
    return [text for text, applies in checks.items() if applies]


def _with_histograms(series: Series, lengths: dict[int, _Lengths]) -> dict[int, Periods]:
    edges = {column: each.edges() for column, each in lengths.items()}
    shares = {column: RunAverage() for column in lengths}
    for deviations in series.deviations() if lengths else ():
        rows = np.arange(len(deviations) + 1)
        for column, each in lengths.items():
            cycles = find_cycles(deviations[..., column], each.rough)
            counts, _, _ = np.histogram2d(cycles.series, cycles.length, [rows, edges[column]])
            shares[column].add(counts, counts.sum(axis=1, keepdims=True))
    return {
        column: Periods(
            each.count,
            *each.mean_and_cv(series.step),
            edges[column] * series.step,
            _share(shares[column], each.count),
        )
        for column, each in lengths.items()
    }


def _share(counts: RunAverage, cycles: int) -> Estimate:
    """Runs show little spread in a bin with few cycles, so its interval is at least binomial."""
    value, error, low, high = student(*counts.ratio(), counts.count - 1)
    least, most = clopper_pearson(np.rint(value * cycles), cycles)
    return Estimate(value, error, np.clip(low, 0, least), np.clip(high, most, 1))
