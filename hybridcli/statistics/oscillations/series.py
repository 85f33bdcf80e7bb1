"""The part of an ensemble that is taken to be stationary, as evenly spaced time series."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.oscillations.between_runs import RunAverage
from hybridcli.statistics.oscillations.stationarity import Drift

Notify = Callable[[str], None]

_FEWEST_RUNS = 5  # whose spread gives a usable error
_STRETCHES = 8  # at least, into which fewer runs are cut
_FEWEST_TIMES = 16
_UNEVEN = 1e-3  # of a step, by which rounding may move an output time
_ROUNDING = 1e-12  # of a value, the variation that a constant may show
_NAMED = 8  # variables, in a notice


class NoWholeRuns(InputError):
    """Every run failed or stopped, which may be so at only some points of a scan."""


class Series:
    """Some variables of one point of a scan after the burn-in, in the runs that reached the end.

    A sample is a run or, where there are too few of those, a stretch of one.
    """

    def __init__(
        self,
        results: StoredEnsemble,
        select: Sequence[str] | None,
        burn_in: float,
        runs: Sequence[int] | None,
        notify: Notify,
    ) -> None:
        if results.settings.summary:
            raise InputError(
                f"{results.origin} is a summary, and oscillations show only in single runs; "
                "simulate again without --summary"
            )
        columns = dict.fromkeys(results.variable_indices(select))
        self.variables = [results.variables[column] for column in columns]
        self.labels = results.labels
        self._results, self._runs, self._notify = results, runs, notify
        self._first, self.step = _even_times(results, burn_in)
        self._is_whole, whole = _whole_runs(results, runs, notify)
        self._cuts = 1 if whole >= _FEWEST_RUNS else math.ceil(_STRETCHES / whole)
        self.samples = whole * self._cuts
        self.length = (len(results.times) - self._first) // self._cuts
        self.span = (self.length - 1) * self.step
        self.longer = "a later --t-end" + f", or at least {_FEWEST_RUNS} --runs" * (self._cuts > 1)
        if self._cuts > 1:
            self._explain_cuts(whole)
        self._survey()

    def deviations(self) -> Iterator[Array]:
        """From the mean over all runs and times, by [sample, time, variable], in pieces.

        Taking each run's own mean instead would remove its slow fluctuations.
        """
        return (np.where(self.varies, values - self._mean, 0.0) for values in self._values())

    def warn(self, about: Iterable[bool | np.bool_], text: str) -> None:
        """One notice for all the variables that it concerns."""
        ids = [id for id, is_meant in zip(self.variables, about, strict=True) if is_meant]
        if ids:
            named = ", ".join(map(self.labels.short, ids[:_NAMED]))
            more = f" and {len(ids) - _NAMED} more" * (len(ids) > _NAMED)
            self._notify(f"{named}{more}: {text}")

    def _values(self) -> Iterator[Array]:
        for _, piece, values in self._results.pieces(self.variables, None, self._runs):
            kept = values[self._is_whole[self._results.rows_of(piece)], -self.length * self._cuts :]
            if len(kept):
                yield kept.reshape(-1, self.length, len(self.variables))

    def _explain_cuts(self, whole: int) -> None:
        runs = "the single run" if whole == 1 else f"each of the {whole} runs"
        if self.length < _FEWEST_TIMES:
            raise InputError(
                f"errors need {runs} cut into {self._cuts} stretches of {_FEWEST_TIMES} output "
                f"times or more; simulate with more --points, or at least {_FEWEST_RUNS} --runs"
            )
        self._notify(
            f"for the errors, {runs} is cut into {self._cuts} stretches of "
            f"{self.labels.time(self.span).removeprefix('t = ')}, which are taken to be "
            f"independent; {_FEWEST_RUNS} or more --runs need no such assumption"
        )

    def _survey(self) -> None:
        means, drift = RunAverage(), Drift(self._cuts)
        low, high = np.array(np.inf), np.array(-np.inf)
        with np.errstate(invalid="ignore", over="ignore"):
            for values in self._values():
                means.add(values.mean(axis=1))
                low = np.minimum(low, values.min(axis=(0, 1)))
                high = np.maximum(high, values.max(axis=(0, 1)))
        is_finite = np.isfinite(low) & np.isfinite(high)
        self.varies = is_finite & ~np.isclose(low, high, rtol=_ROUNDING, atol=0)
        self._mean = np.where(is_finite, means.mean[:, 0], 0.0)
        for deviations in self.deviations():
            drift.add(deviations)
        self.warn(~is_finite, "left out, for values that are not finite")
        self.warn(is_finite & ~self.varies, "constant, and so left out")
        self.warn(
            drift.is_plain(),
            "not stationary, since the mean or the variance changes after the burn-in. The "
            "estimates are averages over time; a longer --burn-in helps if the runs settle",
        )


def _even_times(results: StoredEnsemble, burn_in: float) -> tuple[int, float]:
    """The index of the first output time after the burn-in, and the step from there on."""
    if not 0 <= burn_in < math.inf:
        raise InputError(f"--burn-in: expected a length of time, 0 or more, got {burn_in:g}")
    elapsed = results.times - results.settings.start_time
    first = int(np.searchsorted(elapsed, burn_in * (1 - 1e-9)))
    times = results.times[first:]
    if len(times) < _FEWEST_TIMES:
        raise InputError(
            f"{results.origin} has {len(times)} output times{' after the burn-in' * (first > 0)}, "
            f"and oscillations need at least {_FEWEST_TIMES}; "
            f"{'shorten --burn-in, or ' * (first > 0)}simulate with more --points"
        )
    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    if np.abs(times - even).max() > _UNEVEN * step:
        gaps = np.diff(times)
        raise InputError(
            f"{results.origin} has output times from {gaps.min():g} to {gaps.max():g} apart, and "
            "oscillations need even ones; simulate with --t-end and --points in place of --times"
        )
    return first, float(step)


def _whole_runs(
    results: StoredEnsemble, runs: Sequence[int] | None, notify: Notify
) -> tuple[NDArray[np.bool_], int]:
    """By stored run, whether it reached the end; and how many of `runs` did."""
    chosen = [results.rows_of(stretch) for stretch in results.stretches(runs)]
    is_whole = np.isinf(results.failure_times())
    asked, unfailed = (sum(len(is_whole[rows]) for rows in chosen), _count(is_whole, chosen))
    if results.settings.stop:  # a stopped run holds its values, which would pass for slow noise
        is_whole &= ~(results.stop_time < results.times[-1])
    whole = _count(is_whole, chosen)
    lost = {"failed": asked - unfailed, "met --stop": unfailed - whole}
    causes = " and ".join(f"{count:,} {cause}" for cause, count in lost.items() if count)
    if not whole:
        raise NoWholeRuns(
            f"no run of {results.origin} reached the end, since {causes}; "
            f"simulate {'without --stop' if lost['met --stop'] else 'with an earlier --t-end'}"
        )
    if causes:
        notify(f"of {asked:,} runs, {causes} and are left out; the rest are a biased sample")
    return is_whole, whole


def _count(flags: NDArray[np.bool_], chosen: Sequence[slice]) -> int:
    return sum(int(flags[rows].sum()) for rows in chosen)
