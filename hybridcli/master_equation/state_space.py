"""The states that a network can reach, numbered as they are found."""

import numpy as np

from hybridcli.master_equation.arrays import Array, Flags, Indices, in_states
from hybridcli.master_equation.scope import refusal
from hybridcli.model.expression import ZERO
from hybridcli.model.network import Network
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System


class StateSpace:
    """State 0 is the start. The arrays are by state, and have spare rows beyond `len`.

    Only the states that `explore` was given have their rates, targets and flags.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        changes = [
            (k, i, change)
            for k, channel in enumerate(network.channels)
            for i, change in channel.changes
        ]
        self._changing = [k for k, _, _ in changes], [i for _, i, _ in changes]
        self._formulas = [
            network.stop or ZERO,
            *System(network, SolverOptions((1.0,), method="ssa")).jump_propensities,
            *(change for _, _, change in changes),
        ]
        self.states: Array = np.array([[each.initial + 0.0 for each in network.variables]])
        self.rates: Array = np.zeros((1, len(network.channels)))
        # By [state, channel]. A channel that cannot fire leads to the state itself.
        self.targets: Indices = np.zeros(self.rates.shape, np.intp)
        self.stopped: Flags = np.zeros(1, bool)
        # A channel that cannot be fired as it is written, or -1. It matters only where runs go.
        self._faulty: Indices = np.zeros(1, np.intp)
        self._explored: Flags = np.zeros(1, bool)
        self._numbers = {self.states.tobytes(): 0}

    def __len__(self) -> int:
        return len(self._numbers)

    def explore(self, numbers: Indices) -> None:
        """Find where each channel leads from these states, and at what rate."""
        numbers = numbers[~self._explored[numbers]]
        if not len(numbers):
            return
        states, width = self.states[numbers], self.rates.shape[1]
        values = in_states(self._formulas, self.network, states)
        stopped, rates = values[:, 0] != 0, values[:, 1 : 1 + width]
        rates[stopped] = 0
        changes = np.zeros((len(numbers), width, states.shape[1]))
        changes[:, *self._changing] = values[:, 1 + width :]
        is_whole = (np.isfinite(changes) & (changes == np.rint(changes))).all(axis=2)
        faulty = (rates != 0) & ~(is_whole & np.isfinite(rates))
        rates[faulty] = 0
        rows, channels = np.nonzero(rates)
        targets = np.repeat(numbers[:, None], width, axis=1)
        targets[rows, channels] = self._number(states[rows] + changes[rows, channels])
        self.rates[numbers], self.targets[numbers], self.stopped[numbers] = rates, targets, stopped
        self._faulty[numbers] = np.where(faulty, np.arange(width), -1).max(axis=1, initial=-1)
        self._explored[numbers] = True

    def require_sound(self, numbers: Indices) -> None:
        for n in numbers[self._faulty[numbers] >= 0][:1]:
            counts = zip(self.network.variables, self.states[n], strict=True)
            raise refusal(
                f"reaction '{self.network.channels[self._faulty[n]].id}', whose rate is not finite "
                "or whose stoichiometry is not whole at "
                + ", ".join(f"{each.id} = {count:g}" for each, count in counts),
                "Correct it",
            )

    def _number(self, states: Array) -> Indices:
        known = self._numbers
        keys = states.view(f"V{states.itemsize * states.shape[1]}").ravel().tolist()
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.intp)
        if len(known) > len(self.states):
            for name in ("states", "rates", "targets", "stopped", "_faulty", "_explored"):
                old = getattr(self, name)
                spare = np.zeros((len(known), *old.shape[1:]), old.dtype)
                setattr(self, name, np.concatenate([old, spare]))
        self.states[numbers] = states
        return numbers
