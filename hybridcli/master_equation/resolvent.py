"""Solving (I − γA) x = b, which is one step of the implicit Euler method."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hybridcli.master_equation.arrays import Array

_NEGLIGIBLE = 1e-11
_MOST_REFINEMENTS = 4


class Resolvent:
    """A has no negative entry off its diagonal, so I − γA is an M-matrix and needs no pivoting.

    The last entry is a sink. It stays out of the LU, since a full row makes the ordering very slow.
    """

    def __init__(self, matrix: sparse.csc_array, shift: float) -> None:
        self.shift = shift  # γ
        self._system = sparse.csc_array(sparse.eye_array(matrix.shape[0]) - shift * matrix)
        system = self._system.astype(np.float64)
        self._into_sink, self._of_sink = system[[-1], :-1], system[-1, -1]
        self._factors = splu(
            system[:-1, :-1],
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self._rounding = float(self._system.diagonal().max()) * np.finfo(float).eps

    @property
    def entries(self) -> int:
        return int(self._factors.nnz)

    def roughly(self, vector: Array) -> Array:
        solution = self._factors.solve(vector[:-1])
        return np.append(solution, (vector[-1] - self._into_sink @ solution) / self._of_sink)

    def __call__(self, vector: Array) -> Array:
        """With iterative refinement, where fast rates have rounded off the slow ones."""
        solution = self.roughly(vector)
        for refinements in range(_MOST_REFINEMENTS):
            if self._rounding ** (refinements + 1) < _NEGLIGIBLE:
                break
            residual = vector - self._system @ solution.astype(np.longdouble)
            solution += self.roughly(residual.astype(np.float64))
        return solution
