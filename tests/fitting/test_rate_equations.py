"""The likelihood from the rate equations, against their closed form."""

import numpy as np
import pytest
from scipy import stats

from hybridcli.errors import InputError
from hybridcli.fitting.rate_equations import RateEquations
from tests.fitting.exact_cases import GENE, RANGES, mean, problem

NOISY = {"y": "normal(X, s)"}


def test_conditions_gaps_and_an_estimated_noise():
    times, doses = np.tile([0, 1, 4.0], 4), np.repeat([0, 1, 1, 2], 3)
    y = np.random.default_rng(1).normal(mean(times, 10 * doses), 2)
    y[4] = np.nan
    model, estimate = GENE.replace("; k\n", "; k * dose\n"), {**RANGES, "s": "0.1:10"}
    posed = problem({"time": times, "dose": doses, "y": y}, model, estimate, NOISY, method="ode")
    candidates = np.array([[10, 0.5, 2], [3, 0.1, 5], [900, 80, 1]])
    expected = [
        np.nansum(stats.norm.logpdf(y, mean(times, k * doses, g), s)) for k, g, s in candidates
    ]
    assert RateEquations(posed).log_likelihood(candidates) == pytest.approx(expected, rel=1e-6)


def test_a_candidate_that_explodes_is_impossible_and_spares_the_others():
    model = "-> X; k * X^2\n X = 1; k = 0.1; s = 1"
    posed = problem({"time": [1], "y": [2]}, model, {"k": "0.1:10"}, NOISY, method="ode")
    found = RateEquations(posed).log_likelihood(np.array([[5], [0.5]]))
    assert found == pytest.approx([-np.inf, stats.norm.logpdf(0)])


def test_cells_that_differ_are_refused():
    posed = problem({"time": [1], "y": [2]}, observe=NOISY, method="ode", set={"X": "poisson(3)"})
    with pytest.raises(InputError, match="a random draw"):
        RateEquations(posed)
