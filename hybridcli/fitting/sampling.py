"""Driving a sampler until it has converged or its time is spent."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic

from hybridcli.ensemble.workers import Workers
from hybridcli.fitting.convergence import FEWEST_EFFECTIVE, Convergence
from hybridcli.fitting.likelihoods import Chosen
from hybridcli.fitting.problem import Sampler

Progress = Callable[[str, float, int], None]  # of what, how many are done, and of how many

_AMPLE_EFFECTIVE = 1000  # the aim where likelihoods are cheap
_GROWTH_BETWEEN_CHECKS = 1.1
_SECONDS_BETWEEN_SAVES = 5.0


class _BudgetSpent(Exception):
    pass


def sampler_for(chosen: Chosen, seed: int) -> Sampler:
    if chosen.likelihood.is_exact:
        from hybridcli.fitting.walkers import Walkers

        return Walkers(chosen.problem, seed)
    from hybridcli.fitting.pseudo_marginal import PseudoMarginal

    return PseudoMarginal(chosen.problem, seed)


class Sampling:
    """Only the budget reads the clock: a fit that converges depends on its seed alone."""

    def __init__(
        self,
        chosen: Chosen,
        sampler: Sampler,
        budget: float,
        save: Callable[[], None],
        on_progress: Progress,
    ) -> None:
        self._chosen, self._sampler, self._budget = chosen, sampler, budget
        self._save, self._on_progress = save, on_progress
        self._started = self._saved = monotonic()
        self._aim = _AMPLE_EFFECTIVE if chosen.likelihood.is_exact else FEWEST_EFFECTIVE
        self._effective = 0.0

    def has_converged(self) -> bool:
        if self._sampler.phase != "sampling":
            return False
        convergence = Convergence.of(self._sampler.draws)
        self._effective = float(convergence.effective.min())
        return bool(convergence.reached(self._aim).all())

    def has_best_fit(self) -> bool:
        phase = self._sampler.phase
        return phase != "search" if self._chosen.likelihood.is_exact else phase == "sampling"

    def run(self, workers: Workers, best_only: bool) -> None:
        spread = partial(self._chosen.spread, workers, self._meanwhile)
        with suppress(_BudgetSpent):
            while not (best_only and self.has_best_fit()):
                before = self._size()
                self._sampler.advance(spread)
                if self._size() != before and self.has_converged():
                    return

    def _size(self) -> int:
        """Of the sample, on a scale on which each step is worth a check."""
        return int(math.log(1 + self._sampler.log_likelihoods.shape[1], _GROWTH_BETWEEN_CHECKS))

    def _meanwhile(self) -> None:
        if self._sampler.phase == "sampling":
            self._on_progress("effective samples", min(self._effective, self._aim), self._aim)
        else:
            budget = math.ceil(self._budget)
            spent = min(monotonic() - self._started, budget)
            self._on_progress(f"seconds of the budget ({self._sampler.phase})", spent, budget)
        if monotonic() - self._started > self._budget:
            raise _BudgetSpent
        if monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self._save()
            self._saved = monotonic()
