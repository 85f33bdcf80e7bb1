"""The likelihood from the master equation on harder cases, against closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, special, stats

from hybridcli.fitting import master_equation as module
from hybridcli.fitting.master_equation import MasterEquation
from hybridcli.master_equation.limits import TooLargeError
from tests.fitting.exact_cases import GENE, mean, problem
from tests.fitting.test_master_equation import CANDIDATES, COUNTS, SNAPSHOTS, TIMES, assert_poisson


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


def test_a_start_in_the_steady_state_of_a_stiff_network():
    posed = problem(SNAPSHOTS, t_start=-1e6)
    assert_poisson(posed, lambda k, g: k / g, [[10, 0.5], [900, 60]])


def test_a_brief_pulse_at_an_estimated_time():
    pulse = "; piecewise(1e5, s < time && time < s + 1e-4, 0) + k\n"
    posed = problem(SNAPSHOTS, GENE.replace("; k\n", pulse), {"s": "0.1:10"})

    def means(s):
        return mean(TIMES) + (s < TIMES) * 10 * np.exp(-0.5 * (TIMES - s - 5e-5))

    assert_poisson(posed, means, [[0.3], [2], [7]])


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


def test_an_outlier_far_beyond_the_bulk_has_its_exact_density():
    posed = problem({"time": [6, 6], "y": [19, 150]}, observe={"y": "normal(X, 1)"})
    x = np.arange(400)[:, None]
    logs = stats.poisson.logpmf(x, mean(6)) + stats.norm.logpdf([19, 150], x)
    found = MasterEquation(posed).log_likelihood(CANDIDATES[:1])
    assert found == pytest.approx([special.logsumexp(logs, axis=0).sum()], abs=0.02)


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
    drawn = likelihood.replicate(CANDIDATES[3], np.random.default_rng(5)).reshape(2, -1)
    means = mean([1, 6], *CANDIDATES[3])
    assert (np.abs(drawn.mean(axis=1) - means) < 4 * np.sqrt(means / 4000)).all()


def test_a_large_network_is_refused_unless_the_readings_do_not_depend_on_it():
    chain = "\n".join(f"S{i} -> S{i + 1}; S{i} * X\n S{i} = 50" for i in range(6))
    model = f"{GENE}\n{chain}\n S6 = 0"
    assert_poisson(problem(SNAPSHOTS, model), lambda k, g: mean(TIMES, k, g), CANDIDATES[:1])
    with pytest.raises(TooLargeError):
        MasterEquation(problem(SNAPSHOTS, model, observe={"X": "S6"}))


def test_time_courses_through_a_rate_that_moves_and_an_event():
    """Between two counts, the survivors are binomial and the new molecules Poisson."""
    random, times = np.random.default_rng(6), np.arange(1.0, 7)

    def transition(k, g):
        def made(start, end):
            return integrate.quad(
                lambda t: k * (1 + np.sin(t)) * np.exp(g * (t - end)), start, end
            )[0]

        means = np.array([made(t - 1, t) for t in times])
        means[2] = made(2, 2.5) * np.exp(-g / 2) / 2 + made(2.5, 3)
        return np.exp(-g) / (1 + (times == 3)), means

    counts = np.zeros((7, 10), int)
    for j, (share, new) in enumerate(zip(*transition(10, 0.5), strict=True)):
        counts[j + 1] = random.binomial(counts[j], share) + random.poisson(new, 10)
    data = {"cell": np.tile(np.arange(10), 6), "time": times.repeat(10), "X": counts[1:].ravel()}
    model = GENE.replace("; k\n", "; k * (1 + sin(time))\n")
    posed = problem(data, model, event=["time >= 2.5: X = binomial(X, 0.5)"])
    candidates, expected = np.array([[10, 0.5], [14, 0.8]]), []
    for each in candidates:
        (shares, means), kept = transition(*each), np.arange(80)[:, None, None]
        chances = stats.binom.pmf(kept, counts[:-1], shares[:, None])
        chances *= stats.poisson.pmf(counts[1:] - kept, means[:, None])
        expected.append(np.log(chances.sum(axis=0)).sum())
    assert MasterEquation(posed).log_likelihood(candidates) == pytest.approx(expected, abs=0.02)


def test_a_constraint_that_cells_can_break_is_reported():
    likelihood = MasterEquation(problem(SNAPSHOTS, GENE + "\n constraint few: X < 60"))
    assert not likelihood.notices(CANDIDATES[0])
    assert "can be violated" in likelihood.notices(CANDIDATES[3])[0]
