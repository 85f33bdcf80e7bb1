"""`--partition auto`: diffusing only where that saves work.

Υ measures error, not gain: a slow firing can cost a whole Langevin step. The cost model reads
the run's own state and history, never the clock, so results stay reproducible.
"""

from hybridcli.jit import Array, Mask, Real, Var, maths, span, where
from hybridcli.solvers.choosers import firing_cost
from hybridcli.solvers.regimes import Regimes
from hybridcli.solvers.state import State
from hybridcli.solvers.step_control import longest_step
from hybridcli.solvers.system import System

# In firings of the direct method, allowing for the lanes that idle in a small ensemble.
_STEP_COST = 64
_HALF_WINDOW_COST, _SPLIT_FIRING_COST = 8, 5
_ENTRY_MARGIN = 1.5
# In steps: how much a spell of diffusion may lose before it ends, and how much it may save up.
_OPENING_CREDIT, _MOST_CREDIT = 10, 100
_BACK_OFF = 4.0
_LONGEST_PAUSE = 1024  # decisions


def _dense_cost(system: System) -> float:
    """What evaluating every propensity costs: more than a firing, where a tree avoids it."""
    return len(system.channels) / firing_cost(system) if system.channels else 1.0


def step_cost(system: System) -> int:
    return round(_STEP_COST * _dense_cost(system))


class Payoff:
    """Diffusion starts on a forecast, and ends when its steps replace too few firings."""

    def __init__(self, state: State, regimes: Regimes) -> None:
        self._state, self._regimes = state, regimes
        self._scale = _dense_cost(state.system)
        self._step_cost = step_cost(state.system)
        # A state trigger must see every firing at its time.
        self.may_split = not state.system.switches.thresholds
        self._overhead = state.program.cell(Real)
        self._credit, self._last_balance, self._pause, self._next_pause = (
            state.program.cell(Real) for _ in range(4)
        )

    def start(self) -> None:
        self._pause.value, self._next_pause.value, self._overhead.value = 0, 1, 0

    def charge_half_window(self, draws: Real) -> None:
        self._overhead.value += (
            draws * (_SPLIT_FIRING_COST * self._scale - 1) + _HALF_WINDOW_COST * self._scale
        )

    def _balance(self) -> Real:
        """The steps that the run's diffusion has been worth, less those that it has taken."""
        saved = self._state.diffused.value - self._overhead.value
        return saved * (1 / self._step_cost) - self._state.steps.value

    def _earned(self) -> Real:
        return self._credit.value + (self._balance() - self._last_balance.value)

    def is_overdrawn(self) -> Mask:
        return self._regimes.any_fast.value & (self._earned() < 0)

    def veto(self, wanted: Array[Mask], rate: Array[Real]) -> None:
        state, diffusing = self._state, self._regimes.any_fast.value
        fast, slow = Var(Real.of(0)), Var(Real.of(0))
        for k in span(rate.size):
            fast.value += where(wanted[k], rate[k], 0.0)
            slow.value += where(wanted[k], 0.0, rate[k])
        slow_cost = _SPLIT_FIRING_COST * self._scale if self.may_split else self._step_cost
        fewest_steps = 1 / state.inputs.scalar(longest_step(state.system))
        cost = slow.value * slow_cost + fewest_steps * self._step_cost
        promising = fast.value >= cost * _ENTRY_MARGIN

        credit = where(diffusing, maths.minimum(self._earned(), _MOST_CREDIT), _OPENING_CREDIT)
        self._credit.value, self._last_balance.value = credit, self._balance()

        # Each spell that fails lengthens the wait for the next, and one that pays resets it.
        failed, paused = credit < 0, self._pause.value > 0
        self._pause.value = where(failed, self._next_pause.value, self._pause.value - 1)
        longer = maths.minimum(
            self._next_pause.value * where(failed, _BACK_OFF, 1.0), _LONGEST_PAUSE
        )
        self._next_pause.value = where(credit >= _MOST_CREDIT, 1.0, longer)

        pays = where(diffusing, ~failed, promising & ~paused)
        for k in span(rate.size):
            wanted[k] &= pays
