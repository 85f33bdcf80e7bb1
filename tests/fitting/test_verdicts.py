"""Convergence, identifiability and the predictive check, on samples whose truth is known."""

import numpy as np
import pytest

from hybridcli.fitting import report
from hybridcli.fitting.convergence import has_precise_ends
from hybridcli.fitting.data import Table
from hybridcli.fitting.identifiability import identify
from hybridcli.fitting.predictive import check
from hybridcli.fitting.priors import Prior, Priors


def priors_of(ids):
    return Priors(Prior(id, "", "log-uniform", (np.exp(-5), np.exp(5))) for id in ids)


@pytest.fixture
def random():
    return np.random.default_rng(1)


def test_single_parameters(random):
    tight, flat = random.normal(0, 0.2, 2000), random.uniform(-5, 5, (3, 2000))
    logs = np.column_stack([tight, flat[0], flat[1] / 5 - 4, flat[2] / 2 + 2.5])
    verdicts, combinations = identify(priors_of("abcd"), np.exp(logs))
    assert verdicts == ["determined", "not determined", "upper limit only", "lower limit only"]
    assert not combinations


def test_combinations_are_named(random):
    (a, c, f), noise = random.uniform(-5, 5, (3, 2000)), random.normal(0, 0.02, (3, 2000))
    logs = np.column_stack([a, np.log(2) - a / 2 + noise[0], c, c + noise[1], noise[2], f])
    verdicts, combinations = identify(priors_of("abcdef"), np.exp(logs))
    assert verdicts == ["only in combination"] * 4 + ["determined", "not determined"]
    found = {each.formula: each.median for each in combinations}
    assert found == pytest.approx({"a * b^2": 4, "c / d": 1}, rel=0.01)


def test_a_sum_is_named(random):
    small, total = np.exp(random.uniform(-5, 0, 2000)), random.normal(2, 0.02, 2000)
    samples = random.permuted(np.column_stack([small, total - small]), axis=1)
    assert "a + b" in [each.formula for each in identify(priors_of("ab"), samples)[1]]


def test_correlation_alone_is_no_fault(random):
    logs = random.normal(0, 0.3, (2000, 1)) + random.normal(0, 0.01, (2000, 2))
    assert identify(priors_of("ab"), np.exp(logs)) == (["determined"] * 2, [])


def test_chains_that_disagree_or_stick_have_not_converged(random):
    logs = random.normal(0, 0.1, (8, 200, 3))
    assert report.from_samples(priors_of("abc"), np.ones(3), np.exp(logs)).converged
    logs[0, :, 1] += 1
    logs[..., 2] = logs[:, ::20, 2].repeat(20, axis=1)
    found = report.from_samples(priors_of("abc"), np.ones(3), np.exp(logs))
    assert not found.converged
    assert "have not converged for b, c," in found.warnings[0]


def test_a_long_tail_needs_more_samples(random):
    points = random.normal(size=(8, 125, 1))
    assert has_precise_ends(points)
    assert not has_precise_ends(np.exp(3 * points))


def checked(random, readings, count=199):
    """Against independent Poisson counts. `readings` are by [cell, time, column]."""
    cells, times = np.indices(readings.shape[:2]).reshape(2, -1)
    x, y = readings.reshape(-1, 2).T
    data = Table({"cell": cells, "time": times, "x": x, "y": y}).data(["x", "y"], {})
    return check(data, random.poisson(5, (count, len(x), 2)), random)


def test_data_from_the_model_have_uniform_p_values(random):
    found = [checked(random, random.poisson(5, (6, 2, 2)), 19) for _ in range(100)]
    assert abs(np.mean([each.p_value for each in found]) - 0.525) < 4 * 0.29 / 10
    assert not any(each.is_far_off for each in found)


def test_each_kind_of_misfit_is_found(random):
    def changed(change):
        readings = random.poisson(5, (60, 3, 2))
        change(readings)
        found = checked(random, readings)
        assert found.reproduces is False
        return found.worst

    assert changed(lambda x: np.add(x[:, 1, 1], 3, x[:, 1, 1])).startswith("y at time 1, where")
    assert "x and y go together" in changed(lambda x: np.copyto(x[..., 0], x[..., 1]))
    assert "x changes between" in changed(lambda x: np.copyto(x[..., 0], x[:, :1, 0]))
    wide = random.negative_binomial(2, 2 / 7, (60, 3))
    assert "spread of x" in changed(lambda x: np.copyto(x[..., 0], wide))


def test_few_replicates_show_only_a_gross_misfit(random):
    readings = random.poisson(50, (60, 2, 2))
    assert checked(random, readings, 39).reproduces is False
    assert checked(random, readings, 5).reproduces is None
    assert checked(random, readings[:1, :1], 39).reproduces is not False
