"""Transition matrices by scaling and squaring, for many laws that cross the same length of time.

No entry is negative, so small ones keep their digits, and stiff rates cost only more squarings.
"""

import numpy as np

from hybridcli.master_equation.arrays import Array, in_states
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.kernel import Laws
from hybridcli.master_equation.boxes.propagation import Propagation

_JUMPS, _TERMS = 4, 25  # of uniformisation, in the time that is scaled down
WORK_IN_BLAS = 0.2  # of a product, in the kernel's operations on vectors


def expected_jumps(box: Box, rows: Array, durations: Array) -> Array:
    """Of uniformisation, for each row and its duration."""
    family = box.family
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    fastest = np.empty(len(distinct))
    for n, row in enumerate(distinct):
        rates = in_states(family.propensities, family.network, family.filled(row, box.counts))
        fastest[n] = rates.sum(axis=1, where=np.isfinite(rates) & (rates > 0)).max()
    jumps: Array = fastest[places.ravel()] * durations
    return jumps


def squaring_work(box: Box, jumps: Array) -> Array:
    """For each matrix."""
    scaled = len(box) * _TERMS * box.work_of_a_jump
    return scaled + _squarings(jumps) * WORK_IN_BLAS * box.width**3


def transition_matrices(
    propagation: Propagation, box: Box, laws: Laws, durations: Array, jumps: Array
) -> Array:
    """By [law, from, to], with the rates of each of the `laws`. Those must not read the time."""
    size, squarings = len(box), _squarings(jumps).astype(np.intp)
    units = laws.take(np.arange(len(durations)).repeat(size))
    units.probabilities[:] = np.tile(np.eye(size, box.width), (len(durations), 1))
    units.times[:], units.steps[:], units.work[:] = 0, 0, np.inf
    units.tolerances[:, 0] *= (0.5 ** (squarings + 1)).repeat(size)
    propagation.advance(box, units, (durations * 0.5**squarings).repeat(size))
    matrices = np.tile(np.eye(box.width), (len(durations), 1, 1))
    matrices[:, :size] = units.probabilities.reshape(len(durations), size, -1)
    for matrix, count, floor in zip(matrices, squarings, units.tolerances[::size, 0], strict=True):
        for _ in range(count):
            matrix /= matrix.sum(axis=1, keepdims=True)  # or rounding would double each time
            matrix[:] = matrix @ matrix
            matrix[matrix < floor / box.width] = 0  # products below the normal range are slow
    return matrices


def _squarings(jumps: Array) -> Array:
    return np.ceil(np.log2(np.maximum(jumps / _JUMPS, 1)))
