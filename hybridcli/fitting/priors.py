"""What is believed of the parameters before the data, and the coordinates of a search."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from hybridcli.errors import InputError
from hybridcli.fitting import laws
from hybridcli.fitting.data import Array
from hybridcli.protocols.formulas import Formulas
from hybridcli.sbml.reading.infix_syntax import Passage

_LOG_UNIFORM = "log-uniform"
_EXAMPLE = "LOW:HIGH as in k=0.1:100, or a draw as in 'k=lognormal(0, 1)'"


@dataclass(frozen=True)
class Prior:
    """That of one parameter. Its coordinate is the logarithm, unless the value may be negative."""

    id: str
    text: str
    law: str
    numbers: tuple[float, ...]

    @classmethod
    def read(cls, id: str, text: str, formulas: Formulas) -> Self:
        passage = Passage.of("--estimate", f"{id}={text}", len(id) + 1)
        if ":" in text:
            law, parts = _LOG_UNIFORM, passage.cut(":")
        else:
            law, parts = laws.split_law(passage)
        if law == laws.EXACT or (law == _LOG_UNIFORM and len(parts) != 2):
            raise passage.mistake(f"expected {_EXAMPLE}.")
        if law in laws.DISCRETE:
            raise passage.mistake(
                f"a prior must be continuous. For counts that differ between cells, use "
                f"--set '{id}={text}'."
            )
        numbers = [formulas.read(part, as_shown=False) for part in parts]
        for part, number in zip(parts, numbers, strict=True):
            if number.op != "number":
                raise part.mistake("a prior takes plain numbers.")
        prior = cls(id, text, law, tuple(number.value for number in numbers))
        if law == _LOG_UNIFORM and not 0 < prior.numbers[0] < prior.numbers[1] < math.inf:
            raise passage.mistake(
                "LOW:HIGH is uniform in the logarithm, and needs 0 < LOW < HIGH. For a value that "
                f"may be 0 or less, write '{id}=uniform(LOW, HIGH)'."
            )
        quartiles = prior.quantile(np.array([0.25, 0.75]))
        if not (np.isfinite(quartiles).all() and quartiles[0] < quartiles[1]):
            raise InputError(f"--estimate: {id}={text} is no distribution; check its arguments")
        return prior

    def quantile(self, shares: Any) -> Any:
        if self.law == _LOG_UNIFORM:
            low, high = self.numbers
            return low * (high / low) ** shares
        return laws.quantile(self.law, shares, *self.numbers)

    def share_below(self, values: Any) -> Any:
        if self.law == _LOG_UNIFORM:
            low, high = self.numbers
            return np.clip(np.log(values / low) / math.log(high / low), 0, 1)
        return laws.share_below(self.law, values, *self.numbers)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.quantile(np.array([0.0, 1.0]))
        return float(low), float(high)

    @property
    def is_logarithmic(self) -> bool:
        return self.support[0] >= 0

    def log_density(self, coordinates: Array) -> Any:
        if self.law == _LOG_UNIFORM:
            low, high = np.log(self.numbers)
            is_inside = (coordinates >= low) & (coordinates <= high)
            return np.where(is_inside, -math.log(high - low), -np.inf)
        if not self.is_logarithmic:
            return laws.log_density(self.law, coordinates, *self.numbers)
        with np.errstate(over="ignore"):
            return laws.log_density(self.law, np.exp(coordinates), *self.numbers) + coordinates


class Priors(tuple[Prior, ...]):
    """Independent ones. A candidate holds values, and a point their coordinates: both [..., id]."""

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(prior.id for prior in self)

    @cached_property
    def is_logarithmic(self) -> Any:
        return np.array([prior.is_logarithmic for prior in self])

    def points(self, candidates: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.is_logarithmic, np.log(candidates), candidates)

    def candidates(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.is_logarithmic, np.exp(points), points)

    def log_density(self, points: Array) -> Array:
        """In the coordinates of the points, so with the Jacobian. It is -inf outside."""
        return np.asarray(sum(prior.log_density(points[..., j]) for j, prior in enumerate(self)))

    def quantiles(self, shares: Any) -> Array:
        """The points at shares that broadcast to [..., id]."""
        shares = shares * np.ones(len(self))
        values = [prior.quantile(shares[..., j]) for j, prior in enumerate(self)]
        return self.points(np.stack(values, axis=-1))

    def from_scores(self, scores: Array) -> Array:
        """The candidates at normal scores, in which the prior is the standard normal law."""
        return self.candidates(self.quantiles(special.ndtr(scores)))

    def scores(self, candidates: Array) -> Array:
        shares = [prior.share_below(candidates[..., j]) for j, prior in enumerate(self)]
        return np.asarray(special.ndtri(np.stack(shares, axis=-1)))

    @cached_property
    def bounds(self) -> Array:
        """The lowest point and the highest, which may be infinite."""
        return self.points(np.array([prior.support for prior in self]).T)

    @cached_property
    def spread(self) -> Array:
        """The sd of each coordinate, as its central 68% would give it for a normal law."""
        return (self.quantiles(0.8413) - self.quantiles(0.1587)) / 2
