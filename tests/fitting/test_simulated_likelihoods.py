"""Estimates from a handful of runs, where any bias is largest, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from hybridcli.errors import InputError
from hybridcli.fitting.particle_filter import ParticleFilter, systematic_resampling
from hybridcli.fitting.simulated_likelihood import Effort
from hybridcli.fitting.simulated_snapshots import SimulatedSnapshots
from tests.fitting.exact_cases import GENE, mean, problem

K, G, COUNTS = 1.0, 0.5, np.arange(30)
DOSED = GENE.replace("; k\n", "; k * dose\n")
NOISY = {"y": "normal(X, 1)"}


def assert_unbiased(likelihood, effort, exact, replicates=1500):
    """The bound on the standard error lets a bias of a quarter show."""
    estimates, _ = likelihood.estimate(np.tile([K, G], (replicates, 1)), 1, effort)
    ratios = np.exp(estimates["log_likelihood"]) / exact
    error = ratios.std() / np.sqrt(replicates)
    assert error < 0.05
    assert ratios.mean() == pytest.approx(1, abs=4 * error)


def chances(time, dose=1):
    return stats.poisson.pmf(COUNTS, mean(time, K * dose, G))


def transitions(gap, dose=1):
    left = stats.binom.pmf(COUNTS, COUNTS[:, None], np.exp(-G * gap))
    return left @ stats.poisson.pmf(COUNTS - COUNTS[:, None], mean(gap, K * dose, G))


def test_equal_counts_that_share_an_ensemble_are_unbiased_but_its_histogram_is_not():
    data = {"time": [1, 1, 1, 1.2, 1.2], "X": [0, 0, 0, 0, 1]}
    likelihood = SimulatedSnapshots(problem(data))
    exact = chances(1)[0] ** 3 * chances(1.2)[:2].prod()
    assert_unbiased(likelihood, Effort(10), exact)
    with pytest.raises(AssertionError):
        assert_unbiased(likelihood, Effort(10, is_lenient=True), exact, 400)


def test_noisy_snapshots_with_doses_and_a_missing_reading_are_unbiased():
    data = {
        "time": [1, 1, 1, 2, 1],
        "dose": [1, 1, 1, 1, 2],
        "y": [2.1, 1.9, np.nan, 2.5, 0.7],
        "z": [1, 1, 1, np.nan, 0],
    }
    exact = 1.0
    for time, dose, y, z in zip(*data.values(), strict=True):
        each = stats.norm.pdf(y, COUNTS), stats.binom.pmf(z, COUNTS, 0.6)
        exact *= chances(time, dose) @ np.nan_to_num(each, nan=1).prod(axis=0)
    posed = problem(data, DOSED, observe=NOISY | {"z": "binomial(X, 0.6)"})
    assert_unbiased(SimulatedSnapshots(posed), Effort(12), exact)


def test_the_filter_is_unbiased_for_cells_with_times_and_doses_of_their_own():
    cells = [(1, [0, 1, 2], [0.3, 1.5, 2.2]), (2, [0, 1, 2], [0, 1, 3]), (1, [0.5, 3], [1, 0.4])]
    rows, exact = [], 1.0
    for cell, (dose, times, readings) in enumerate(cells):
        law = np.eye(len(COUNTS))[0]
        for gap, y in zip(np.diff(times, prepend=0), readings, strict=True):
            law = law @ transitions(gap, dose) * stats.norm.pdf(y, COUNTS)
        exact *= law.sum()
        rows += [(cell, dose, *each) for each in zip(times, readings, strict=True)]
    data = dict(zip(("cell", "dose", "time", "y"), np.transpose(rows), strict=True))
    assert_unbiased(ParticleFilter(problem(data, DOSED, observe=NOISY)), Effort(3), exact, 40_000)


def test_the_filter_is_unbiased_when_all_particles_often_miss_an_exact_count():
    likelihood = ParticleFilter(problem({"cell": [1, 1, 1], "time": [1, 2, 3], "X": [1, 3, 2]}))
    steps = transitions(1)
    assert_unbiased(likelihood, Effort(4), steps[0, 1] * steps[1, 3] * steps[3, 2], 40_000)


@pytest.mark.parametrize("kind", [SimulatedSnapshots, ParticleFilter])
def test_runs_that_explode_count_as_cells_that_did_not_give_the_readings(kind):
    model = GENE + "\n grow: X -> 2 X; 50 * Bad * X\n species Bad = 0\n leak: -> X; 50 * Bad"
    settings = {"set": {"Bad": "bernoulli(0.2)"}, "method": "ssa"}
    likelihood = kind(problem({"time": [1, 2], "X": [1, 1]}, model, **settings))
    assert_unbiased(likelihood, Effort(8, 100), 0.8**2 * chances(1)[1] * chances(2)[1], 700)
    estimates, notices = likelihood.estimate(np.array([[1e9, G], [K, G]]), 1, Effort(64, 1000))
    assert (estimates["log_likelihood"] > -np.inf).tolist() == [False, True]
    assert estimates["is_cut"][0] and 0 < estimates["work"][1] < 20 and not notices


@pytest.mark.parametrize("kind", [SimulatedSnapshots, ParticleFilter])
def test_a_lenient_estimate_points_the_way_where_no_run_gives_the_reading(kind):
    likelihood = kind(problem({"time": [1, 1, 1], "X": [0, 400, 1]}))
    candidates = np.array([[K, G], [2 * K, G]])
    estimates, _ = likelihood.estimate(candidates, 1, Effort(64))
    assert estimates["log_likelihood"].tolist() == [-np.inf] * 2
    assert estimates["row"].tolist() == [1, 1]
    likelihood = kind(problem({"time": [1], "X": [400]}))
    candidates = np.array([[1, G], [30, G], [200, G], [500, G]])
    estimates, _ = likelihood.estimate(candidates, 1, Effort(64, is_lenient=True))
    assert (np.diff(estimates["log_likelihood"]) > 0).all()


def test_resampling_copies_each_index_as_often_as_its_weight_to_within_one():
    weights = np.tile([0, 0.25, 0, 3.5, 1.25, 0], (4000, 1))
    chosen = systematic_resampling(weights, np.random.default_rng(1), 10)
    copies = (chosen[..., None] == np.arange(6)).sum(axis=1)
    assert (np.abs(copies - 2 * weights) < 1).all()
    assert copies.mean(axis=0) == pytest.approx(2 * weights[0], abs=4 * 0.5 / np.sqrt(4000))


def test_time_courses_are_not_taken_for_snapshots():
    with pytest.raises(InputError, match="use --likelihood particle-filter"):
        SimulatedSnapshots(problem({"cell": [1, 1], "time": [1, 2], "X": [1, 1]}))
