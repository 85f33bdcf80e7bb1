"""The 95% interval of each statistic holds its closed form in at least 90 of 100 seeds."""

import math

import numpy as np
import pytest
from scipy import stats

from hybridcli.statistics.estimators import of_samples
from hybridcli.statistics.survival import KaplanMeier
from hybridcli.statistics.vocabulary import Statistic
from tests.protocols.models import birth_death, simulate

# So many that an interval with the right coverage does not fall below 90% by chance.
SEEDS = 1000
LAWS = {
    "few molecules": stats.poisson(0.5),
    "more molecules": stats.poisson(20),
    "bursts": stats.nbinom(2, 0.1),
    "a gene": stats.bernoulli(0.5),
    "waiting": stats.expon(),
}


def assert_covers(name, estimates, truth):
    _, _, low, high = estimates
    share = np.mean((low <= truth) & (truth <= high))
    print(f"{name}: {share:.1%}")
    assert share >= 0.9, name


def closed_forms(law):
    mean, variance = law.stats()
    yield from {
        Statistic("mean(X)", "mean"): mean,
        Statistic("variance(X)", "variance"): variance,
        Statistic("sd(X)", "sd"): math.sqrt(variance),
        Statistic("cv(X)", "cv"): math.sqrt(variance) / mean,
        Statistic("fano(X)", "fano"): variance / mean,
        Statistic("median(X)", "quantile"): law.median(),
        Statistic("quantile(X, 0.95)", "quantile", level=0.95): law.ppf(0.95),
    }.items()


@pytest.mark.parametrize("runs", [200, 1000])
@pytest.mark.parametrize("name", LAWS)
def test_statistics_of_known_laws(name, runs):
    samples = LAWS[name].rvs((1, runs, SEEDS), random_state=1).astype(float)
    for statistic, truth in closed_forms(LAWS[name]):
        assert_covers(statistic.text, of_samples(statistic, samples), truth)


@pytest.mark.parametrize("chance", [1e-5, 1.7e-4, 3e-3, 0.3, 0.999])
def test_probabilities(chance):
    samples = 1.0 * (np.random.default_rng(1).random((1, 1000, SEEDS)) < chance)
    assert_covers("probability", of_samples(Statistic("", "mean"), samples), chance)


@pytest.mark.parametrize("shared", [0, 1, 20])
def test_the_correlation_of_counts_with_a_shared_part(shared):
    random = np.random.default_rng(1)
    samples = 1.0 * random.poisson(1, (2, 200, SEEDS)) + random.poisson(shared, (200, SEEDS))
    found = of_samples(Statistic("", "correlation"), samples)
    assert_covers("correlation", found, shared / (1 + shared))


def test_a_correlation_that_rests_on_rare_values_needs_thousands_of_runs():
    """With 200 runs, the interval holds the truth in only three quarters of the seeds."""
    law = stats.poisson(1.9)
    x = law.rvs((5000, SEEDS), random_state=1).astype(float)
    covariance = law.moment(3) - law.mean() * law.moment(2)
    truth = covariance / math.sqrt(law.var() * (law.moment(4) - law.moment(2) ** 2))
    assert_covers("X, X^2", of_samples(Statistic("", "correlation"), np.array([x, x * x])), truth)


@pytest.mark.parametrize("failure_rate", [1e-9, 0.5])
def test_censored_stop_times(failure_rate):
    found = []
    for seed in range(400):
        stops, failures = np.random.default_rng(seed).exponential([1, 1 / failure_rate], (200, 2)).T
        curve = KaplanMeier(np.where(stops < np.fmin(failures, 2), stops, np.nan), 0, 2, failures)
        survival = np.ravel(curve.at(1.5)[2:])
        found.append([survival, curve.quantile(0.5), curve.quantile(0.85), curve.restricted_mean()])
    truths = {"survival": math.exp(-1.5), "median": math.log(2), "85%": -math.log(0.15)}
    truths["restricted mean"] = 1 - math.exp(-2)
    for estimates, name in zip(np.transpose(found, (1, 2, 0)), truths, strict=True):
        assert_covers(name, estimates, truths[name])


def test_simulated_runs():
    """Births and deaths from 0 give a Poisson law. Each 200 runs are independent of the others."""
    law, groups = stats.poisson(3 * (1 - math.exp(-1))), 300
    truths = {statistic.text: truth for statistic, truth in closed_forms(law)}
    truths["mean(X >= 5)"] = law.sf(4)
    # The covariance of X with X > 0 is the mean times the chance of 0.
    truths["correlation(X, X > 0)"] = math.sqrt(law.mean() * law.pmf(0) / law.sf(0))
    results = simulate(birth_death(0, 3, 1), method="ssa", times=[1], runs=200 * groups)
    for text, truth in truths.items():
        found = [results.statistic(text, runs=range(i, i + 200)) for i in results.runs[::200]]
        assert_covers(text, np.hstack(found), truth)
