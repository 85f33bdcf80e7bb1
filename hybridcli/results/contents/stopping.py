"""The share of runs that met --stop, and the distribution of their times."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Stopping:
    """The mean, the sd and the `QUANTILES` are those of the runs that stopped."""

    runs: int
    stopped: int
    mean: float
    sd: float
    quantiles: tuple[float, ...]

    @classmethod
    def of(cls, stop_times: NDArray[np.float64]) -> Self:
        times = stop_times[~np.isnan(stop_times)]
        if not len(times):
            return cls(stop_times.size, 0, math.nan, math.nan, ())
        sd = float(times.std(ddof=1)) if len(times) > 1 else math.nan
        quantiles = tuple(np.quantile(times, QUANTILES).tolist())
        return cls(stop_times.size, len(times), float(times.mean()), sd, quantiles)

    def lines(self, place: str = "", time_unit: str = "") -> list[str]:
        """`place` tells the ensemble from others."""
        unit = f" ({time_unit})" * bool(time_unit)
        share = f"{self.stopped / self.runs:.1%} stopped ({self.stopped:,} of {self.runs:,})"
        share = f"{place}: {share}" if place else share
        if self.stopped < 2:
            return [share + f", at t = {self.mean:.6g}{unit}" * self.stopped]
        levels = (f"{q:.0%} {x:.4g}" for q, x in zip(QUANTILES, self.quantiles, strict=True))
        return [
            f"{share}, at a mean time of {self.mean:.6g} with sd {self.sd:.4g}{unit}",
            f"quantiles of those times: {', '.join(levels)}".replace("50%", "median"),
        ]
