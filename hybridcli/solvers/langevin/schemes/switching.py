"""`--scheme auto`: explicit steps, and implicit ones for as long as they save work."""

import contextlib
import math

from hybridcli.jit import Mask, Real, Var, either, maths, when, where
from hybridcli.solvers.langevin.mean_path import Attempt, MeanPath
from hybridcli.solvers.langevin.schemes.ito import Ito
from hybridcli.solvers.langevin.schemes.resolution import Resolution
from hybridcli.solvers.langevin.schemes.scheme import ByExtents, Equation
from hybridcli.solvers.langevin.schemes.trapezoid import Trapezoid
from hybridcli.solvers.langevin.sparse_lu import TooDenseError, most_useful_entries
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.problem.trial import Terms, Trial

# All of these are in explicit steps.
_IMPLICIT_STEP_COST = 3
_SHORTEST_USEFUL_MACRO_STEP = 40
_TERMS = Terms(
    opening_credit=600,  # implicit steps start short, until they can tell noise from transients
    most_credit=2400,
    proven_credit=1200,
    pause_after_success=50,
    first_pause=50,
    pause_after_failure=600,
    back_off=2,
    longest_pause=math.inf,
)
_SHORTEST_USEFUL_RUN = 4 * _TERMS.opening_credit


class StiffnessSwitching:
    """Changes each run between `Ito` and `Trapezoid`, which share one path.

    The implicit scheme is compiled only once a run asks for it, and never if it is too dense.
    """

    def __init__(self, equation: Equation, path: MeanPath, with_implicit: bool) -> None:
        self._equation, self._state, self._path = equation, equation.state, path
        self._explicit = Ito(equation, path)
        self._implicit: Trapezoid | None = None
        self._can_ask = not with_implicit
        if with_implicit:
            with contextlib.suppress(TooDenseError):
                self._implicit = Trapezoid(equation, path, most_useful_entries(equation.field))
        self._resolution = Resolution(equation)  # it notes no step, and so judges the present
        self._is_implicit = self._state.program.cell(Mask)
        self._trial = Trial(self._state.program, _TERMS)

    def restart(self) -> None:
        self._explicit.restart()
        if self._implicit:
            with when(self._is_implicit.value):
                self._implicit.restart()

    def largest_stable_step(self) -> Real:
        return where(self._is_implicit.value, 0.0, self._explicit.largest_stable_step())

    def propose(self, ceiling: Real) -> Real:
        equation, state = self._equation, self._state
        if self._implicit and equation.delayed:
            with when(self._is_implicit.value & equation.delayed.is_fast):
                self._is_implicit.value = False
                self._explicit.restart()
        equation.jacobian.summarise()
        noise_limit, drift_limit = equation.depletion.of_noise_and_drift()
        h = Var(self._explicit.limit(ceiling, noise_limit, drift_limit))
        ceiling = maths.minimum(ceiling, noise_limit)

        pace = equation.jacobian.stiffness.value / Ito.stiffness_limit
        stiff = (ceiling * pace > _SHORTEST_USEFUL_MACRO_STEP) & ~self._is_implicit.value
        if equation.delayed:  # a long step would hide how the firings of a batch are correlated
            stiff &= ~equation.delayed.is_fast
        self._trial.wait(where(stiff, 1.0, 0.0))
        lasting = (state.end - state.time.value) * pace > _SHORTEST_USEFUL_RUN
        with when(stiff & lasting & ~self._trial.is_paused()):
            self._trial.postpone()
            longest = self._resolution.longest_macro_step(ceiling)
            with when(longest * pace > _SHORTEST_USEFUL_MACRO_STEP):
                self._turn_implicit()
        if self._implicit:
            with when(self._is_implicit.value):
                h.value = self._implicit.next_substep(ceiling)
        return h.value

    def attempt(self, h: Real, margin: Real) -> Attempt:
        if not self._implicit:
            return self._explicit.attempt(h, margin)
        is_accurate = Var(Mask.of(False))
        # The explicit scheme goes first, since its stores spoil the other lanes of the path.
        for explicit in either(~self._is_implicit.value):
            scheme = self._explicit if explicit else self._implicit
            is_accurate.value = scheme.attempt(h, margin).is_accurate
        with when(self._is_implicit.value & ~is_accurate.value):
            self._settle_account(Real.of(0))
        return Attempt(h, self._path, is_accurate.value)

    def finish(self, attempt: Attempt, share: Real) -> ByExtents:
        if not self._implicit:
            return self._explicit.finish(attempt, share)
        for explicit in either(~self._is_implicit.value):
            (self._explicit if explicit else self._implicit).finish(attempt, share)
        with when(self._is_implicit.value):
            self._settle_account(attempt.h * share)
        return ByExtents(self._path.extent)

    def _turn_implicit(self) -> None:
        if self._implicit:
            self._is_implicit.value = True
            self._trial.open()
            self._implicit.restart()
        elif self._can_ask:
            self._state.fail(Mask.of(True), Status.NEEDS_IMPLICIT_SCHEME)

    def _settle_account(self, covered: Real) -> None:
        saved = covered * self._equation.jacobian.stiffness.value / Ito.stiffness_limit
        with when(self._trial.settle(self._trial.credit + saved - _IMPLICIT_STEP_COST)):
            self._is_implicit.value = False
            self._explicit.restart()
