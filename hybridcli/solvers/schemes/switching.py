"""`--scheme auto`: explicit steps, and implicit ones for as long as they save work."""

import contextlib

from hybridcli.jit import Mask, Real, Var, either, maths, when, where
from hybridcli.solvers.schemes.base import Parts
from hybridcli.solvers.schemes.ito import Ito
from hybridcli.solvers.schemes.linear import TooDenseError
from hybridcli.solvers.schemes.trapezoid import Trapezoid, longest_leg
from hybridcli.solvers.state import Status

# All of these are in explicit steps.
_IMPLICIT_STEP_COST = 3
_SHORTEST_USEFUL_LEG = 40
_FIRST_WAIT = 50
_OPENING_CREDIT = 600  # implicit steps start short, until they can tell noise from transients
_SHORTEST_USEFUL_RUN = 4 * _OPENING_CREDIT
_ENTRIES_PER_FLOW = 30  # denser factors than this cost more than they can save


class Switching:
    def __init__(self, parts: Parts, with_implicit: bool) -> None:
        self._parts, self._state = parts, parts.field.state
        self._explicit = Ito(parts)
        self._implicit: Trapezoid | None = None
        self._can_ask = not with_implicit
        if with_implicit:
            with contextlib.suppress(TooDenseError):
                self._implicit = Trapezoid(parts, 2000 + _ENTRIES_PER_FLOW * parts.field.flows)
        program = self._state.program
        self._is_implicit = program.cell(Mask)
        self._credit, self._wait, self._next_wait = (program.cell(Real) for _ in range(3))

    def start(self) -> None:
        self._is_implicit.value = False
        self._wait.value, self._next_wait.value = _FIRST_WAIT, _OPENING_CREDIT

    def restart(self) -> None:
        self._explicit.restart()
        if self._implicit:
            with when(self._is_implicit.value):
                self._implicit.restart()

    def reach(self) -> Real:
        return where(self._is_implicit.value, 0.0, self._explicit.reach())

    def propose(self, ceiling: Real) -> Real:
        parts, state = self._parts, self._state
        parts.slopes.summarise()
        noise_limit, drift_limit = parts.zero_guard.longest_steps()
        h = Var(self._explicit.limit(ceiling, noise_limit, drift_limit))
        ceiling = maths.minimum(ceiling, noise_limit)

        pace = parts.slopes.stiffness.value / Ito.stiffness_limit
        stiff = (ceiling * pace > _SHORTEST_USEFUL_LEG) & ~self._is_implicit.value
        self._wait.value -= where(stiff, 1.0, 0.0)
        lasting = (state.end - state.time.value) * pace > _SHORTEST_USEFUL_RUN
        with when(stiff & lasting & (self._wait.value <= 0)):
            self._wait.value = _FIRST_WAIT
            with when(longest_leg(parts, ceiling) * pace > _SHORTEST_USEFUL_LEG):
                self._turn_implicit()
        if self._implicit:
            with when(self._is_implicit.value):
                h.value = self._implicit.next_rung(longest_leg(parts, ceiling))
        return h.value

    def _turn_implicit(self) -> None:
        if self._implicit:
            self._is_implicit.value, self._credit.value = True, _OPENING_CREDIT
            self._implicit.restart()
        elif self._can_ask:
            self._state.fail(Mask.of(True), Status.NEEDS_IMPLICIT_SCHEME)

    def attempt(self, h: Real) -> Mask:
        if not self._implicit:
            return self._explicit.attempt(h)
        accepted = Var(Mask.of(False))
        # The explicit scheme goes first, since its stores spoil the other lanes of the field.
        for explicit in either(~self._is_implicit.value):
            accepted.value = (self._explicit if explicit else self._implicit).attempt(h)
        with when(self._is_implicit.value & ~accepted.value):
            self._settle_account(Real.of(0))
        return accepted.value

    def advance(self, h: Real, share: Real) -> None:
        if not self._implicit:
            self._explicit.advance(h, share)
            return
        is_implicit = self._is_implicit.value
        with when(~is_implicit):
            self._explicit.advance(h, share)
        with when(is_implicit):
            self._implicit.advance(h, share)
            self._settle_account(h * share)

    def _settle_account(self, covered: Real) -> None:
        saved = covered * self._parts.slopes.stiffness.value / Ito.stiffness_limit
        credit = self._credit.value + saved - _IMPLICIT_STEP_COST
        self._credit.value = maths.minimum(credit, 4 * _OPENING_CREDIT)
        with when(credit > 2 * _OPENING_CREDIT):
            self._next_wait.value = _FIRST_WAIT
        with when(credit < 0):
            self._is_implicit.value = False
            self._wait.value = self._next_wait.value
            self._next_wait.value = maths.maximum(self._next_wait.value * 2, _OPENING_CREDIT)
            self._explicit.restart()
