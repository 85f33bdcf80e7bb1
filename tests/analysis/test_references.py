"""Which reference `compare` takes. Costs come from a stand-in, since no test may read the clock."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hybridcli import InputError, Model, Settings, compare
from hybridcli.analysis import best_reference
from hybridcli.analysis.sampling import OverBudget, early_middle_late, simulate_sample
from tests.sbml.writing import parameter, reaction, sbml, species

TEXT = sbml(
    species("X", 0),
    parameter("k", 2, constant=True),
    reaction("-> X", "k", id="birth"),
    reaction("X ->", "X", id="death"),
)
SMALL = Model.from_text(TEXT)
USUAL = {"t_end": 3, "seed": 1, "jobs": 1}
SOLVED = {"reference": "master-equation", **USUAL}


@pytest.fixture
def priced(monkeypatch):
    """Compares without the master equation, given what 1,000 runs of each reference cost."""

    def refuse(*_):
        raise InputError("The master equation needs too many states. Use fewer.")

    def run(ssa, hybrid, same_eps=None, **options):
        def simulate(model, settings, at, budget, watcher):
            cost = hybrid if settings.eps < Settings.eps else same_eps or hybrid
            seconds = (ssa if settings.method == "ssa" else cost) * settings.runs / 1000
            if seconds > budget:
                raise OverBudget(seconds)
            return replace(simulate_sample(model, settings, at), seconds=seconds)

        monkeypatch.setattr(best_reference, "simulate_sample", simulate)
        monkeypatch.setattr(best_reference, "exact_laws", refuse)
        return compare(SMALL, **{"runs": 1000, "budget": 1000, **USUAL, **options})

    return run


def test_a_small_network_is_held_against_its_law(hybridsim, folder):
    (folder / "small.xml").write_text(TEXT)
    line = ("compare", "small.xml", "--t-end", 3, "--seed", 1)
    found = json.loads(hybridsim(*line, "--json").out)
    assert (found["reference_kind"], found["reference_is_exact"]) == ("master-equation", True)
    assert found["agrees"] and found["speedup"] > 0
    assert [row["time"] for row in found["rows"]] == pytest.approx([0.3, 1.5, 3])
    for row in found["rows"]:
        mean = 2 * -math.expm1(-row["time"])
        assert (row["means"][0], row["sds"][0] ** 2) == pytest.approx((mean, mean), rel=1e-4)
    one_sample = stats.kstwobign.isf(0.01 / 6) / math.sqrt(2000)
    assert found["resolution_ks"] == pytest.approx(one_sample, abs=1e-5)
    assert 2 / math.sqrt(2000) < found["resolution_sd"] < 10 / math.sqrt(2000)
    out = hybridsim(*line).out
    assert "Reference: the master equation" in out
    assert f"could have seen: a KS distance of {one_sample:.2g}, or a shift of" in out


def test_diffusion_of_a_few_molecules_is_caught():
    assert not compare(SMALL, method="cle", set={"k": 0.5}, max_ks=0.02, **SOLVED).passed


def test_stop_times_are_held_against_their_law():
    """The first birth comes after an exponential wait, early in a long run."""
    options = {**SOLVED, "stop": "X >= 1", "t_start": 5, "t_end": 1005, "at": 1005}
    found = compare(SMALL, method="ssa", **options)
    row = found.rows[-1]
    assert found.agrees and row.variable == "stop_time"
    assert (row.means[0], row.sds[0]) == pytest.approx((5.5, 0.5), abs=0.02)
    assert found.reference.stop_chances == pytest.approx([1], abs=1e-5)


def test_a_formula_that_is_no_count_meets_its_law():
    assert compare(SMALL, method="ssa", define={"y": "exp(X / 3) / 7"}, **SOLVED).agrees


@pytest.mark.parametrize(
    ("protocol", "mean"),
    [
        ({"delay": "birth=1"}, 2 * -math.expm1(-2)),
        ({"burst": "birth: X=geometric(3)"}, 6 * -math.expm1(-3)),
    ],
    ids=str,
)
def test_delays_and_bursts_are_compared(protocol, mean):
    found = compare(SMALL, **protocol, **USUAL)
    row = found.rows[-1]
    assert found.agrees and found.reference_is_exact
    assert row.means == pytest.approx((mean, mean), abs=4 * row.sds[0] / math.sqrt(2000))


def test_a_forced_reference_does_not_fall_back():
    with pytest.raises(InputError, match="master equation cannot"):
        compare(SMALL, delay="birth=1", **SOLVED)


@pytest.mark.parametrize(
    ("ssa", "hybrid", "kind", "runs"),
    [
        (100, 1, "ssa", 1000),
        (2000, 1, "ssa", 500),
        (1e6, 1, "cautious-hybrid", 1000),
        (1e6, 1e4, "cautious-hybrid", 100),
        (1e4, 1e4, "ssa", 100),
    ],
)
def test_the_most_exact_reference_that_fits_is_taken(priced, ssa, hybrid, kind, runs):
    found = priced(ssa, hybrid)
    notices = " ".join(found.notices)
    assert (found.reference_kind, found.reference.runs) == (kind, pytest.approx(runs, rel=0.1))
    assert found.reference_is_exact == (kind == "ssa") == ("not exact" not in notices)
    assert ("allows the reference only" in notices) == (runs < 1000)
    assert "the master equation needs too many states" in notices
    assert found.ssa_seconds == pytest.approx(ssa)
    assert found.speedup_is_forecast == (ssa > 1000)


def test_shorter_steps_alone_are_the_last_resort(priced):
    found = priced(1e9, 1e9, same_eps=1)
    assert (found.reference_kind, found.reference.eps) == ("cautious-hybrid", Settings.eps)
    assert any("--eps is not measured" in notice for notice in found.notices)


def test_where_nothing_fits_the_budget_is_blamed(priced):
    with pytest.raises(InputError, match="--budget is too small"):
        priced(1e9, 1e9)


@pytest.mark.parametrize("options", [{"eps": 0.003}, {"fast": ["birth"]}], ids=str)
def test_the_cautious_hybrid_is_tighter_than_the_one_on_trial(priced, options):
    found = priced(1, 1, reference="cautious-hybrid", **options)
    assert found.reference.eps < options.get("eps", Settings.eps)


def test_a_smaller_reference_meets_the_same_rows_of_a_table(priced, folder):
    (folder / "k.csv").write_text("k\n" + "1\n" * 500 + "20\n" * 500)
    found = priced(2000, 1, parameters="k.csv")
    assert found.agrees and found.other.runs == found.reference.runs <= 500


@pytest.mark.parametrize(
    ("times", "expected"),
    [(np.arange(101), (10, 50, 100)), ((0, 7), (7,)), ((1, 2, 1e4), (1, 2, 1e4)), ((0,), (0,))],
)
def test_the_default_times_are_output_times(times, expected):
    assert early_middle_late(times, 0) == expected
