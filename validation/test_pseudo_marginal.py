"""Posteriors from the pseudo-marginal sampler, on likelihoods whose values and noise are known."""

import numpy as np
import pytest
from scipy import stats

from hybridcli.fitting.convergence import Convergence
from tests.fitting.test_pseudo_marginal import CENTRE, SD, Noisy, advanced, bell


def converged(likelihood):
    sampler = advanced(likelihood, 500)
    while not Convergence.of(sampler.draws).reached().all():
        assert sampler.draws.shape[1] < 20_000
        advanced(likelihood, 1.3 * sampler.draws.shape[1], sampler)
    return sampler


def assert_shares(draws, is_met, exact):
    effective = Convergence.of(draws).effective.min()
    assert is_met.mean() == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / effective))


def test_the_posterior_and_the_best_fit_are_right_in_spite_of_the_noise():
    sampler = converged(Noisy(bell))
    scores = (np.log(sampler.draws) - CENTRE) / SD
    for share in (0.025, 0.5, 0.975):
        for each in np.moveaxis(scores, -1, 0):
            assert_shares(scores, each < stats.norm.ppf(share), share)
    (at_best,) = bell(np.log(sampler.best)[None])
    assert at_best > -0.2  # a draw from the posterior is typically at -1
    assert sampler.log_likelihood == pytest.approx(at_best, abs=4 * sampler.log_likelihood_error)
    assert 400 < sampler.facts["particles"] < 2500  # the variance is 1 with 1,000


def test_two_modes_get_their_shares():
    def both(points):
        return np.logaddexp(bell(points), bell(points, np.add(CENTRE, [0, 3])) + np.log(3))

    draws = converged(Noisy(both)).draws
    assert_shares(draws, draws[..., 1] > 1, 0.75)


def test_the_limit_of_work_rises_until_it_cuts_nothing_off_the_posterior():
    """The data leave g open, and at its highest a run takes 300 times the first limit."""
    likelihood = Noisy(lambda x: bell(x[:, :1], CENTRE[0]), lambda x: 1e5 * np.exp(x[:, 1]))
    draws = converged(likelihood).draws
    assert_shares(draws, draws[..., 1] > 10, 0.25)
