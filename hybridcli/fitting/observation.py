"""How a reading arises from the state of a cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridcli.fitting import laws
from hybridcli.fitting.data import Array, Data

_NEVER_NEGATIVE = ("chisquare", "exponential", "gamma", "lognormal", "rayleigh")


@dataclass(frozen=True)
class Observation:
    """The law of one column. Given the state, the columns are independent."""

    column: str
    text: str  # as it was written
    law: str  # the name of a draw such as `normal`, or `exact`
    arguments: tuple[str, ...]  # ids that `Problem.settings` defines; two more truncate the law

    @property
    def is_discrete(self) -> bool:
        return self.law in laws.DISCRETE

    def log_density(self, readings: Any, *arguments: Any) -> Array:
        """All broadcast. It is 0 for a missing reading, -inf for an impossible one, never NaN."""
        found: Array = laws.log_density(self.law, readings, *arguments)
        is_missing = np.isnan(readings)
        return np.where(is_missing, 0.0, found) if is_missing.any() else found

    def draw(self, random: np.random.Generator, *arguments: Any) -> Array:
        shape = np.broadcast_shapes(*map(np.shape, arguments))
        found: Array = laws.quantile(self.law, random.random(shape), *arguments)
        return found

    def check(self, data: Data, is_count: bool) -> None:
        """Refuses a reading that no state could give. `is_count` is about an exact one."""
        readings = data.readings[:, data.columns.index(self.column)]
        if is_count if self.law == laws.EXACT else self.is_discrete:
            is_wrong, wanted = (readings < 0) | (readings % 1 > 0), "a whole count of 0 or more"
        elif self.law in _NEVER_NEGATIVE:
            is_wrong = readings <= 0 if self.law == "lognormal" else readings < 0
            wanted = "a positive number"
        else:
            return
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise data.mistake(
                row,
                f"{self.column} is {readings[row]:g}, but {self.text} gives {wanted}; correct it, "
                f"or allow for noise as in --observe '{self.column}=normal(X, 3)'",
            )
