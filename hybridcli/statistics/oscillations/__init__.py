"""The autocorrelation, the power spectrum and the periods of stationary runs."""

import logging
from collections.abc import Callable, Sequence

from hybridcli.errors import InputError
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.statistics.oscillations.correlation import Autocorrelation, autocorrelation_of
from hybridcli.statistics.oscillations.period_lengths import Periods, periods_of
from hybridcli.statistics.oscillations.series import Notify, Series
from hybridcli.statistics.oscillations.welch import Spectrum, spectrum_of

__all__ = ["Autocorrelation", "Periods", "Spectrum", "autocorrelation", "periods", "spectrum"]


def autocorrelation(
    results: StoredEnsemble,
    select: Sequence[str] | None = None,
    *,
    burn_in: float = 0.0,
    runs: Sequence[int] | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> dict[str, Autocorrelation]:
    """By variable, at lags up to half the time that follows the burn-in."""
    return autocorrelation_of(_series(results, select, burn_in, runs, on_notice))


def spectrum(
    results: StoredEnsemble,
    select: Sequence[str] | None = None,
    *,
    burn_in: float = 0.0,
    runs: Sequence[int] | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> dict[str, Spectrum]:
    """By variable: the one-sided power spectral density, against cycles per unit of time."""
    return spectrum_of(_series(results, select, burn_in, runs, on_notice))


def periods(
    results: StoredEnsemble,
    select: Sequence[str] | None = None,
    *,
    burn_in: float = 0.0,
    runs: Sequence[int] | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> dict[str, Periods]:
    """By variable: the mean, the cv and the histogram of the lengths of its cycles."""
    return periods_of(_series(results, select, burn_in, runs, on_notice))


def _series(
    results: StoredEnsemble,
    select: Sequence[str] | None,
    burn_in: float,
    runs: Sequence[int] | None,
    on_notice: Notify | None,
) -> Series:
    if results.scan:
        raise InputError(f"{results.origin} is a scan; take one of its `scan_points()` first")
    notify = on_notice or logging.getLogger("hybridcli").warning
    return Series(results, select, burn_in, runs, notify)
