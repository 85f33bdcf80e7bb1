"""`--partition auto`: diffusing only where that saves work.

Υ measures error, not gain: each slow firing costs a whole Langevin step. The cost model reads
the run's own state and history, never the clock, so results stay reproducible.
"""

from hybridcli.jit import Array, Mask, Real, Var, maths, span, where
from hybridcli.solvers.regimes import Regimes
from hybridcli.solvers.state import State
from hybridcli.solvers.step_control import longest_step

_FIRINGS_PER_STEP = 24  # what a step costs, in a network small enough for the direct method
_CHANNELS_PER_COST = 100  # beyond this, steps get dearer and firings do not
_ENTRY_MARGIN = 1.5
# In steps: how much a spell of diffusion may lose before it ends, and how much it may save up.
_OPENING_CREDIT, _MOST_CREDIT = 10, 100
_LONGEST_PAUSE = 64  # decisions


class Payoff:
    """Diffusion starts on a forecast, and ends when its steps replace too few firings."""

    def __init__(self, state: State, regimes: Regimes) -> None:
        self._state, self._regimes = state, regimes
        channels = len(state.system.channels)
        self._step_cost = _FIRINGS_PER_STEP * max(1.0, channels / _CHANNELS_PER_COST)
        self._credit, self._last_balance, self._pause, self._next_pause = (
            state.program.cell(Real) for _ in range(4)
        )

    def start(self) -> None:
        self._pause.value, self._next_pause.value = 0, 1

    def veto(self, wanted: Array[Mask], rate: Array[Real]) -> None:
        state, diffusing = self._state, self._regimes.any_fast.value
        fast, slow = Var(Real.of(0)), Var(Real.of(0))
        for k in span(rate.size):
            fast.value += where(wanted[k], rate[k], 0.0)
            slow.value += where(wanted[k], 0.0, rate[k])
        steps = slow.value + 1 / state.inputs.scalar(longest_step(state.system))
        promising = fast.value >= steps * (self._step_cost * _ENTRY_MARGIN)

        balance = state.diffused.value / self._step_cost - state.steps.value
        earned = self._credit.value + (balance - self._last_balance.value)
        credit = where(diffusing, maths.minimum(earned, _MOST_CREDIT), _OPENING_CREDIT)
        self._credit.value, self._last_balance.value = credit, balance

        # Each spell that fails doubles the wait for the next, and one that pays resets it.
        failed, paused = credit < 0, self._pause.value > 0
        self._pause.value = where(failed, self._next_pause.value, self._pause.value - 1)
        longer = maths.minimum(self._next_pause.value * where(failed, 2.0, 1.0), _LONGEST_PAUSE)
        self._next_pause.value = where(credit >= _MOST_CREDIT, 1.0, longer)

        pays = where(diffusing, ~failed, promising & ~paused)
        for k in span(rate.size):
            wanted[k] &= pays
