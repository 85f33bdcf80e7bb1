"""In words: the share of runs that met --stop, and the distribution of their times."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hybridcli.statistics.survival import KaplanMeier

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Stopping:
    """The fields, which are keys of JSON, tell of the runs that stopped. The lines tell of all."""

    runs: int
    stopped: int
    mean: float
    sd: float
    quantiles: tuple[float, ...]
    curve: KaplanMeier = field(repr=False, compare=False)

    @classmethod
    def of(cls, curve: KaplanMeier) -> Self:
        times = curve.stops
        if not len(times):
            return cls(curve.runs, 0, math.nan, math.nan, (), curve)
        sd = float(times.std(ddof=1)) if len(times) > 1 else math.nan
        quantiles = tuple(np.quantile(times, QUANTILES).tolist())
        return cls(curve.runs, len(times), float(times.mean()), sd, quantiles, curve)

    def lines(self, place: str = "", time_unit: str = "") -> list[str]:
        """`place` tells the ensemble from others."""
        place, unit = f"{place}: " * bool(place), f" ({time_unit})" * bool(time_unit)
        if self.runs == 1:
            outcome = f"stopped (1 of 1), at t = {self.mean:.6g}{unit}"
            return [place + (f"100% {outcome}" if self.stopped else "none stopped (0 of 1)")]
        lines = [place + stopped_share(self.curve)]
        if self.stopped:
            lines += [self._mean(unit), self._quantiles()]
        return list(filter(None, lines))

    def _mean(self, unit: str) -> str:
        curve, mean = self.curve, self.curve.restricted_mean()
        number = f"{mean.value:.6g} (standard error {float(f'{mean.standard_error:.2g}'):g})"
        if curve.is_complete:
            return f"mean stop time{unit}: {number}" + f", sd {self.sd:.4g}" * (not curve.failed)
        return (
            f"mean stop time{unit}: unknown, since {self.runs - self.stopped:,} had not stopped by "
            f"t = {curve.horizon:g}; a lower bound is {number}"
        )

    def _quantiles(self) -> str:
        found = {level: self.curve.quantile(level) for level in QUANTILES}
        if math.isnan(found[QUANTILES[0]].value):
            return ""
        parts, beyond = [], f"over {self.curve.horizon:g}"
        for level, (value, _, low, high) in found.items():
            name = "median" if level == 0.5 else f"{level:.0%}"
            if math.isnan(value):
                parts.append(f"{name} not reached")
                break
            end = f"{high:.4g}" if math.isfinite(high) else beyond
            end = "unknown" if math.isinf(high) and self.curve.is_complete else end
            parts.append(f"{name} {value:.4g} ({low:.4g} to {end})")
        return f"quantiles, with 95% intervals: {', '.join(parts)}"


def stopped_share(curve: KaplanMeier) -> str:
    """Such as `1.7e-5 stopped (33 of 2,000,000; 95% interval 1.1e-5 to 2.3e-5)`."""
    counts = f"{curve.stopped:,} of {curve.runs:,}"
    if curve.failed:
        counts += f", allowing for {curve.failed:,} that failed"
    last = curve.at(curve.horizon)
    share = 1 - float(last.survival[0]) if curve.failed else curve.stopped / curve.runs
    low, high = 1 - float(last.high[0]), 1 - float(last.low[0])
    by = f" by t = {curve.horizon:g}" * (curve.horizon < curve.end)
    shown, least, most = _written(share, low, high)
    if not curve.stopped:
        return f"none stopped{by} ({counts}; the share is below {most} with 95% confidence)"
    return f"{shown} stopped{by} ({counts}; 95% interval {least} to {most})"


def _written(share: float, low: float, high: float) -> list[str]:
    """In digits enough to tell them from one another, from none and from all."""
    width = high - low if share else high / 10  # a bound alone has two digits
    if (share or high) < 1e-3:
        digits = max(1, math.floor(math.log10(high)) - math.floor(math.log10(width)))
        return [f"{x:.{digits}e}".replace("e-0", "e-") for x in (share, low, high)]
    finest = min(x for x in (width, share, 1 - share, low, 1 - high) if x > 0)
    digits = max(1, -math.floor(math.log10(100 * finest)))
    return [f"{x:.{digits}%}" for x in (share, low, high)]
