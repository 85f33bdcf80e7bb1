"""The likelihood from the master equation, against closed forms and dense matrices.

A wrong rate of 1% moves these log-likelihoods by 0.05 or more.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import linalg, special, stats

from hybridcli.errors import InputError
from hybridcli.fitting import filtering
from hybridcli.fitting import master_equation as module
from hybridcli.fitting.master_equation import MasterEquation
from hybridcli.master_equation.limits import TooLargeError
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


def test_a_value_depends_on_no_other_candidate_or_thread():
    likelihood = MasterEquation(problem(SNAPSHOTS))
    with ThreadPoolExecutor(2) as pool:
        alone = np.concatenate(list(pool.map(likelihood.log_terms, CANDIDATES[:, None])))
    together = MasterEquation(problem(SNAPSHOTS)).log_terms(CANDIDATES)
    assert (alone == together).all()
    near = likelihood.log_likelihood(CANDIDATES, near=CANDIDATES[3])
    exact = together @ likelihood.weights
    assert near == pytest.approx(exact, abs=0.02)
    near = likelihood.log_likelihood(CANDIDATES, near=CANDIDATES[0])
    assert near[[0, 1, 4]] == pytest.approx(exact[[0, 1, 4]], abs=0.02)
    assert (near[[2, 3]] < exact[0] - 200).all()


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


def test_a_start_in_the_steady_state_of_a_stiff_network():
    posed = problem(SNAPSHOTS, t_start=-1e6)
    assert_poisson(posed, lambda k, g: k / g, [[10, 0.5], [900, 60]])


def test_a_drawn_start_with_an_estimated_mean():
    posed = problem(SNAPSHOTS, estimate={"m": "1:100"}, set={"X": "poisson(m)"})
    assert_poisson(posed, lambda m: mean(TIMES) + m * np.exp(-0.5 * TIMES), [[2], [30]])


def test_a_rate_that_moves():
    posed = problem(SNAPSHOTS, GENE.replace("; k\n", "; k * (1 + sin(time))\n"))

    def means(k, g):
        swing = g * np.sin(TIMES) - np.cos(TIMES) + np.exp(-g * TIMES)
        return mean(TIMES, k, g) + k * swing / (g**2 + 1)

    assert_poisson(posed, means, CANDIDATES[[0, 1, 4]], error=0.02)


def test_a_brief_pulse_at_an_estimated_time():
    pulse = "; piecewise(1e5, s < time && time < s + 1e-4, 0) + k\n"
    posed = problem(SNAPSHOTS, GENE.replace("; k\n", pulse), {"s": "0.1:10"})

    def means(s):
        return mean(TIMES) + (s < TIMES) * 10 * np.exp(-0.5 * (TIMES - s - 5e-5))

    assert_poisson(posed, means, [[0.3], [2], [7]])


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


def test_bursts_of_an_estimated_size():
    estimate = {"k": "0.1:10", "b": "1:50"}
    settings = {"burst": ["make: X=geometric(b)"], "set": {"k": 2, "b": 3}, "t_start": -60}
    posed = problem(SNAPSHOTS, estimate=estimate, **settings)
    candidates = np.array([[2, 3], [0.5, 12]])
    expected = [stats.nbinom.logpmf(COUNTS, k / 0.5, 1 / (1 + b)).sum() for k, b in candidates]
    assert MasterEquation(posed).log_likelihood(candidates) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("start", [0, -1e5], ids=["explicit", "implicit on a wide band"])
def test_two_species_that_are_both_counted(start):
    model = "-> A; k\n A -> B; g * A\n B -> ; B\n A = 0; B = 0; k = 2; g = 0.5"
    a, b = np.random.default_rng(3).poisson([[4], [2]], (2, 30))
    posed = problem({"time": np.full(30, 60), "A": a, "B": b}, model, t_start=start)
    assert_poisson(posed, lambda k, g: [[k / g], [k]], [[2, 0.5], [3, 0.6]], [a, b])


def test_a_stiff_promoter_against_the_law_of_peccoud_and_ycart():
    model = """on: Off -> On; k * Off\n off: On -> Off; g * On\n -> X; 40 * On\n X -> ; X
        Off = 1; On = 0; X = 0; k = 1; g = 2"""
    posed = problem(SNAPSHOTS, model, {"k": "0.1:1e9", "g": "0.1:1e9"}, t_start=-50)
    candidates, expected = np.array([[1, 2], [4e7, 6e7]]), []
    for k, g in candidates:  # Poisson, with a mean that has a beta law
        shares, weights = special.roots_sh_jacobi(40, k + g - 1, k) if k < 9 else ([0.4], [1])
        chances = stats.poisson.pmf(COUNTS[:, None], 40 * np.array(shares))
        expected.append(np.log(np.average(chances, axis=1, weights=weights)).sum())
    assert MasterEquation(posed).log_likelihood(candidates) == pytest.approx(expected, abs=2e-3)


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


def test_an_outlier_far_beyond_the_bulk_has_its_exact_density():
    posed = problem({"time": [6, 6], "y": [19, 150]}, observe={"y": "normal(X, 1)"})
    x = np.arange(400)[:, None]
    logs = stats.poisson.logpmf(x, mean(6)) + stats.norm.logpdf([19, 150], x)
    found = MasterEquation(posed).log_likelihood(CANDIDATES[:1])
    assert found == pytest.approx([special.logsumexp(logs, axis=0).sum()], abs=0.02)


def test_impossible_data():
    posed = problem({"time": [0, 1], "X": [3, 3]})
    assert MasterEquation(posed).log_likelihood(CANDIDATES[:2]).tolist() == [-np.inf] * 2


def test_a_candidate_beyond_its_reach_gets_a_lower_bound_and_a_notice(monkeypatch):
    monkeypatch.setattr(module, "_MOST_LIMIT", 1e6)
    seen = {"X": "binomial(X, 10 / k)"}
    likelihood = MasterEquation(problem(SNAPSHOTS, observe=seen, estimate={"k": "10:1e4"}))
    exact = stats.poisson.logpmf(COUNTS, mean(TIMES)).sum()
    near, far = likelihood.log_likelihood(np.array([[20], [9000]]))
    assert near == pytest.approx(exact, abs=0.02)
    assert far < exact - 1
    assert not likelihood.notices(np.array([20]))
    assert "too low" in likelihood.notices(np.array([[20], [9000]]))[0]


def test_a_rate_that_is_not_finite_matters_only_where_cells_go():
    model = GENE.replace("; k\n", "; k * sqrt(s - X)\n").replace("s = 1", "s = 40")
    likelihood = MasterEquation(problem(SNAPSHOTS, model, {"s": "1:100"}))
    sound, unsound = likelihood.log_likelihood(np.array([[40], [40.5]]))
    assert unsound == -np.inf < sound


def test_a_draw_that_makes_no_sense_for_one_candidate_spares_the_others():
    posed = problem(SNAPSHOTS, estimate={"p": "0.1:2"}, set={"X": "binomial(4, p)"})
    sound, unsound = MasterEquation(posed).log_likelihood(np.array([[0.5], [1.5]]))
    assert unsound == -np.inf < sound


def test_division_halves_a_poisson_count():
    model = GENE.replace("g * X", "g * X * cell") + "\n compartment cell = 1; species X in cell"
    posed = problem({"time": np.full(60, 3), "X": COUNTS}, model, divide="time >= 2")
    assert_poisson(
        posed, lambda k, g: mean(2, k, g) / 2 * np.exp(-g) + mean(1, k, g), CANDIDATES[:2]
    )


def test_replicates_follow_the_law():
    times = np.repeat([1.0, 6.0], 4000)
    likelihood = MasterEquation(problem({"time": times, "X": np.full(8000, 9)}))
    drawn = likelihood.replicate(CANDIDATES[1], np.random.default_rng(5)).reshape(2, -1)
    means = mean([1, 6], *CANDIDATES[1])
    assert (np.abs(drawn.mean(axis=1) - means) < 4 * np.sqrt(means / 4000)).all()


def test_a_large_network_is_refused_unless_the_readings_do_not_depend_on_it():
    chain = "\n".join(f"S{i} -> S{i + 1}; S{i} * X\n S{i} = 50" for i in range(6))
    model = f"{GENE}\n{chain}\n S6 = 0"
    assert_poisson(problem(SNAPSHOTS, model), lambda k, g: mean(TIMES, k, g), CANDIDATES[:1])
    with pytest.raises(TooLargeError):
        MasterEquation(problem(SNAPSHOTS, model, observe={"X": "S6"}))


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
