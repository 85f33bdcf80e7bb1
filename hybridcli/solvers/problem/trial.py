"""Trying a method that may save work, and backing off when it does not.

The account reads the run's own history, never the clock, so results stay reproducible.
"""

from dataclasses import dataclass

from hybridcli.jit import Mask, Number, Program, Real, maths, where


@dataclass(frozen=True)
class Terms:
    """Credits are in units of work, and pauses in whatever the caller counts."""

    opening_credit: float  # how much a trial may lose before it ends
    most_credit: float  # how much it may save up against later losses
    proven_credit: float  # a trial that saves this much has paid...
    pause_after_success: float  # ...and is followed by only this pause when it does end
    first_pause: float  # before the first trial
    pause_after_failure: float  # and then `back_off` times as long after each further failure
    back_off: float
    longest_pause: float


class Trial:
    """An account of the work that a method has saved, with exponential back-off."""

    def __init__(self, program: Program, terms: Terms) -> None:
        self._terms = terms
        self._credit = program.cell(Real, terms.opening_credit)
        self._pause = program.cell(Real, terms.first_pause)
        self._next_pause = program.cell(Real, terms.pause_after_failure)

    @property
    def credit(self) -> Real:
        return self._credit.value

    @property
    def credit_for_retry(self) -> Real:
        """Tries that keep ending early must overdraw the account, so it is filled only if empty."""
        return where(self.credit < 0, self._terms.opening_credit, self.credit)

    def is_paused(self) -> Mask:
        return self._pause.value > 0

    def wait(self, amount: Number = 1.0) -> None:
        self._pause.value -= amount

    def postpone(self) -> None:
        self._pause.value = self._terms.first_pause

    def open(self) -> None:
        self._credit.value = self._terms.opening_credit

    def settle(self, credit: Real) -> Mask:
        """Set the account to `credit`. Returns whether it is overdrawn, which starts a pause."""
        terms, next_pause, overdrawn = self._terms, self._next_pause.value, credit < 0
        self._credit.value = maths.minimum(credit, terms.most_credit)
        self._pause.value = where(overdrawn, next_pause, self._pause.value)
        longer = maths.maximum(next_pause * terms.back_off, terms.pause_after_failure)
        next_pause = where(overdrawn, maths.minimum(longer, terms.longest_pause), next_pause)
        proven = credit >= terms.proven_credit
        self._next_pause.value = where(proven, terms.pause_after_success, next_pause)
        return overdrawn
