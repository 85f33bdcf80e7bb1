import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from hybridcli.jit import Int, Real, maths, span
from hybridcli.jit.distributions import sample
from hybridcli.jit.random import room_for_normals
from tests.jit.running import drawn, mapped, repeated
from validation import streams

LEVEL = 1e-4  # of each test's false alarm
MANY = 1_000_000
INF = math.inf


def assert_follows(values, law):
    """In the bulk by KS, and in each tail by the number of draws beyond a far quantile."""
    assert stats.kstest(values, law.cdf).pvalue > LEVEL
    for tail in (1e-2, 1e-3, 1e-4, 1e-5):
        for beyond in (values < law.ppf(tail), values > law.isf(tail)):
            assert stats.binomtest(int(beyond.sum()), len(values), tail).pvalue > LEVEL


def test_the_generator_is_sfc64():
    ours = repeated(lambda stream: stream.bits(), 100, seed=2**63 + 5, kind=Int).view(np.uint64)
    for run in range(4):
        assert (ours[:, run] == streams.bits(2**63 + 5, run, 100)).all()


def test_uniform_numbers():
    values = repeated(lambda stream: stream.uniform(), MANY // 2)
    assert_follows(values.ravel(), stats.uniform)
    neighbours = np.column_stack([values[1:], values[:-1]])  # other runs, and the draw before
    correlations = np.corrcoef(neighbours.T)[np.triu_indices(8, 1)]
    assert np.abs(correlations).max() < 4.5 / math.sqrt(len(values))


def test_first_draws_of_consecutive_runs_are_unrelated():
    first = np.array([streams.uniforms(1, run, 1)[0] for run in range(4000)])
    assert stats.kstest(first, "uniform").pvalue > LEVEL
    assert stats.pearsonr(first[1:], first[:-1]).pvalue > LEVEL


def test_the_two_numbers_of_one_word_are_uniform_and_independent():
    def fill(stream, array):
        for i in span(MANY // 2):
            array[i], array[i + MANY // 2] = stream.uniform_pair()

    first, second = drawn(fill, MANY).reshape(2, -1)
    assert_follows(first, stats.uniform)
    assert_follows(second, stats.uniform)
    for side in (1, 1 / 16):  # of a corner, where both are small
        cells = np.histogram2d(first, second, 20, [(0, side)] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > LEVEL


def test_exponential_numbers():
    assert_follows(repeated(lambda stream: stream.exponential(), MANY).ravel(), stats.expon)


def test_normal_numbers():
    values = drawn(lambda stream, array: stream.fill_normal(array, MANY), room_for_normals(MANY))
    assert_follows(values[:MANY].ravel(), stats.norm)
    cosines, sines = values[:MANY].reshape(2, -1)
    assert stats.pearsonr(cosines**2, sines**2).pvalue > LEVEL


def test_log_is_right_to_the_last_digits():
    rng = np.random.default_rng(1)
    x = np.concatenate(
        [rng.random(4000), 10 ** rng.uniform(-300, 300, 4000), 1 - 2.0 ** -np.arange(2, 54)]
    )
    assert mapped(maths.log, x) == pytest.approx(np.log(x), rel=1e-15, abs=0)


def test_points_on_the_circle():
    u = np.linspace(0, 1, 4000)
    exact = np.cos(2 * np.pi * (u - 0.5)), np.sin(2 * np.pi * (u - 0.5))
    assert mapped(maths.point_on_circle, u, outputs=2) == pytest.approx(np.array(exact), abs=2e-14)


def draws(name, *parameters, low=-math.inf, high=math.inf, size=20_000):
    def draw(stream):
        return sample(stream, name, *map(Real.of, (low, high, *parameters)))

    return repeated(draw, size, lanes=1).ravel()


def within(intervals, name, *parameters, size=20_000):
    """Draws for each pair of bounds, from one kernel."""

    def fill(stream, array):
        for j, bounds in enumerate(intervals):
            for i in span(size):
                array[i + j * size] = sample(stream, name, *map(Real.of, (*bounds, *parameters)))

    return drawn(fill, size * len(intervals), lanes=1).reshape(-1, size)


@pytest.mark.parametrize(
    ("name", "parameters", "law"),
    [
        ("cauchy", (1, 2), stats.cauchy(1, 2)),
        ("chisquare", (3,), stats.chi2(3)),
        ("exponential", (4,), stats.expon(scale=1 / 4)),
        ("gamma", (0.3, 2), stats.gamma(0.3, scale=2)),
        ("gamma", (70, 2), stats.gamma(70, scale=2)),
        ("laplace", (1, 2), stats.laplace(1, 2)),
        ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=math.e)),
        ("normal", (1, 2), stats.norm(1, 2)),
        ("rayleigh", (2,), stats.rayleigh(scale=2)),
        ("uniform", (1, 3), stats.uniform(1, 2)),
    ],
)
def test_continuous_distributions(name, parameters, law):
    assert_follows(draws(name, *parameters), law)


@pytest.mark.parametrize(
    ("name", "parameters", "law"),
    [
        ("bernoulli", (0.3,), stats.bernoulli(0.3)),
        ("binomial", (7, 0.3), stats.binom(7, 0.3)),
        ("binomial", (10**9, 0.01), stats.binom(10**9, 0.01)),
        ("poisson", (2.5,), stats.poisson(2.5)),
        ("poisson", (20,), stats.poisson(20)),
        ("poisson", (1e7,), stats.poisson(1e7)),
    ],
)
def test_discrete_distributions(name, parameters, law):
    values = draws(name, *parameters)
    spread = law.cdf(values - 1) + np.random.default_rng(1).random(len(values)) * law.pmf(values)
    assert_follows(spread, stats.uniform)


def test_truncation():
    assert_follows(draws("normal", 0, 1, low=0.5, high=2), stats.truncnorm(0.5, 2))


# About 1, with the scale 2. Older versions of SciPy round its far tails to zero.
CAUCHY = SimpleNamespace(
    logsf=lambda x: np.log(np.arctan2(2, x - 1) / np.pi),
    logcdf=lambda x: np.log(np.arctan2(2, 1 - x) / np.pi),
)


@pytest.mark.parametrize(
    ("name", "parameters", "law", "intervals"),
    [
        ("normal", (1, 2), stats.norm(1, 2), [(13, 21), (-INF, -200), (0.99, 1.02), (3, INF)]),
        ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=math.e), [(1e4, INF), (-1, 1e-3)]),
        ("laplace", (1, 2), stats.laplace(1, 2), [(100, 103), (-INF, -900), (0.99, 1.02)]),
        ("cauchy", (1, 2), CAUCHY, [(1e20, INF), (-1e10, -1e9), (0.99, 1.02)]),
        ("exponential", (4,), stats.expon(scale=1 / 4), [(300, INF), (0, 1e-12)]),
        ("gamma", (0.3, 2), stats.gamma(0.3, scale=2), [(90, INF), (0, 1e-40)]),
        ("gamma", (70, 2), stats.gamma(70, scale=2), [(500, 505), (-INF, 10)]),
        ("chisquare", (3,), stats.chi2(3), [(200, INF), (1e-9, 1e-8)]),
        ("rayleigh", (2,), stats.rayleigh(scale=2), [(40, INF), (-1, 1e-6)]),
        ("uniform", (1, 3), stats.uniform(1, 2), [(3 - 1e-9, 7), (-INF, 1 + 1e-9)]),
    ],
)
def test_continuous_far_tails(name, parameters, law, intervals):
    for (low, high), values in zip(intervals, within(intervals, name, *parameters), strict=True):
        assert ((low <= values) & (values <= high)).all()
        log_tail, near, far = (law.logsf, low, high) if low > 1 else (law.logcdf, high, low)
        with np.errstate(divide="ignore"):  # an infinite end has no tail
            whole = np.expm1(log_tail(far) - log_tail(near))
        assert_follows(np.expm1(log_tail(values) - log_tail(near)) / whole, stats.uniform)


@pytest.mark.parametrize(
    ("name", "parameters", "law", "intervals"),
    [
        ("poisson", (100,), stats.poisson(100), [(199.5, 400), (-3, 20), (125, 128.5)]),
        ("poisson", (1e7,), stats.poisson(1e7), [(1.01e7, 1.02e7), (0.98e7, 0.99e7)]),
        ("binomial", (1000, 0.3), stats.binom(1000, 0.3), [(500, 2000), (0, 100), (345, 348)]),
        ("binomial", (10**9, 0.01), stats.binom(10**9, 0.01), [(1.01e7, 1.02e7)]),
    ],
)
def test_discrete_far_tails(name, parameters, law, intervals):
    for (low, high), values in zip(intervals, within(intervals, name, *parameters), strict=True):
        support = np.arange(math.ceil(low), math.floor(high) + 1)
        assert np.isin(values, support).all()
        chances, places = special.softmax(law.logpmf(support)), support.searchsorted(values)
        jitter = np.random.default_rng(1).random(len(values))
        assert_follows(chances.cumsum()[places] - jitter * chances[places], stats.uniform)


def test_bounds_that_leave_one_value():
    rare, impossible = within([(0.5, 2), (0.2, 0.8)], "bernoulli", 1e-30, size=5)
    assert (rare == 1).all() and np.isnan(impossible).all()


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("normal", (0, 0)), ("gamma", (2, 1)), ("poisson", (3,)), ("uniform", (0, 1))],
)
def test_bounds_with_no_weight_between_them_give_no_number(name, parameters):
    assert np.isnan(draws(name, *parameters, low=-5, high=-1, size=5)).all()


def test_impossible_parameters_give_no_number():
    assert np.isnan(draws("normal", 0, -1, size=5)).all()
