"""The parts of benchmarks/ and validation/paper that could make a published figure wrong."""

import numpy as np
import pytest

from benchmarks import checks
from benchmarks.cases import Case, Unavailable, all_cases
from benchmarks.mass_action import mass_action
from hybridcli import Model, simulate
from tests.analysis.models import MICHAELIS_MENTEN
from tests.sbml.writing import network, reaction, sbml, species
from validation import pages
from validation.paper import bound


def test_a_polynomial_law_becomes_mass_action_reactions():
    def converted(law):
        text = sbml(species("A", 9), species("B", 9), reaction("2 A -> B", law))
        return sorted(mass_action(network(text)))

    assert converted("A * (A - 1) * (3 + B / 2)") == [
        (0.5, ["A", "A", "B"], ["B", "B"]),
        (3, ["A", "A"], ["B"]),
    ]
    with pytest.raises(Unavailable):
        converted("A / (1 + A)")


@pytest.mark.parametrize(("runs", "shift"), [(1, 200), (2000, 3)])
def test_a_peer_that_simulates_another_model_is_noticed(model, runs, shift):
    rng, case = np.random.default_rng(1), Case("", 1, lambda: model)
    exact = checks.Ensemble("SSA", rng.poisson([100, 0.5], (2000, 2)))
    assert checks.differing_species(case, rng.poisson([100 + shift, 0.5], (runs, 2)), exact) == [
        "X"
    ]


def test_the_gate_fails_a_hybrid_that_is_wrong():
    text = sbml(species("X", 0), reaction("-> X", "0.5", id="birth"), reaction("X ->", "X"))
    case = Case("", 3, lambda: Model.from_text(text))
    passed, verdict = checks.gate_verdict(case, 60, fast=("birth", "R"))
    assert not passed and "20,000 runs" in verdict


def test_the_stiff_pair_has_the_rates_that_its_closed_form_assumes():
    case = all_cases(None)["stiff"]
    means = simulate(case.model, method="ode", t_end=case.t_end).trajectories[0, -1]
    draws = checks.reference(case, 0).finals
    assert draws.mean(axis=0) == pytest.approx(means, abs=4 * draws.std() / np.sqrt(len(draws)))


def test_the_master_equation_agrees_with_ssa():
    start, runs = {"E": bound.ENZYME, "ES": bound.COMPLEX, "S": 40}, 50_000
    options = {"method": "ssa", "times": [1], "select": "ES,P", "seed": 1}
    exact = simulate(MICHAELIS_MENTEN, set=start, runs=runs, **options)
    assert (abs(exact.mean[0] - bound.exact_mean(40)) < 4 * exact.sd[0] / np.sqrt(runs)).all()


def test_a_table_is_rewritten_in_its_place_alone(tmp_path):
    page = tmp_path / "page.md"
    text = "<!-- measured: a -->\n{}\n<!-- end -->\nwords\n<!-- measured: b -->\n2\n<!-- end -->\n"
    page.write_text(text.format("old"))
    pages.rewrite(page, "a", r"new \1")
    assert page.read_text() == text.format(r"new \1")
    with pytest.raises(ValueError, match="0 places"):
        pages.rewrite(page, "c", "")
