"""Whether diffusion is worth its steps. Υ measures error, not gain."""

from dataclasses import replace
from typing import Protocol

from hybridcli.jit import Array, Mask, Ragged, Real, Var, maths, span, when, where
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.partition.delayed_diffusion import DelayedDiffusion
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.mode import Mode, mode_of
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.problem.trial import Terms, Trial
from hybridcli.solvers.ssa.selection import firing_cost, is_sparse

# In firings of the direct method, allowing for the lanes that idle in a small ensemble.
_STEP_COST = 64
_HALF_STEP_COST, _SPLIT_FIRING_COST, _THINNED_FIRING_COST = 8, 5, 3
_OUT_OF_CACHE = 3  # the arrays of a network that large make each channel cost so much more
_ENTRY_MARGIN = 1.5
_NOTABLE_GAIN = 1 / 8  # diffused firings, for each that has jumped
_LONGEST_DELAY = 1 / 8  # in noticing that diffusion would pay, as a share of the work so far
_MOST_STEPS_UNDECIDED = 2000  # worth of firings
# Credits are in steps, and pauses in decisions.
_TERMS = Terms(
    opening_credit=10,
    most_credit=100,
    proven_credit=100,
    pause_after_success=1,
    first_pause=0,
    pause_after_failure=1,
    back_off=4,
    longest_pause=1024,
)


def _dense_cost(system: System) -> float:
    """What evaluating every propensity costs: more than a firing, where RSSA avoids it."""
    return len(system.channels) / firing_cost(system) * _OUT_OF_CACHE if is_sparse(system) else 1.0


def step_cost(system: System) -> int:
    return round(_STEP_COST * _dense_cost(system))


def step_cost_in_exact_firings(system: System) -> float:
    return step_cost(system) / (_THINNED_FIRING_COST if mode_of(system) is Mode.STEPS else 1)


def split_firing_cost(system: System) -> float:
    """In steps."""
    return _SPLIT_FIRING_COST / step_cost(system)


def firings_between_decisions(state: RunState) -> Real:
    """A run that has gained next to nothing decides ever less often, and so costs what SSA does."""
    in_vain = state.jumps.value - state.diffused.value / _NOTABLE_GAIN
    return maths.minimum(in_vain * _LONGEST_DELAY, _MOST_STEPS_UNDECIDED * step_cost(state.system))


class CostModel(Protocol):
    """May overrule a partition for the sake of speed."""

    @property
    def allows_splitting(self) -> bool:
        """Whether a step may hold several slow firings."""

    @property
    def split_firing_cost(self) -> float:
        """Of one of those, in steps."""

    def approves(self, diffuses: Array[Mask], propensities: Array[Real]) -> Mask:
        """Whether these channels should diffuse, rather than none."""

    def is_overdrawn(self) -> Mask:
        """Whether the diffusion that is under way has cost more than it may."""

    def charge_split_jumps(self, draws: Real) -> None:
        """Half a splitting step has drawn so many waiting times."""


class CostIgnored:
    """`--partition bound`: whatever may diffuse does, and each slow firing ends a step."""

    allows_splitting = False
    split_firing_cost = 1.0

    def approves(self, diffuses: Array[Mask], propensities: Array[Real]) -> Mask:
        return Mask.of(True)

    def is_overdrawn(self) -> Mask:
        return Mask.of(False)

    def charge_split_jumps(self, draws: Real) -> None:
        pass


class CostAccount:
    """`--partition auto`: diffusion starts on a forecast, and ends when it saves no work."""

    def __init__(self, state: RunState, regimes: Regimes) -> None:
        self._state, self._regimes = state, regimes
        self.allows_splitting = state.system.has_foreseen_changes
        self._delayed = DelayedDiffusion(state, regimes)
        self._squares = Ragged(state.system.squared_changes)
        self._scale = _dense_cost(state.system)
        self._step_cost = step_cost(state.system)
        self.split_firing_cost = split_firing_cost(state.system)
        self._steps_per_firing = state.program.cell(Real)  # when last nothing was fast
        self._last_steps, self._last_jumps = (state.program.cell(Real) for _ in range(2))
        # The more a try costs, the longer the pause after a failed one, and the faster it grows.
        pause, back_off = _TERMS.pause_after_failure * self._scale, _TERMS.back_off * self._scale
        terms = replace(_TERMS, pause_after_failure=pause, back_off=back_off)
        self._trial = Trial(state.program, terms)
        self._overhead, self._last_balance = (state.program.cell(Real) for _ in range(2))

    def approves(self, diffuses: Array[Mask], propensities: Array[Real]) -> Mask:
        diffusing, paused = self._regimes.any_fast, self._trial.is_paused()
        self._trial.wait()
        if self._state.mode is Mode.STEPS:
            self._measure_exact_firings()
        failed = self._trial.settle(where(diffusing, self._credit(), _TERMS.opening_credit))
        self._last_balance.value = self._balance()
        saved, cost = self._forecast(diffuses, propensities)
        may_diffuse = Var(where(diffusing, ~failed, (saved >= cost * _ENTRY_MARGIN) & ~paused))
        # Leaving as a count falls is no failure, so it starts no pause.
        with when(may_diffuse.value):
            cost = self._steps_for_scarce_counts(diffuses, propensities) * self._step_cost
            pays_well = diffusing & (self._trial.credit >= _TERMS.most_credit)  # by implicit steps
            may_diffuse.value = pays_well | (saved >= cost * where(diffusing, 1.0, _ENTRY_MARGIN))
            if self._delayed:
                may_diffuse.value &= (
                    saved >= self._delayed.steps_for_singles(diffuses) * self._step_cost
                )
        return may_diffuse.value

    def is_overdrawn(self) -> Mask:
        return self._credit() < 0

    def charge_split_jumps(self, draws: Real) -> None:
        self._overhead.value += draws * (_SPLIT_FIRING_COST - 1) + _HALF_STEP_COST * self._scale

    def _forecast(self, diffuses: Array[Mask], propensities: Array[Real]) -> tuple[Real, Real]:
        """What diffusion would save and cost per unit time, in firings of the direct method."""
        fast, slow = Var(Real.of(0)), Var(Real.of(0))
        for k in span(propensities.size):
            fast.value += where(diffuses[k], propensities[k], 0.0)
            slow.value += where(diffuses[k], 0.0, propensities[k])
        fewest_steps = 1 / self._state.inputs.scalar(self._state.system.options.longest_step)
        slow_cost = _SPLIT_FIRING_COST if self.allows_splitting else self._step_cost
        cost = slow.value * slow_cost + fewest_steps * self._step_cost
        return fast.value * self._exact_firing_cost, cost

    def _steps_for_scarce_counts(self, diffuses: Array[Mask], propensities: Array[Real]) -> Real:
        """Per unit time. They follow the turnover of such a count, and keep its noise from zero."""
        pace = Var(Real.of(0))
        for i in self._squares.indices():
            count = self._state.x[i]
            with when((count < limits.FEWEST_GAUSSIAN) & (count >= limits.FEWEST_FIRINGS_LEFT)):
                variance_rate = Var(Real.of(0))
                for k, square in self._squares[i]:
                    variance_rate.value += where(diffuses[k], propensities[k] * square, 0.0)
                closeness = maths.maximum(limits.CLEAR_SIGMAS**2 / count, 1.0)
                pace.value = maths.maximum(pace.value, variance_rate.value / count * closeness)
        return pace.value

    @property
    def _exact_firing_cost(self) -> Real:
        """In firings of the direct method. Where rates move by themselves it includes steps."""
        if self._state.mode is not Mode.STEPS:
            return Real.of(1)
        return self._steps_per_firing.value * self._step_cost + 1

    def _measure_exact_firings(self) -> None:
        steps, jumps = self._state.steps.value, self._state.jumps.value
        with when(~self._regimes.any_fast & (steps > self._last_steps.value)):
            ratio = (steps - self._last_steps.value) / (jumps - self._last_jumps.value)
            self._steps_per_firing.value = maths.minimum(ratio, 1.0)
        self._last_steps.value, self._last_jumps.value = steps, jumps

    def _balance(self) -> Real:
        """The steps that the run's diffusion has been worth, less those that it has taken."""
        saved = self._state.diffused.value * self._exact_firing_cost - self._overhead.value
        return saved * (1 / self._step_cost) - self._state.steps.value

    def _credit(self) -> Real:
        return self._trial.credit + (self._balance() - self._last_balance.value)
