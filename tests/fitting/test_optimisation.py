"""The search for the best fit, on likelihoods whose maxima are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from hybridcli.fitting.optimisation import find_optima
from hybridcli.fitting.priors import Prior, Priors
from hybridcli.settings import Settings

WIDE = Prior("k", "", "log-uniform", (1e-3, 1e3))
NOISE = np.random.default_rng(1).normal(size=400)
NOISE = (NOISE - NOISE.mean()) / NOISE.std()


def optima(residuals, start, priors=(WIDE, WIDE)):
    """Of a normal likelihood, whose `residuals` are a function of the coordinates."""
    problem = SimpleNamespace(priors=Priors(priors), start=np.array(start), settings=Settings())

    def evaluate(points, near):
        assert np.isfinite(problem.priors.log_density(points)).all()
        return -0.5 * residuals(*points.T[..., None]) ** 2

    return find_optima(problem, evaluate, np.ones(len(NOISE)), 1)


def test_a_curved_valley_from_far_away():
    def residuals(a, b):
        return np.hstack([10 * (b - a**2), a - 1]).repeat(200, axis=1)

    assert optima(residuals, [0.01, 500])[0].point == pytest.approx([1, 1], abs=0.01)


def test_the_information_where_the_model_fits():
    (best,) = optima(lambda a: NOISE + 3 * (a - 2), [1], [WIDE])
    assert best.point == pytest.approx([2], abs=1e-3)
    assert best.log_likelihood == pytest.approx(-200, abs=1e-3)
    assert best.information.item() == pytest.approx(9 * 400, rel=0.01)


def test_two_modes_are_both_reported():
    found = optima(lambda a: NOISE + a**2 - 9, [20], [WIDE])
    assert sorted(each.point.item() for each in found) == pytest.approx([-3, 3], abs=1e-3)


def test_a_bound_and_a_prior_move_the_mode():
    priors = Prior("a", "", "log-uniform", (0.1, 1)), Prior("b", "", "normal", (0, 0.05))

    def residuals(a, b):
        return np.hstack([a - 1, 2**0.5 * (b - 1)]).repeat(200, axis=1)

    assert optima(residuals, [0.2, 0], priors)[0].point == pytest.approx([0, 0.5], abs=1e-3)


def test_a_start_at_which_the_data_are_impossible():
    found = optima(lambda a: np.where(a > 0, NOISE + a - 2, np.inf), [0.01], [WIDE])
    assert found[0].point == pytest.approx([2], abs=1e-3)
    assert not optima(lambda a: NOISE + a + np.inf, [1], [WIDE])
