"""The likelihood from the master equation, against closed forms and dense matrices.

A wrong rate of 1% moves these log-likelihoods by 0.05 or more.
"""

import numpy as np
import pytest
from scipy import linalg, stats

from hybridcli.errors import InputError
from hybridcli.fitting import filtering
from hybridcli.fitting.master_equation import MasterEquation
from tests.fitting.exact_cases import GENE, RANGES, mean, problem

TIMES = np.repeat([1.0, 2.5, 6.0], 20)
COUNTS = np.random.default_rng(1).poisson(mean(TIMES))
SNAPSHOTS = {"time": TIMES, "X": COUNTS}
# Near the data, far below, far above, and stiff.
CANDIDATES = np.array([[10, 0.5], [12, 0.4], [0.5, 2], [60, 0.1], [1000, 60]])


def assert_poisson(posed, means, candidates=CANDIDATES, counts=COUNTS, error=2e-3):
    expected = [stats.poisson.logpmf(counts, means(*each)).sum() for each in candidates]
    found = MasterEquation(posed).log_likelihood(np.array(candidates, float))
    assert found == pytest.approx(expected, abs=error, rel=1e-5)


def test_snapshots_near_and_far_from_the_data():
    assert_poisson(problem(SNAPSHOTS), lambda k, g: mean(TIMES, k, g))


def test_conditions_of_which_one_switches_a_reaction_off():
    doses = np.tile([0, 1, 3], 20)
    counts = COUNTS * (doses > 0)
    data = {"time": TIMES + (doses == 3), "dose": doses, "X": counts}
    posed = problem(data, GENE.replace("; k\n", "; k * dose\n"), set={})
    assert_poisson(posed, lambda k, g: mean(data["time"], k * doses, g), CANDIDATES[:3], counts)


def test_two_readings_with_gaps_and_estimated_constants():
    random = np.random.default_rng(2)
    spots, light = random.binomial(COUNTS, 0.6) * 1.0, random.normal(3 * COUNTS, 4)
    spots[::3], light[1::3] = np.nan, np.nan
    observe = {"spots": "binomial(X, p)", "light": "normal(3 * X, s)"}
    estimate = {"k": "1:100", "p": "0.1:1", "s": "1:10"}
    posed = problem({"time": TIMES, "spots": spots, "light": light}, GENE, estimate, observe)
    x, candidates, expected = np.arange(200)[:, None], [[10, 0.6, 4], [13, 0.4, 2]], []
    for k, p, s in candidates:
        densities = stats.binom.pmf(spots, x, p), stats.norm.pdf(light, 3 * x, s)
        joint = np.nan_to_num(densities, nan=1).prod(axis=0) * stats.poisson.pmf(x, mean(TIMES, k))
        expected.append(np.log(joint.sum(axis=0)).sum())
    found = MasterEquation(posed).log_likelihood(np.array(candidates))
    assert found == pytest.approx(expected, abs=1e-3)


def test_a_drawn_start_with_an_estimated_mean():
    posed = problem(SNAPSHOTS, estimate={"m": "1:100"}, set={"X": "poisson(m)"})
    assert_poisson(posed, lambda m: mean(TIMES) + m * np.exp(-0.5 * TIMES), [[2], [30]])


def test_a_rate_that_moves():
    posed = problem(SNAPSHOTS, GENE.replace("; k\n", "; k * (1 + sin(time))\n"))

    def means(k, g):
        swing = g * np.sin(TIMES) - np.cos(TIMES) + np.exp(-g * TIMES)
        return mean(TIMES, k, g) + k * swing / (g**2 + 1)

    assert_poisson(posed, means, CANDIDATES[[0, 1, 4]], error=0.02)


def test_events_at_an_estimated_time_that_thin_the_count_and_set_an_estimated_rate():
    estimate, event = (
        {"s": "0.1:10", "later": "1:100"},
        "time >= s: X = binomial(X, 0.3), k = later",
    )
    posed = problem(SNAPSHOTS, estimate=estimate, event=[event])

    def means(s, later):
        after = 0.3 * mean(s) * np.exp(-0.5 * (TIMES - s)) + mean(TIMES - s, later)
        return np.where(s <= TIMES, after, mean(TIMES))

    assert_poisson(posed, means, [[0.3, 12], [2.5, 8], [7, 1]])


@pytest.mark.parametrize("entries", [0, filtering._MOST_ENTRIES], ids=["directly", "by matrices"])
def test_time_courses_against_dense_matrices(monkeypatch, entries):
    monkeypatch.setattr(filtering, "_MOST_ENTRIES", entries)
    random, x = np.random.default_rng(4), np.arange(120)
    cells = np.repeat(np.arange(40), random.integers(1, 12, 40))
    times = np.concatenate([np.cumsum(random.choice([0.5, 1], n)) for n in np.bincount(cells)])
    doses, signal = 1 + cells % 2, random.normal(mean(times), 4)
    data = {"cell": cells, "time": times, "dose": doses, "signal": signal}
    model = GENE.replace("; k\n", "; k * dose\n")
    posed = problem(data, model, RANGES, {"signal": "normal(X, 3)"}, t_start=-0.5)
    candidates, expected = np.array([[8, 0.6], [150, 12]]), []
    for k, g in candidates:
        halves, total = {}, 0.0
        for dose in (1, 2):
            moves = np.diag(np.full(119, k * dose), 1) + np.diag(g * x[1:], -1)
            halves[dose] = linalg.expm(0.5 * (moves - np.diag(moves.sum(axis=1))))
        for cell in range(40):
            law, now = np.eye(120)[0], -0.5
            for row in np.flatnonzero(cells == cell):
                for _ in range(round(2 * (times[row] - now))):
                    law = law @ halves[doses[row]]
                law, now = law * stats.norm.pdf(signal[row], x, 3), times[row]
            total += np.log(law.sum())
        expected.append(total)
    assert MasterEquation(posed).log_likelihood(candidates) == pytest.approx(expected, abs=0.01)


def test_impossible_data():
    posed = problem({"time": [0, 1], "X": [3, 3]})
    assert MasterEquation(posed).log_likelihood(CANDIDATES[:2]).tolist() == [-np.inf] * 2


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"delay": {"make": "2"}}, "the delay"),
        ({"event": ["X > 5: X = 0"]}, "whose time is random"),
        ({"set": {"s": "lognormal(0, 1)"}}, "continuous"),
    ],
)
def test_what_it_cannot_follow_is_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        MasterEquation(problem(SNAPSHOTS, GENE.replace("; k\n", "; k * s\n"), **settings))
