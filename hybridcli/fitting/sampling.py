"""Driving a sampler until it has converged or its time is spent."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from hybridcli.ensemble.workers import Workers
from hybridcli.fitting.convergence import FEWEST_EFFECTIVE, Convergence, has_precise_ends
from hybridcli.fitting.likelihoods import Chosen
from hybridcli.fitting.problem import Sampler

Progress = Callable[[str, float, int], None]  # of what, how many are done, and of how many

_AMPLE_EFFECTIVE = 1000  # the aim where likelihoods are cheap
_GROWTH_BETWEEN_CHECKS = 1.1
_SECONDS_BETWEEN_SAVES = 5.0


class _BudgetSpent(Exception):
    """Ends a round."""


def _sampler_for(chosen: Chosen, seed: int) -> Sampler:
    if chosen.likelihood.is_exact:
        from hybridcli.fitting.walkers import Walkers

        return Walkers(chosen.problem, seed, chosen.likelihood.batch)  # type: ignore[attr-defined]
    from hybridcli.fitting.pseudo_marginal import PseudoMarginal

    return PseudoMarginal(chosen.problem, seed)


class Sampling:
    """Only the budget reads the clock: a fit that converges depends on its seed alone."""

    def __init__(
        self,
        chosen: Chosen,
        seed: int,
        budget: float,
        save: Callable[[], None],
        on_progress: Progress,
    ) -> None:
        self.chosen, self.sampler, self.budget = chosen, _sampler_for(chosen, seed), budget
        self._save, self._on_progress = save, on_progress
        self._started = self._saved = monotonic()
        self._aim = _AMPLE_EFFECTIVE if chosen.likelihood.is_exact else FEWEST_EFFECTIVE
        self._effective, self._is_finished = 0.0, False

    def state(self) -> dict[str, Any]:
        return self.sampler.state() | {"progress": [self._effective, self._is_finished]}

    def restore(self, state: dict[str, Any]) -> None:
        self._effective, self._is_finished = state.pop("progress")
        self.sampler.restore(state)

    def _has_converged(self) -> bool:
        if self.sampler.phase != "sampling":
            return False
        convergence = Convergence.of(self.sampler.draws)
        self._effective = float(convergence.effective.min())
        points = self.chosen.problem.priors.points(self.sampler.draws)
        return bool(convergence.reached(self._aim).all()) and has_precise_ends(points)

    def has_best_fit(self) -> bool:
        phase = self.sampler.phase
        return phase != "search" if self.chosen.likelihood.is_exact else phase == "sampling"

    def run(self, workers: Workers, best_only: bool) -> None:
        spread = partial(self.chosen.spread, workers, self._meanwhile)
        with suppress(_BudgetSpent):
            while not (self._is_finished or (best_only and self.has_best_fit())):
                before = self._size()
                self.sampler.advance(spread)
                self._is_finished = self._size() != before and self._has_converged()

    def _size(self) -> int:
        """Of the sample, on a scale on which each step is worth a check."""
        return int(math.log(1 + self.sampler.log_likelihoods.shape[1], _GROWTH_BETWEEN_CHECKS))

    def _meanwhile(self) -> None:
        if self.sampler.phase == "sampling":
            self._on_progress("effective samples", min(self._effective, self._aim), self._aim)
        else:
            budget = math.ceil(self.budget)
            spent = min(monotonic() - self._started, budget)
            self._on_progress(f"seconds of the budget ({self.sampler.phase})", spent, budget)
        if monotonic() - self._started > self.budget:
            raise _BudgetSpent
        if monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self._save()
            self._saved = monotonic()
