"""The parts of `rare` that need no runs."""

import numpy as np
import pytest

from hybridcli.rare_events import hazard
from hybridcli.rare_events.cells import Cells
from hybridcli.rare_events.markov_model import Importance
from hybridcli.rare_events.repeats import Repeats, carrying, weighted_mean
from hybridcli.rare_events.resampling import by_importance, towards_extremes


def test_stopping_on_the_precision_does_not_bias_the_mean():
    """Stopping a plain mean of the same values does, by over four of these standard errors."""
    precision, designed, plain = 0.1, [], []
    for values in np.random.default_rng(1).lognormal(-0.32, 0.8, (1500, 3000, 1)):
        repeats = Repeats(precision, values[-16:])
        for row in values:
            repeats.add(row)
            if repeats.is_enough:
                break
        designed.append(repeats.mean_of(repeats.rows[:, 0]))
        counts = np.arange(1, len(values) + 1)
        means, squares = values.cumsum() / counts, (values**2).cumsum() / counts
        is_precise = squares - means**2 <= (precision * means) ** 2 * (counts - 1)
        plain.append(means[(is_precise & (counts >= 48)).argmax()])
    value, error, low, high = np.transpose(designed)
    assert (error <= precision * value).all()
    assert abs(value.mean() - 1) < 4 * value.std() / len(value) ** 0.5 < 1 - np.mean(plain)
    assert ((low < 1) & (high > 1)).mean() > 0.95 - 4 * (0.95 * 0.05 / len(value)) ** 0.5


def test_a_few_large_repeats_carry_an_estimate():
    assert carrying(np.r_[np.full(3, 1e-200), np.full(100, 1e-210)]) == pytest.approx(3)


@pytest.mark.parametrize("explores", [False, True])
def test_resampling_keeps_each_weight_on_average(explores):
    random = np.random.default_rng(1)
    points, weights = random.normal(size=(30, 2)), random.lognormal(0, 1, 30)
    repeats, cells = np.arange(30) % 2, Cells.bands(points[:, 0], 4)
    table = np.array([[1.0, 3, 9, 27]])
    importance = Importance(cells, np.ones(1), table, table, np.arange(4)[None], np.ones(1))
    kept = []
    for _ in range(2000):
        if explores:
            parents, new = towards_extremes(points, weights, 20, random)
        else:
            parents, new = by_importance(importance, 0.5, points, weights, repeats, 10, random)
            assert np.bincount(repeats[parents], new) == pytest.approx(
                np.bincount(repeats, weights)
            )
        kept.append(np.bincount(parents, new, 30))
    errors = np.std(kept, axis=0) / len(kept) ** 0.5
    assert (abs(np.mean(kept, axis=0) - weights) <= 4 * errors + 1e-12).all()


@pytest.mark.parametrize(
    ("rate", "lag", "is_steady"), [(1e-9, 0.02, True), (1.0, 0.02, True), (1e-9, 0.5, False)]
)
def test_a_rate_is_given_only_once_the_hazard_is_steady(rate, lag, is_steady):
    times = np.linspace(0, 1, hazard.INTERVALS + 1)
    gains = np.diff(-np.expm1(-rate * (times + lag * np.expm1(-times / lag))), prepend=0)
    arrived = (gains * np.random.default_rng(1).exponential(size=(100, len(times)))).cumsum(axis=1)

    def mean(values):
        return weighted_mean(values, np.ones(100))

    found = hazard.steady_rate(arrived, 1.0, mean)
    assert bool(found) == is_steady
    if is_steady:
        wait = hazard.waiting_time(arrived, 1.0, mean)
        assert abs(found.value - rate) < 4 * found.standard_error
        assert abs(wait.value - (lag + 1 / rate)) < 4 * wait.standard_error < 0.2 / rate
