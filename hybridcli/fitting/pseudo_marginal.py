"""The sampler for a likelihood that is estimated (Andrieu, Doucet and Holenstein 2010)."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hybridcli.fitting.data import Array
from hybridcli.fitting.mixture import Mixture
from hybridcli.fitting.problem import Problem, Spread
from hybridcli.fitting.stages import Round, State

_TRIALS = ("members", "audited", "chains")  # of the state: they are stored as plain numbers
_HOPELESS_VARIANCE = 5.0  # a chain then accepts its own point again one time in nine


class PseudoMarginal:
    """A `Sampler`."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._priors, self._seed = problem, problem.priors, seed
        self._state = State.at(problem.priors.points(problem.start))

    @property
    def phase(self) -> Literal["search", "warm-up", "sampling"]:
        if self._state.stage == "sample":
            return "sampling"
        return "search" if self._state.stage in Round.LENIENT else "warm-up"

    @property
    def best(self) -> Array:
        return self._priors.candidates(self._state.best)

    @property
    def log_likelihood(self) -> float:
        return self._state.log_likelihood

    @property
    def log_likelihood_error(self) -> float:
        return self._state.log_likelihood_error

    @property
    def draws(self) -> Array:
        return self._priors.candidates(self._state.chains["point"])

    @property
    def log_likelihoods(self) -> Array:
        return self._state.chains["log_likelihood"]

    @property
    def notices(self) -> list[str]:
        state, data = self._state, self._problem.data
        if not state.variance > _HOPELESS_VARIANCE:
            return state.notices
        return [
            *state.notices,
            "The estimate of the likelihood is too noisy for the chains to move well, and needs "
            f"{state.particles:,} particles or more. The model may be unable to reproduce the "
            f"data: the fewest runs come near {data.source} {data.lines[state.hardest_row]}. Check "
            "that reading, or allow for more noise with --observe.",
        ]

    @property
    def facts(self) -> dict[str, Any]:
        state = self._state
        facts = {"sampler": "pseudo-marginal", "evaluations": state.evaluations}
        noise = math.sqrt(state.variance) if math.isfinite(state.variance) else None
        return facts | {"particles": state.particles, "log_likelihood_noise": noise}

    def state(self) -> dict[str, Any]:
        state = vars(self._state) | self._state.mixture._asdict()
        del state["mixture"]
        return state | {name: state[name].copy()[..., None].view(float) for name in _TRIALS}

    def restore(self, state: dict[str, Any]) -> None:
        kind = self._state.members.dtype
        trials = {name: np.ascontiguousarray(state[name]).view(kind)[..., 0] for name in _TRIALS}
        parts: dict[str, Any] = state | trials
        mixture = Mixture(*map(parts.pop, Mixture._fields))
        self._state = State(mixture=mixture, **parts)

    def advance(self, spread: Spread) -> None:
        state = replace(self._state, rounds=self._state.rounds + 1)
        random = np.random.default_rng([self._seed, state.rounds])
        Round(self._problem, state, spread, random).carry_out()
        self._state = state
