"""Derivatives under the hybrid, the intervals' coverage, and the manual's page."""

import csv
import shutil

import pytest

from tests.jobs import ROOT
from tests.test_manual import bash, blocks, needs_bash
from validation.sensitivities import CASES, OURS, coverage, deviations, indexed


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("a scarce mRNA, an abundant protein", "split-coupling"),
        ("a stop of many molecules", "common-random-numbers"),
        ("a dose", "split-coupling"),
        ("a delay", "split-coupling"),
        ("bursts", "split-coupling"),
        ("division", "split-coupling"),
    ],
)
def test_the_hybrid_has_the_exact_derivatives(name, estimator):
    for row, errors in deviations(CASES[name], estimator=estimator, runs=6000, seed=1, jobs=1):
        assert abs(errors) < 4
        assert row.elasticity_standard_error < (0.07 if row.of.startswith("mean") else 0.25)


def test_intervals_cover_the_truth():
    """And are not so wide that they always do."""
    model, _, exact = next(indexed(OURS))
    exact = {key: derivative for key, derivative in exact.items() if key[1] == "g"}
    covered = coverage(model, {"t_end": 2}, exact, range(100), method="ssa", runs=1000, jobs=1)
    assert 90 <= min(covered.values()) < 100


@needs_bash
def test_the_manual_ranks_the_parameters_of_hes1(tmp_path, monkeypatch):
    """No feedback has come round by then, so the delay only shifts the time."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "sbml_models", "sbml_models")
    bash("".join(blocks("docs/sensitivity.md", "sh")))
    exec("".join(blocks("docs/sensitivity.md", "python")), {})
    rows = list(csv.DictReader((tmp_path / "hes1.csv").read_text().splitlines()))
    mean, sd = ([x for x in rows if x["of"] == f"{kind}(stop_time)"] for kind in ("mean", "sd"))
    assert (len(mean), mean[0]["wrt"], sd[0]["wrt"]) == (7, "tau", "k_transcribe")
    assert abs(float(mean[0]["derivative"]) - 1) < 4 * float(mean[0]["standard_error"]) < 0.05
    assert {x["wrt"] for x in mean if x["differs_from_zero"] == "False"} == {"threshold", "hill"}
    assert (tmp_path / "hes1.png").read_bytes().startswith(b"\x89PNG")
