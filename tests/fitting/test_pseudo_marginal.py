"""The sampler, on likelihoods whose values and noise are known."""

import json

import numpy as np
import pytest
from scipy import special

from hybridcli.errors import InputError
from hybridcli.fitting.pseudo_marginal import PseudoMarginal
from hybridcli.fitting.simulated_likelihood import ESTIMATE
from hybridcli.fitting.simulated_snapshots import SimulatedSnapshots
from tests.fitting.exact_cases import problem

CENTRE, SD = np.log([30.0, 0.2]), 0.1
DATA = {"time": [1, 1], "X": [3, 4]}


class Noisy:
    """Unbiased, and noisier at a high k: a sampler that mistreats noise is pushed aside."""

    fewest_particles = runs_per_particle = 1

    def __init__(self, log_likelihood, work=lambda points: 0):
        self._log_likelihood, self._work = log_likelihood, work

    def estimate(self, candidates, seed, effort, check):
        points, found = np.log(candidates), np.zeros(len(candidates), ESTIMATE)
        variance = 2000 / effort.particles * special.expit(2 * (points[:, 0] - CENTRE[0]) / SD)
        noise = np.random.default_rng(seed).normal(-variance / 2, np.sqrt(variance))
        found["work"] = self._work(points)
        found["is_cut"] = is_cut = found["work"] > effort.most_work
        found["log_likelihood"] = np.where(is_cut, -np.inf, self._log_likelihood(points) + noise)
        return found, set()


def bell(points, centre=CENTRE):
    return -(((points - centre) / SD) ** 2).sum(axis=1) / 2


def advanced(likelihood, steps, sampler=None):
    sampler = sampler or PseudoMarginal(problem(DATA), 1)
    while sampler.draws.shape[1] < steps:
        advance(sampler, likelihood)
    return sampler


def advance(sampler, likelihood):
    sampler.advance(lambda work, tasks: [work(likelihood, x, lambda: None) for x in tasks])


def test_a_stored_state_carries_on_to_the_same_draws_from_every_round():
    likelihood, posed = Noisy(bell), problem(DATA)
    sampler = PseudoMarginal(posed, 1)
    while sampler.draws.shape[1] < 80:
        state = {
            key: np.array(x) if isinstance(x, np.ndarray) else json.loads(json.dumps(x))
            for key, x in sampler.state().items()
        }
        (sampler := PseudoMarginal(posed, 1)).restore(state)
        advance(sampler, likelihood)
    assert np.array_equal(sampler.draws, advanced(likelihood, 80).draws)


def test_a_reading_that_no_run_gives_is_named(monkeypatch):
    monkeypatch.setattr("hybridcli.fitting.stages._MOST_RUNS", 200)
    monkeypatch.setattr("hybridcli.fitting.stages._PRIOR_DRAWS_PER_MEMBER", 1)
    posed = problem({"time": [0, 0], "X": [0, 5]}, estimate={"k": "1:10"})
    with pytest.raises(InputError, match="row 1: none of 200 runs gives this reading"):
        advanced(SimulatedSnapshots(posed), 1, PseudoMarginal(posed, 1))
