"""The states that a network can reach, numbered as they are found.

Only those are ever stored, so conservation laws need no treatment of their own.
"""

import numpy as np
from numpy.typing import NDArray

from hybridcli.master_equation.arrays import Array, Flags, Indices, in_states
from hybridcli.master_equation.outcomes import outcomes_of
from hybridcli.model.expression import ZERO
from hybridcli.model.network import Network
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System

NOWHERE = -1  # the target of a firing that cannot be made
_ENTRIES_AT_ONCE = 2**21
_THIN_LAYER, _RAY = 8, 64


class StateSpace:
    """The arrays are by state, and have spare rows beyond `len`.

    Only the states that `explore` was given have their targets and flags.
    """

    def __init__(self, network: Network, negligible: float) -> None:
        self.network = network
        self.propensities = System(network, SolverOptions((1.0,), method="ssa")).jump_propensities
        self.reads_time = any("time" in each.kinds for each in self.propensities)
        self._outcomes = [outcomes_of(each, network, negligible) for each in network.channels]
        # Of each outcome.
        self.channels = np.repeat(
            np.arange(len(self._outcomes)), [len(each.chances) for each in self._outcomes]
        ).astype(np.intp)
        self.chances = np.concatenate([np.empty(0), *(each.chances for each in self._outcomes)])
        self.states: Array = np.empty((0, len(network.variables)))
        self.targets: NDArray[np.int32] = np.empty((0, len(self.chances)), np.int32)
        self.stopped: Flags = np.empty(0, bool)
        self._explored: Flags = np.empty(0, bool)
        self._numbers: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, states: Array) -> Indices:
        known, states = self._numbers, np.ascontiguousarray(states + 0.0)  # which turns −0 into 0
        width = states.itemsize * states.shape[1]
        keys = states.view(f"V{width}").ravel().tolist() if width else [b""] * len(states)
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.intp)
        if len(known) > len(self.states):
            for name in ("states", "targets", "stopped", "_explored"):
                old = getattr(self, name)
                spare = np.zeros((len(known) * 5 // 4 - len(old) + 64, *old.shape[1:]), old.dtype)
                setattr(self, name, np.concatenate([old, spare]))
        self.states[numbers] = states
        return numbers

    def explore(self, numbers: Indices) -> None:
        """Find where each outcome leads from these states."""
        numbers = numbers[~self._explored[numbers]]
        size = max(1, _ENTRIES_AT_ONCE // (self.targets.shape[1] * self.states.shape[1] + 1))
        for first in range(0, len(numbers), size):
            self._explore(numbers[first : first + size])

    def _explore(self, numbers: Indices) -> None:
        network, states = self.network, self.states[numbers]
        changes = [change for each in self._outcomes for _, change in each.changes]
        columns = iter(
            in_states([network.stop or ZERO, *self.propensities, *changes], network, states).T
        )
        stopped = next(columns) != 0
        rates = [next(columns) for _ in self.propensities]
        targets = np.full((len(numbers), len(self.chances)), NOWHERE, np.int32)
        for k, outcomes in enumerate(self._outcomes):
            reached = states[:, None] + outcomes.bursts
            for i, _ in outcomes.changes:
                reached[:, :, i] += next(columns)[:, None]
            counts = reached[:, :, [i for i, _ in network.channels[k].changes]]
            is_whole = np.isfinite(counts) & (counts >= 0) & (counts == np.rint(counts))
            may_fire = ~stopped & ((rates[k] != 0) | ("time" in self.propensities[k].kinds))
            rows, places = np.nonzero(is_whole.all(axis=2) & may_fire[:, None])
            first = np.searchsorted(self.channels, k)
            targets[rows, first + places] = self.number(reached[rows, places])
        self.targets[numbers], self.stopped[numbers] = targets, stopped
        self._explored[numbers] = True

    def grown(self, numbers: Indices, exits: Indices, room: int) -> Indices:
        """With up to `room` more states, breadth first from `exits`."""
        inside, layer = np.zeros(len(self.states) + 1, bool), exits[:room]
        inside[numbers] = True
        while len(layer):
            self.explore(layer)
            beyond = self.targets[layer].ravel()
            if len(layer) <= _THIN_LAYER:
                beyond = np.concatenate([beyond, self._along_rays(layer)])
            if len(inside) <= len(self):
                inside = np.concatenate([inside, np.zeros(len(self.states), bool)])
            inside[layer], room = True, room - len(layer)
            layer = np.unique(beyond[~inside[beyond] & (beyond != NOWHERE)])[:room].astype(np.intp)
        return np.flatnonzero(inside)

    def _along_rays(self, layer: Indices) -> Indices:
        """Repeats of each firing, since a chain would otherwise grow by one state at a time."""
        is_single = (self.targets[layer] != NOWHERE) & (self.chances == 1)
        rows, outcomes = np.nonzero(is_single)
        origins = self.states[layer[rows]]
        steps = self.states[self.targets[layer[rows], outcomes]] - origins
        reached = origins + np.arange(2, _RAY)[:, None, None] * steps
        return self.number(reached[((reached >= 0) | (steps == 0)).all(axis=2)])
