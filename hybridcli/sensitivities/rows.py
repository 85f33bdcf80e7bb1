"""The table of sensitivities."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hybridcli.statistics.intervals import Z


@dataclass(frozen=True)
class Row:
    """One statistic by one parameter, at one time. What is undefined is NaN."""

    of: str
    wrt: str
    time: float
    parameter: float  # the value of `wrt`
    value: float  # of the statistic
    value_standard_error: float
    derivative: float
    standard_error: float  # of the derivative
    step: float  # how far the parameter was moved
    steps_agree: bool  # False if no step passed its check against a second one
    estimator: str
    scan: Mapping[str, float]

    @property
    def elasticity(self) -> float:
        """The change of the statistic in percent, for one percent more of the parameter."""
        return self._relative(self.derivative * self.parameter) + 0.0

    @property
    def elasticity_standard_error(self) -> float:
        of_value = self.elasticity * self.value_standard_error
        return abs(self._relative(math.hypot(self.standard_error * self.parameter, of_value)))

    @property
    def differs_from_zero(self) -> bool:
        """Whether the 95% interval of the derivative leaves out 0."""
        return abs(self.derivative) > Z * self.standard_error

    def to_dict(self) -> dict[str, Any]:
        """By `COLUMNS`."""
        return {name: getattr(self, name) for name in COLUMNS}

    def _relative(self, amount: float) -> float:
        return amount / self.value if self.value else math.nan


COLUMNS = (
    *("of", "wrt", "time", "value", "derivative", "standard_error", "elasticity"),
    *("elasticity_standard_error", "differs_from_zero", "value_standard_error", "parameter"),
    *("step", "steps_agree", "estimator"),
)


def ranked(rows: Iterable[Row]) -> list[Row]:
    """Each statistic in turn, by time, and then from the largest elasticity down."""
    rows = list(rows)
    places = {text: n for n, text in enumerate(dict.fromkeys(row.of for row in rows))}

    def key(row: Row) -> tuple[float, ...]:
        # This is in the order of the elasticities, and is also known where the statistic is 0.
        size = abs(row.derivative * row.parameter)
        return places[row.of], row.time, math.inf if math.isnan(size) else -size

    return sorted(rows, key=key)
