"""Derivatives against exact ones. Each sampled row may be off by four standard errors."""

import math

import numpy as np
import pytest
from scipy import stats

import hybridcli
from hybridcli.statistics.influence import linearised
from hybridcli.statistics.vocabulary import Statistic
from validation.sensitivities import CASES, OURS, deviations, indexed

TURNOVER = OURS / "turnover.xml"
SSA = {"method": "ssa", "seed": 1, "jobs": 1}


def find(model=TURNOVER, **options):
    return hybridcli.sensitivity(model, on_notice=lambda _: None, **{"t_end": 2, **options})


@pytest.mark.parametrize("name", ["turnover", "self_activation"])
def test_a_small_network_is_solved_exactly(name):
    model, flags, exact = next(each for each in indexed(OURS) if each[0].stem == name)
    of, wrt = zip(*exact, strict=True)
    rows = find(model, t_end=flags[1], of=of, wrt=wrt).rows
    assert len(rows) == len(exact)
    for row in rows:
        assert row.estimator == "master-equation"
        assert row.derivative == pytest.approx(exact[row.of, row.wrt], rel=2e-5)
        assert row.standard_error < 1e-4 * abs(row.derivative)


def test_the_derivative_of_a_very_rare_event_is_resolved():
    (row,) = find(of="mean(X >= 60)", wrt="k").rows
    mean = 10 * -math.expm1(-2)
    assert row.derivative == pytest.approx(stats.poisson.pmf(59, mean) * mean / 10, rel=1e-3)
    assert row.differs_from_zero


@pytest.mark.parametrize("name", ["a start", "a stop among doses and delays"])
@pytest.mark.parametrize("estimator", ["split-coupling", "common-random-numbers"])
def test_both_couplings_follow_a_protocol(name, estimator):
    for row, errors in deviations(CASES[name], estimator=estimator, runs=4000, **SSA):
        assert row.estimator == estimator
        assert abs(errors) < 4
        assert row.elasticity_standard_error < (0.07 if row.of.startswith("mean") else 0.3)


def test_the_split_coupling_has_the_variance_of_the_difference_alone():
    """What the copy with more of k makes beyond the other is a Poisson count."""
    (row,) = find(of="mean(X)", wrt="k", runs=20_000, estimator="split-coupling", **SSA).rows
    wide, narrow = (row.value / 100 / (2 * x) / 20_000 for x in (0.2 / 4, row.step / 10))
    assert row.standard_error**2 == pytest.approx(1.25**2 * narrow + 0.25**2 * wide, rel=0.1)


def test_a_step_that_shifts_a_rhythm_by_whole_periods_is_not_believed():
    options = {"t_end": 10, "define": {"w": math.tau, "y": "sin(w*time)"}, "runs": 100}
    (row,) = find(of="mean(y)", wrt="w", **options, **SSA).rows
    assert row.derivative == pytest.approx(10, rel=0.005)
    assert abs(row.derivative - 10) < 2 * row.standard_error


def test_a_jump_in_the_statistic_is_reported():
    found = find(of="mean(X)", wrt="on", define={"on": 2}, event="time >= on: X = X + 50")
    assert not found.rows[0].steps_agree
    assert any("the steps disagree for mean(X) by on" in text for text in found.notices)


def test_the_rate_equations_give_the_deterministic_answer():
    found = find(method="ode", wrt="k,g,X", set={"X": 3}, at=[1, 2])
    assert len(found.rows) == 6
    for row in found.rows:
        t, left = row.time, math.exp(-row.time)
        exact = {"k": 1 - left, "g": 7 * t * left - 10 * (1 - left), "X": left}[row.wrt]
        assert (row.of, row.estimator) == ("mean(X)", "rate-equations")
        assert abs(row.derivative - exact) < 3 * row.standard_error < 1e-4


def test_what_the_model_computes_from_a_value_follows_it():
    settings = {"define": {"half": 10}, "set": {"X": "2*half", "k": "half"}}
    (row,) = find(of="mean(X)", wrt="half", **settings).rows
    assert row.step == 0.5  # which is one molecule
    assert row.derivative == pytest.approx(1 + math.exp(-2))


@pytest.mark.parametrize(
    ("protocol", "exact"),
    [
        ({"set": {"X": "binomial(n, 0.5)"}}, 0.5 / math.e**2),
        ({"event": "time >= 1: X = binomial(X, 0.5) + n"}, 1 / math.e),
    ],
)
def test_whole_numbers_beside_a_draw_stay_whole(protocol, exact):
    (row,) = find(of="mean(X)", wrt="n", define={"n": 20}, **protocol).rows
    assert (row.step, row.derivative) == pytest.approx((1, exact))


def test_a_start_may_be_taken_from_a_total():
    settings = {"t_end": 1, "set": {"M": 3, "P": "10 - M", "k": 0, "b": 0}}
    (row,) = find(OURS / "gene_expression.xml", of="mean(P)", wrt="M", **settings).rows
    assert row.derivative == pytest.approx(-1 / math.e)


def test_a_count_of_zero_has_the_effect_of_one_molecule():
    found = find(of="mean(X)", wrt="X")
    assert found.rows[0].derivative == pytest.approx(math.exp(-2))
    assert any("from X = 0 to 1" in text for text in found.notices)


def test_each_run_keeps_its_own_row_and_start():
    rates = np.linspace(5, 25, 2000)
    first = hybridcli.simulate(TURNOVER, t_end=1, parameters={"k": rates}, **SSA)
    for start in ({"parameters": {"k": rates}, "t_end": 1}, {"start_from": first, "t_end": 2}):
        (row,) = find(of="mean(X)", wrt="g", **start, **SSA).rows
        earlier = first["X"][:, -1].mean() if "start_from" in start else 0
        assert row.estimator == "split-coupling"
        assert abs(row.derivative - (30 - earlier) / math.e + 15) < 4 * row.standard_error < 0.8


def test_stop_times_beyond_the_end_give_no_mean():
    found = find(
        of=["mean(stop_time)", "mean(min(stop_time, 2))"], wrt="k", stop="X >= 9", runs=1000, **SSA
    )
    assert math.isnan(found.rows[0].derivative)
    assert found.rows[1].differs_from_zero
    assert any("had not stopped by t = 2" in text for text in found.notices)


def test_a_probability_without_hits_still_has_an_error():
    (row,) = find(of="mean(X >= 60)", wrt="k", runs=100, **SSA).rows
    assert row.derivative == 0 < row.standard_error


def test_threads_change_nothing():
    one, three = (find(runs=1000, method="ssa", seed=5, jobs=jobs).rows for jobs in (1, 3))
    assert one == three


@pytest.mark.parametrize("law", [stats.poisson(20), stats.expon()], ids=["counts", "times"])
def test_the_influence_on_a_quantile_gives_its_error(law):
    samples = law.rvs((1, 2000, 400), random_state=1).astype(float)
    values, influence = linearised(Statistic("", "quantile", level=0.9), samples)
    assert np.sqrt((influence**2).mean() / 2000) == pytest.approx(values.std(), rel=0.15)
    assert values.mean() == pytest.approx(law.ppf(0.9), rel=0.01)
