"""--burst, and the geometric draw."""

import numpy as np
import pytest
from scipy import stats

import hybridcli
from hybridcli.errors import SimulationError
from hybridcli.model.burst_laws import law_of
from hybridcli.model.expression import apply, draw
from tests.protocols.models import assert_moments, birth_death, model, simulate
from tests.sbml import writing as w
from validation import gate

RUNS = 4000


@pytest.mark.parametrize(
    ("formula", "low", "high"), [("3", 0, 200), ("3, 1.5, 6", 2, 6), ("3, 90, 200", 90, 200)]
)
def test_a_geometric_draw_counts_from_zero(formula, low, high):
    results = simulate(
        birth_death(), runs=20_000, times=[1e-9], method="ssa", set=f"X=geometric({formula})"
    )
    counts = np.arange(low, high + 1.0)
    assert not gate.against_law(results.parameters["X"], counts, 0.75**counts, exact=True)


def test_each_burst_is_a_draw_of_its_own():
    loaded = model(w.species("X", 0), w.species("Y", 0), w.reaction("-> X", "1"))
    burst = "R: X=geometric(4), Y=geometric(4) - geometric(4) + 1000"
    results = simulate(loaded, method="ssa", runs=RUNS, times=[2], burst=burst, every_firing=True)
    firings = results.firings()
    x, y = firings.values[np.r_[True, np.diff(firings.run) > 0]].T
    assert_moments(x, 4, 20)
    assert_moments(y, 1000, 40)
    assert abs(np.corrcoef(x, y)[0, 1]) < 4 / np.sqrt(len(x))


def test_a_burst_may_read_the_state_and_take_molecules():
    notices = []
    results = simulate(
        birth_death(100, 0.5, 0), notices, runs=RUNS, times=[2], burst="make: X=-binomial(X, 0.5)"
    )
    mean = 100 * np.exp(-0.5)
    assert_moments(results["X"][:, 0], mean, mean + 9900 * np.exp(-0.75) - mean**2)
    assert any("'make' always jumps" in notice for notice in notices)


def test_a_burst_is_in_molecules_whatever_is_shown():
    loaded = model(w.solute("X", 0), w.reaction("-> X", "2"), size=4)
    settings = {"burst": "R: X=poisson(3)", "molecules_per_unit": 10, "quantity": "concentrations"}
    assert_moments(
        simulate(loaded, runs=RUNS, times=[1], **settings)["X"][:, 0], 1.5, 20 * 12 / 40**2
    )
    assert simulate(loaded, method="ode", times=[1], **settings)["X"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("size", "mean"),
    [
        ("7", 7),
        ("1 + 2*geometric(b)", 21),
        ("geometric(2)^2", 10),
        ("max(poisson(1), 1)", 1 + np.exp(-1)),
        ("poisson(2, 1, inf)", 2 / (1 - np.exp(-2))),
        ("exponential(1)", np.exp(0.5) / (np.e - 1)),
    ],
)
def test_the_rate_equations_take_the_mean(size, mean):
    results = simulate(birth_death(0, 10, 0), method="ode", times=[1], burst=f"make: X={size}")
    assert results["X"] == pytest.approx(10 * mean)


@pytest.mark.parametrize(
    ("size", "law"),
    [
        *(
            (draw("draw_geometric", 0, mean), stats.nbinom(1, 1 / (1 + mean)))
            for mean in (1e-3, 0.3, 10, 3000)
        ),
        *((draw("draw_poisson", 0, mean), stats.poisson(mean)) for mean in (0.01, 2, 1e5)),
        (draw("draw_binomial", 0, 20, 0.9), stats.binom(20, 0.9)),
        (draw("draw_bernoulli", 0, 0.2) + 3, stats.bernoulli(0.2, loc=3)),
    ],
)
def test_four_whole_sizes_have_three_moments_of_a_burst(size, law):
    sizes, chances = law_of(apply("round", size), []).quadrature()
    assert len(sizes) <= 4
    assert (chances > 0).all()
    assert (sizes % 1 == 0).all()
    for power in range(4):
        assert chances @ sizes**power == pytest.approx(law.moment(power), rel=1e-8)


def test_a_diffusing_burst_is_one_reaction_in_the_result():
    results = simulate(birth_death(10**6, 10**5), t_end=1, burst="make: X=geometric(10)")
    assert results.fast_share.shape == (101, 2)
    assert [span.reaction for span in results.timeline(0) if span.fast] == ["make", "lose"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"burst": "X=geometric(3)"}, "a reaction and a colon"),
        ({"burst": "make: geometric(3)"}, "expected an assignment"),
        ({"burst": "make: b=geometric(3)"}, "no species"),
        ({"burst": ["make: X=1", "make: X=2"]}, "two bursts"),
        ({"burst": "make: X=geometric(X)^2", "method": "ode"}, "mean of the burst"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(hybridcli.InputError, match=words):
        simulate(birth_death(), **settings)


@pytest.mark.parametrize("size", ["geometric(-1)", "normal(0, 10)"])
def test_an_impossible_burst_fails_the_run(size):
    with pytest.raises(SimulationError, match="a burst of reaction 'make'"):
        simulate(birth_death(), burst=f"make: X={size}")
