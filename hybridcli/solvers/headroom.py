"""Rates that run out while their counts are large, as r·X·(1 − X/K) does at K.

Such a law hides a scarce species, here K − X, and whatever changes that must jump.
"""

from hybridcli.jit import Array, Mask, Real, Table, Var, maths, span
from hybridcli.model.expression import Expr, apply, substitute, variable, variables_in, walk
from hybridcli.solvers.state import State


class Headroom:
    def __init__(self, state: State, fewest_firings: int) -> None:
        self._state, system = state, state.system
        channels, tests, counts, pulls = [], [], [], []
        for k, rate in enumerate(system.rates[: len(system.channels)]):
            # Any law that could turn negative has been cut off at zero.
            if not any(node.op == "max" for node in walk([rate])):
                continue
            read = variables_in(rate)
            moves = {i: change * fewest_firings for i, change in system.changes[k] if i in read}
            if moves:
                channels.append((k,))
                tests.append(apply("le", _shifted(rate, moves), 0))
            for i, move in moves.items():
                # A difference, since the slope is zero just beyond the cut.
                rise = _shifted(rate, {i: move}) - _shifted(rate, {i: -move})
                counts.append((i,))
                pulls.append(apply("abs", rise) * (1 / (2 * fewest_firings)))
        self._channels, self._runs_out = Table(channels), state.formulas(tests)
        self._counts, self._pulls = Table(counts), state.formulas(pulls)
        self._fewest = fewest_firings

    def least_variance(self, out: Array[Real]) -> None:
        """What each count must gain in unit time, or such laws pin it to a few molecules."""
        for i in span(out.size):
            out[i] = 0
        for position, pull in self._pulls.at(self._state.x, self._state.time.value):
            out[self._counts[position][0]] += maths.finite_or(pull, 0.0) * (2 * self._fewest)

    def keep_slow(self, eligible: Array[Mask]) -> None:
        for position, runs_out in self._runs_out.at(self._state.x, self._state.time.value):
            eligible[self._channels[position][0]] &= ~(runs_out > 0)

    def is_short(self, fast: Array[Mask]) -> Mask:
        short = Var(Mask.of(False))
        for position, runs_out in self._runs_out.at(self._state.x, self._state.time.value):
            short.value |= fast[self._channels[position][0]] & (runs_out > 0)
        return short.value


def _shifted(rate: Expr, moves: dict[int, float]) -> Expr:
    return substitute([rate], {variable(i): variable(i) + move for i, move in moves.items()})[0]
