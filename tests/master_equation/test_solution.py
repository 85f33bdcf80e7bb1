"""The master equation against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hybridcli.master_equation import solve
from hybridcli.master_equation.arrays import in_states
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import apply, variable
from hybridcli.model.network import Check
from hybridcli.model.operations import OPERATIONS
from hybridcli.protocols.timers import with_timers
from validation.networks import network

X, Y, Z = map(variable, range(3))
BIRTH_AND_DEATH = network("-> X: 50", "X -> : X")


def distance(solution, quantity, exact, point=-1):
    """In the 1-norm, with what the exact law has outside the projection."""
    values, probabilities = solution.law(quantity, point)
    return np.abs(probabilities - exact.pmf(values)).sum() + 1 - exact.pmf(values).sum()


def assert_law(solution, quantity, exact, point=-1):
    claimed = solution.lost[point] + solution.integration_error[point]
    assert distance(solution, quantity, exact, point) <= claimed + 1e-9 < 1.1e-6


def test_birth_and_death_is_poisson_at_every_time():
    times = (0, 1e-3, 0.5, 3, 30_000)
    solution = solve(BIRTH_AND_DEATH, times)
    for point, time in enumerate(times):
        assert_law(solution, X, stats.poisson(-50 * np.expm1(-time)), point)


def test_a_law_that_travels_far():
    assert_law(solve(network("-> X: 500"), [1]), X, stats.poisson(500))


def test_decay_is_binomial():
    assert_law(solve(network("X -> : X", X=300), [1]), X, stats.binom(300, np.exp(-1)))


def test_two_species_in_a_chain_are_independent():
    solution = solve(network("-> X: 20", "X -> Y: 2 * X", "Y -> : Y"), [40])
    assert_law(solution, X + Y, stats.poisson(30))
    assert solution.mean(X * Y) == pytest.approx([200], rel=1e-5)


def test_rates_of_1e8_beside_1_for_30_000_lifetimes():
    flicker = ("X -> Y: 1e8 * X", "Y -> X: 3e8 * Y")
    solution = solve(network(*flicker, "-> Z: 10.1 * Y", "Z -> : Z", X=4, Y=0), [1, 30_000])
    has_long_doubles = np.finfo(np.longdouble).eps < np.finfo(float).eps
    assert solution.integration_error[-1] < (1e-5 if has_long_doubles else 1e-2)
    for point, mean in enumerate([10.1 * (1 - np.exp(-1)), 10.1]):
        limit = solution.lost[point] + solution.integration_error[point] + 1e-7  # for the flicker
        assert distance(solution, Y, stats.binom(4, 0.25), point) < limit
        assert distance(solution, Z, stats.poisson(mean), point) < limit


@pytest.mark.parametrize("tolerance", [0.3, 1e-2, 1e-5])
def test_the_lost_mass_bounds_the_error(tolerance):
    solution = solve(BIRTH_AND_DEATH, [10], tolerance)
    values, probabilities = solution.law(X)
    exact = stats.poisson(-50 * np.expm1(-10))
    slack = solution.integration_error[0] + 1e-10
    assert slack < solution.lost[0] <= tolerance
    assert (probabilities <= exact.pmf(values) + slack).all()
    assert distance(solution, X, exact) == pytest.approx(solution.lost[0], abs=2 * slack)


@pytest.mark.parametrize("prepare", [with_timers, lambda model: model])
@pytest.mark.parametrize("firings", [1, 30])
def test_a_first_passage_has_the_gamma_law(prepare, firings):
    model = replace(network("-> X: 3"), stop=apply("le", firings, X))
    times = np.linspace(0, 15, 31)
    solution = solve(prepare(model), times)
    assert solution.stopped == pytest.approx(stats.gamma(firings, scale=1 / 3).cdf(times), abs=1e-8)


def test_a_stop_keeps_the_state_of_its_firing():
    model = network("X -> Y: 1e8 * X", "Y -> X: 1e8 * Y", "-> Z: 100 * Y", X=1, Y=0)
    solution = solve(replace(model, stop=apply("le", 25, Z)), [0.5])
    values, probabilities = solution.law_at_stop(Y)
    assert values.tolist() == [1]
    assert probabilities == pytest.approx([stats.poisson(25).sf(24)], rel=1e-5)


def test_a_stop_that_holds_at_the_start():
    solution = solve(replace(BIRTH_AND_DEATH, stop=apply("le", X, 0)), [0, 1])
    assert solution.stopped == pytest.approx([1, 1])


@pytest.mark.parametrize("times", [[0], [0, 1]])
def test_nothing_happens_without_reactions(times):
    assert solve(network(*["X -> : 0"], X=3), times).mean(X) == pytest.approx([3] * len(times))
    still = replace(BIRTH_AND_DEATH, channels=())
    assert solve(still, times).probabilities == pytest.approx(np.ones((len(times), 1)))


@pytest.mark.parametrize(
    ("reaction", "start", "end"),
    [
        ("2 X -> : 1", 5, 1),
        ("X + Y -> Y: 1", 5, 5),
        ("-> X: 3.5 - X", 0, 4),
        ("X -> : X / X", 2, 0),
    ],
)
def test_guards_and_laws_cut_at_zero(reaction, start, end):
    assert solve(network(reaction, X=start), [100]).mean(X) == pytest.approx([end])


def test_a_stoichiometry_that_reads_the_state():
    model = network("-> X: 1", X=1)
    doubling = replace(model, channels=(replace(model.channels[0], changes=((0, X),)),))
    assert_law(solve(doubling, [1]), apply("round", apply("log", X) / np.log(2)), stats.poisson(1))


def test_a_check_warns_only_where_runs_go():
    checks = Check(apply("lt", X, 50), "often"), Check(apply("lt", X, 150), "never")
    assert solve(replace(BIRTH_AND_DEATH, checks=checks), [5]).warnings == ("often",)


@pytest.mark.parametrize("op", OPERATIONS)
def test_an_operation_means_on_arrays_what_it_means_on_numbers(op):
    edges = [-2.5, -1, 0, 1, 3, np.inf, np.nan]
    states = np.array(np.meshgrid(edges, edges, edges)).reshape(3, -1).T
    binary = ("sub", "div", "pow", "rem", "lt", "le", "eq")
    ternary = ("add", "mul", "min", "max", "and", "or", "xor", "if")
    formula = apply(op, *(X, Y, Z)[: 1 + (op in binary) + 2 * (op in ternary)])
    expected = [evaluate([formula], variables=state) for state in states.tolist()]
    np.testing.assert_allclose(in_states([formula], BIRTH_AND_DEATH, states), expected, rtol=1e-14)
