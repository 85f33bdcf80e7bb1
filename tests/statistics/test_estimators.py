"""The vocabulary on arrays, against closed forms and SciPy."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from hybridcli.statistics import quantiles
from hybridcli.statistics.estimators import estimator_of, of_law, of_samples
from hybridcli.statistics.moments import JointMoments
from hybridcli.statistics.stopping import Stopping
from hybridcli.statistics.survival import KaplanMeier
from hybridcli.statistics.vocabulary import Statistic

SMOOTH = ("mean", "variance", "sd", "cv", "fano", "correlation")


def streamed(statistic, cells, pieces):
    estimator, estimate = estimator_of(statistic, cells), None
    while estimate is None:
        for samples, kept in pieces():
            estimator.add(samples, kept)
        estimate = estimator.end_pass()
    return estimate


@pytest.mark.parametrize(
    ("kind", "truth", "spread"),
    [
        ("mean", 2, 2),
        ("variance", 4, 128**0.5),
        ("sd", 2, 8**0.5),
        ("cv", 1, 1),
        ("fano", 2, 20**0.5),
    ],
)
def test_values_and_errors_for_an_exponential_law(kind, truth, spread):
    runs = 400_000
    found = of_samples(Statistic("", kind), np.random.default_rng(1).exponential(2, (1, runs, 1)))
    assert abs(found.value - truth) < 4 * spread / runs**0.5
    assert found.standard_error == pytest.approx(spread / runs**0.5, rel=0.1)


def test_the_correlation_of_a_normal_pair():
    pairs = np.random.default_rng(1).multivariate_normal([1e9, 0], [[1, 0.6], [0.6, 1]], 40_000)
    found = of_samples(Statistic("", "correlation"), pairs.T[..., None])
    assert found.value == pytest.approx(np.corrcoef(pairs.T)[0, 1])
    assert found.standard_error == pytest.approx((1 - 0.6**2) / 200, rel=0.05)


def test_an_exact_law():
    counts = np.arange(80.0)[::-1, None]
    chances = stats.poisson.pmf(counts, [4, 9])
    values = np.broadcast_to(counts, (1, 80, 2))
    truths = {
        "mean": [4, 9],
        "sd": [2, 3],
        "cv": [1 / 2, 1 / 3],
        "fano": [1, 1],
        "quantile": [8, 14],
    }
    for kind, truth in truths.items():
        assert of_law(Statistic("", kind, level=0.95), values, chances) == pytest.approx(truth)


@pytest.mark.parametrize("kind", SMOOTH)
def test_the_influence_is_the_derivative_by_a_weight(kind):
    samples, weights = np.random.default_rng(1).gamma(2, size=(2, 9, 1)), np.full((9, 1), 1 / 9)
    moments, moved = (
        JointMoments.of(samples, weights),
        weights + 1e-7 * (np.arange(9) == 3)[:, None],
    )
    slope = (JointMoments.of(samples, moved).value(kind) - moments.value(kind)) / 1e-7
    assert moments.influence(kind, samples)[3] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("kind", [*SMOOTH, "quantile"])
def test_pieces_with_gaps_give_what_the_kept_runs_do(kind, monkeypatch):
    random = np.random.default_rng(1)
    samples, kept = random.normal(1, 3, (2, 3000, 4)), random.random((3000, 4)) < 0.8
    samples[..., 1], samples[..., 2] = samples[..., 1].round(), samples[..., 2] > 0
    kept[:700, 0] = kept[:, 3] = False
    samples[:, ~kept] = np.nan
    statistic = Statistic("", kind, level=0.3)
    whole = [of_samples(statistic, samples[:, kept[:, i], i, None]) for i in range(3)]
    monkeypatch.setattr(quantiles, "_MOST_SORTED", 0)
    pieces = list(zip(np.split(samples, 6, axis=1), np.split(kept, 6), strict=True))
    found = np.array(streamed(statistic, 4, lambda: pieces))
    np.testing.assert_allclose(found[:, :3], np.hstack(whole), rtol=1e-9)
    assert np.isnan(found[:, 3]).all()


def test_the_memory_of_a_quantile_does_not_grow(monkeypatch):
    def pieces():
        for seed in range(100):
            yield (
                np.random.default_rng(seed).normal(size=(1, 10_000, 1)),
                np.ones((10_000, 1), bool),
            )

    monkeypatch.setattr(quantiles, "_MOST_SORTED", 20_000)
    tracemalloc.start()
    found = streamed(Statistic("", "quantile"), 1, pieces)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6  # a quarter of the sample
    assert found.value == np.sort(np.hstack([x for x, _ in pieces()]).ravel())[499_999]
    assert found.standard_error == pytest.approx(math.sqrt(math.pi / 2e6), rel=0.1)


@pytest.mark.parametrize(("runs", "level"), [(100, 0.5), (100, 0.07), (20, 0.95), (3, 0.5)])
def test_quantiles_have_the_interval_of_order_statistics(runs, level):
    values = np.random.default_rng(1).exponential(size=runs)
    found = np.ravel(of_samples(Statistic("", "quantile", level=level), values[None, :, None]))
    assert found[0] == np.sort(values)[math.ceil(round(runs * level, 9)) - 1]
    ends = stats.quantile_test(values, p=level).confidence_interval()
    assert list(found[2:]) == list(np.where(np.isnan(ends), [-np.inf, np.inf], ends))
    curve = KaplanMeier(values, 0, 100).quantile(level)
    assert (curve.value, curve.low, curve.high) == (found[0], max(found[2], 0), found[3])


@pytest.mark.parametrize("hits", [0, 3, 50])
def test_a_probability_has_the_exact_interval(hits):
    found = of_samples(Statistic("", "mean"), 1.0 * (np.arange(50) < hits)[None, :, None])
    assert found.value == hits / 50
    assert np.ravel(found[2:]) == pytest.approx(stats.binomtest(hits, 50).proportion_ci())


def test_the_curve_is_kaplan_and_meiers():
    stops, failures = np.random.default_rng(1).exponential([1, 2], (300, 2)).round(1).T
    seen = np.fmin(failures, 2)
    curve = KaplanMeier(np.where(stops <= seen, stops, np.nan), 0, 2, failures)
    theirs = stats.ecdf(stats.CensoredData.right_censored(np.fmin(stops, seen), stops > seen)).sf
    ours = curve.at(theirs.quantiles)
    assert ours.survival == pytest.approx(theirs.probabilities)
    high = theirs.confidence_interval().high.probabilities
    assert ours.survival + 1.959964 * ours.standard_error == pytest.approx(high)
    area = theirs.probabilities[:-1] @ np.diff(theirs.quantiles)
    assert curve.restricted_mean().value == pytest.approx(area)


def test_the_curve_is_unknown_once_the_rest_have_failed():
    curve = KaplanMeier(np.array([1, np.nan]), 0, 9, [np.inf, 2])
    np.testing.assert_array_equal(curve.at([1.5, 3]).survival, [0.5, np.nan])
    assert "by t = 2" in Stopping.of(curve).lines()[0]


@pytest.mark.parametrize(
    ("stopped", "runs", "words"),
    [
        (33, 2_000_000, "1.7e-5 stopped (33 of 2,000,000; 95% interval 1.1e-5 to 2.3e-5)"),
        (0, 1000, "none stopped (0 of 1,000; the share is below 0.37% with 95% confidence)"),
        (99_999, 100_000, "99.99900% stopped"),
        (417, 500, "83.4% stopped (417 of 500; 95% interval 79.8% to 86.6%)"),
    ],
)
def test_shares_have_enough_digits(stopped, runs, words):
    curve = KaplanMeier(np.where(np.arange(runs) < stopped, 1.0, np.nan), 0, 2)
    assert Stopping.of(curve).lines()[0].startswith(words)


def test_a_mean_is_given_only_if_all_stopped():
    times = np.arange(1.0, 101)
    assert "mean stop time: 50.5 " in Stopping.of(KaplanMeier(times, 0, 100)).lines()[1]
    _, mean, levels = Stopping.of(KaplanMeier(np.where(times > 60, np.nan, times), 0, 60)).lines()
    assert "unknown, since 40 had not stopped by t = 60; a lower bound is 42.3 " in mean
    assert "median 50 (40 to over 60), 75% not reached" in levels
