"""The likelihood on one box, and how much its truncation could matter."""

from dataclasses import dataclass, fields

import numpy as np

from hybridcli.fitting.data import Array, Indices
from hybridcli.fitting.emissions import Densities
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.kernel import Laws
from hybridcli.master_equation.boxes.propagation import Propagation

LEAST_CHANCE, _LARGEST = 1e-290, 1e290


@dataclass
class Outcome:
    """Each field is by candidate first.

    A reading y could gain max p(y | x) times what was lost: to each sink of the box, and to the
    absolute error of the integration, which is its floor.
    """

    log_terms: Array
    floored: Array  # the same with the gain from the floor
    ceiling: Array  # the log-likelihood with all gains
    gains: Array  # of the log-likelihood to first order, by sink and then from the floor
    unsound: Array  # the chance of meeting a rate or a firing that makes no sense
    work: Array  # that is left. Below 0 the rest means nothing.

    @classmethod
    def blank(cls, box: Box, terms: int, work: Array) -> "Outcome":
        count, causes = len(work), box.width - len(box) + 1
        (log_terms, floored), (ceiling, unsound) = np.zeros((2, count, terms)), np.zeros((2, count))
        return cls(log_terms, floored, ceiling, np.zeros((count, causes)), unsound, work)

    def put(self, candidates: Indices, other: "Outcome") -> None:
        for each in fields(self):
            getattr(self, each.name)[candidates] = getattr(other, each.name)

    def add(self, terms: slice, weights: Array, means: Densities, lost: Array) -> None:
        """`means` are over the states, and `lost` is by [candidate, reading or 1, cause]."""
        chances, logs, peaks = means
        with np.errstate(divide="ignore", over="ignore"):
            self.log_terms[:, terms] = np.log(chances) + logs
            self.floored[:, terms] = np.log(chances + peaks * lost[:, :, -1]) + logs
            self.ceiling += (np.log(chances + peaks * lost.sum(axis=2)) + logs) @ weights
            leverage = np.minimum(weights * peaks / np.maximum(chances, LEAST_CHANCE), _LARGEST)
        if lost.shape[1] == 1:
            leverage = leverage.sum(axis=1, keepdims=True)
        self.gains += np.einsum("cr,crs->cs", leverage, lost)
        self.unsound = np.maximum(self.unsound, lost[:, :, -2].max(axis=1))


def lost_by(box: Box, laws: Laws, count: int) -> Array:
    """By [candidate, law, cause]."""
    lost = np.column_stack(
        [laws.probabilities[:, len(box) :], laws.tolerances[:, 0] * (laws.times > 0)]
    )
    return lost.reshape(count, -1, lost.shape[1])


def first_laws(
    propagation: Propagation, box: Box, rows: Array, tolerances: Array, work: Array
) -> Laws:
    """From `rows` by [candidate, condition, :]."""
    each = rows.shape[1]
    rows = rows.reshape(len(rows) * each, -1)
    return propagation.start(box, rows, tolerances.repeat(each, axis=0), (work / each).repeat(each))


def work_left(laws: Laws, count: int) -> Array:
    work = laws.work.reshape(count, -1)
    return np.where((work < 0).any(axis=1), -1.0, work.sum(axis=1))
