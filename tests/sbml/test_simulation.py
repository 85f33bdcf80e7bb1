"""From SBML text to results, in each method."""

import math
from itertools import product

import numpy as np
import pytest
from pytest import approx

import hybridcli
from hybridcli.errors import InputError, SimulationError
from tests.sbml import writing as w
from tests.sbml.closed_forms import CASES, made_at
from validation import gate

RUNS = 1000
STOCHASTIC = {"ssa": {"method": "ssa"}, "hybrid": {"partition": "bound"}}
# The other cases meet the hybrid in validation/end_to_end.
QUICK_HYBRIDS = (
    "a brief pulse",
    "a growing compartment dilutes",
    "a rate rule drives a propensity",
    "a rising count triggers at its crossing",
    "an event changes the total of a conservation law",
)


def simulate(text, notices=None, **options):
    hear = (lambda _: None) if notices is None else notices.append
    usual = {"seed": 1, "jobs": 1, "on_notice": hear}
    return hybridcli.simulate(hybridcli.Model.from_text(text), **usual | options)


def final_values(case, **options):
    results = simulate(
        case.text, times=[case.t_end], select=list(case.moments), **options | case.options
    )
    return dict(zip(case.moments, results.read()[:, -1].T, strict=True)), results


@pytest.mark.parametrize(
    ("name", "method"), [*product(CASES, ["ssa"]), *product(QUICK_HYBRIDS, ["hybrid"])]
)
def test_ensembles_have_the_known_moments(name, method):
    case = CASES[name]
    values, results = final_values(case, runs=RUNS, **STOCHASTIC[method])
    for id, (mean, variance) in case.moments.items():
        if variance:
            sd = math.sqrt(variance)
            assert not gate.against_moments(values[id], mean, sd, exact=method == "ssa")
        else:
            assert values[id] == approx(mean, rel=1e-5, abs=1e-9)
    if method == "hybrid" and case.diffuses:
        assert results.work.diffused_share > 0.2


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].ode is not None])
def test_ode_has_the_known_solution(name):
    case = CASES[name]
    values, _ = final_values(case, method="ode")
    for id, (mean, _) in case.moments.items():
        assert values[id] == approx(case.ode.get(id, mean), rel=1e-5, abs=1e-9)


def test_exact_runs_with_a_pulse_do_not_depend_on_the_output_grid():
    text = w.sbml(*made_at("piecewise(300, abs(time - 0.37) < 0.01, 1)"))
    coarse, fine = (
        simulate(text, method="ssa", runs=50, t_end=1, points=n).read()[:, -1] for n in (2, 101)
    )
    assert coarse.std() > 0
    np.testing.assert_array_equal(coarse, fine)


def test_ode_handles_a_stiff_model():
    """Robertson's reactions, whose rates span nine orders of magnitude."""
    from scipy.integrate import solve_ivp

    text = w.sbml(
        *(w.species(id, amount) for id, amount in zip("ABC", (1, 0, 0), strict=True)),
        w.reaction("A -> B", "0.04 * A"),
        w.reaction("2 B -> B + C", "3e7 * B^2", id="S"),
        w.reaction("B + C -> A + C", "1e4 * B * C", id="T"),
    )

    def slopes(_, x):
        first, second, third = 0.04 * x[0], 3e7 * x[1] ** 2, 1e4 * x[1] * x[2]
        return third - first, first - second - third, second

    expected = solve_ivp(slopes, (0, 1e7), (1, 0, 0), "LSODA", rtol=1e-10, atol=1e-18).y[:, -1]
    assert simulate(text, method="ode", times=[1e7]).read()[0, 0] == approx(expected, rel=1e-5)


def test_a_sum_of_5000_terms_runs():
    law = f"<apply><plus/>{'<ci>k</ci><ci>X</ci>' * 2500}</apply>"
    text = w.sbml(w.species("X", 1), w.parameter("k", 1), w.reaction("-> X", law))
    assert simulate(text, method="ode", times=[1 / 2500]).read().item() == approx(2 * math.e - 1)


def test_a_mole_is_continuous_in_the_hybrid_and_refused_by_ssa():
    text = w.sbml(
        *(w.species("Pool", 1), w.species("Rare", 0), w.reaction("Pool ->", "Pool")),
        w.reaction("Pool -> Rare", "1e-23 * Pool", id="S"),
        substanceUnits="mole",
    )
    notices = []
    pool, rare = simulate(text, notices, runs=RUNS, times=[1]).read()[:, 0].T
    assert pool == approx(6.02214076e23 / math.e, rel=1e-6)
    expected = 6.02214076 * (1 - 1 / math.e)
    assert not gate.against_moments(rare, expected, math.sqrt(expected))
    assert any("2^53" in notice and "Pool" in notice for notice in notices)
    with pytest.raises(InputError, match=r"'Pool'.*2\^53.*--method hybrid"):
        simulate(text, method="ssa", times=[1])


@pytest.mark.parametrize("method", ["ssa", "hybrid", "ode"])
@pytest.mark.parametrize(("limit", "warnings"), [(20, 1), (1000, 0)])
def test_a_violated_constraint_warns_once_and_the_run_goes_on(method, limit, warnings):
    text = w.sbml(*made_at("100"), w.tag("constraint", w.math(f"X < {limit}")))
    notices = []
    results = simulate(text, notices, method=method, runs=20, times=[1])
    assert sum("Constraint 1 was violated in 100.0%" in each for each in notices) == warnings
    assert results.read().min() > 50


def test_each_choice_is_said_once_and_stored(tmp_path):
    text = w.sbml(
        *(w.species("A", 200.4), w.species("B", 9), w.reaction("2 A <-> B", "A^2 / 100 - B")),
        *(w.reaction("B ->", "B - 20", id="S"), w.event("time > 0.5", A="A / 2")),
    )
    notices = []
    simulate(text, notices, runs=40, jobs=2, times=[1], out=str(tmp_path / "a.h5")).close()
    for words in ("molecule counts", "200.4", "events assign", "split", "X^2", "turned negative"):
        assert sum(words in notice for notice in notices) == 1, words
    with hybridcli.open_results(tmp_path / "a.h5") as stored:
        assert list(stored.notices) == notices


def test_an_event_that_assigns_a_negative_count_ends_the_run():
    text = w.sbml(*made_at("1"), w.event("time > 1", "Dose", X="-5"))
    with pytest.raises(SimulationError, match="Dose"):
        simulate(text, times=[2])


def test_draws_come_from_the_stream_of_their_run():
    case = CASES["a drawn rate constant differs between runs"]
    few, many = (final_values(case, runs=runs)[0]["X"] for runs in (3, 40))
    np.testing.assert_array_equal(few, many[:3])
