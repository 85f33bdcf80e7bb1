"""Rounding counts to whole molecules, so that every conservation law still holds."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.conservation import conservation_laws
from hybridcli.model.network import LARGEST_EXACT_COUNT, Network

Array = NDArray[np.float64]

_EFFORT = 2e7  # of finding the laws
_ROUND_OFF = 1e-6  # of a molecule
_MOST_MOVED = 3  # molecules of one species


class WholeCounts:
    """Rounds each count, and then moves the fewest molecules that restore the totals.

    Only species that had a fraction are moved. The same state always gives the same counts.
    """

    def __init__(self, network: Network, variables: list[int]) -> None:
        """`variables` are those of the columns that `rounded` is given."""
        # What is under way is whole, so the laws of the other reactions are those to keep.
        delayed = network.delayed_channels
        others = (channel for k, channel in enumerate(network.channels) if k not in delayed)
        network = replace(network, channels=tuple(others))
        fractional = {
            i
            for channel in network.channels
            for i, change in channel.changes
            if change.op == "number" and not change.value.is_integer()
        }
        self._columns = [
            column
            for column, i in enumerate(variables)
            if network.variables[i].discrete and i not in fractional
        ]
        counts = [variables[column] for column in self._columns]
        laws = [
            [
                float(law.get(i, 0) * math.lcm(*(w.denominator for w in law.values())))
                for i in counts
            ]
            for law in conservation_laws(network, _EFFORT)
            if law.keys() <= set(counts)
        ]
        self._laws = np.array(laws).reshape(len(laws), len(counts))
        self._correction = lru_cache(maxsize=4096)(self._solve)

    def rounded(self, states: Array) -> Array:
        exact = states[:, self._columns]
        whole = np.rint(exact)
        fractions = np.nan_to_num(exact - whole)
        deficits = np.rint(fractions @ self._laws.T)
        for row in np.flatnonzero(deficits.any(axis=1)):
            movable = (np.abs(fractions[row]) > _ROUND_OFF) & (whole[row] < LARGEST_EXACT_COUNT)
            losses = np.minimum(whole[row], _MOST_MOVED) * movable
            whole[row] += self._correction(*map(tuple, (deficits[row], movable, losses)))
        result = states.copy()
        result[:, self._columns] = whole
        return result

    def _solve(
        self, deficits: tuple[float, ...], movable: tuple[bool, ...], losses: tuple[float, ...]
    ) -> Array:
        """An integer program in the molecules that each species gains and loses."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        limits = np.concatenate([np.multiply(movable, _MOST_MOVED), losses])
        totals = LinearConstraint(np.hstack([self._laws, -self._laws]), deficits, deficits)
        ones = np.ones(len(limits))
        found = milp(ones, integrality=ones, bounds=Bounds(0, limits), constraints=totals)
        # There is none where the totals themselves are not whole, as the rate equations allow.
        gains, lost = np.split(np.rint(found.x) if found.success else 0 * ones, 2)
        return np.asarray(gains - lost)
