"""Delays and bursts where they diffuse, against closed forms and exact runs."""

import numpy as np
import pytest
from scipy import stats

from hybridcli.solvers import error_limits
from hybridcli.solvers.partition.delayed_diffusion import DelayedDiffusion
from tests.protocols.models import birth_death, model, simulate
from tests.sbml import writing as w
from validation import gate

RUNS = 10_000


def poisson_faults(results, id, means):
    faults = []
    for time, sample, mean in zip(results.times, results[id].T, means, strict=True):
        found = gate.against_moments(sample, mean, np.sqrt(mean))
        faults += [f"t = {time:g}, {id}: {fault}" for fault in found]
    return faults


def beside_ssa(loaded, runs=RUNS, **settings):
    ours = simulate(loaded, runs=runs, **settings)
    exact = simulate(loaded, runs=runs, method="ssa", seed=2, **settings)
    assert ours.work.diffused_share > 0.5
    assert not gate.invariants(ours.trajectories, [])
    return gate.against_paths(ours.trajectories, exact.trajectories, ours.times, ours.variables)


@pytest.mark.parametrize(("birth", "death"), [(3e3, 1), (1e6, 40), (1e14, 1), (2e4, 0.01)])
def test_a_delayed_product_is_poisson(birth, death):
    times = np.array([2.003, 2.1, 2.77, 4.01, 7.3])
    results = simulate(
        birth_death(0, birth, death),
        runs=RUNS,
        times=times,
        delay="make=2",
        select="X,make.under_way",
    )
    assert results.work.diffused_share > 0.5
    assert not poisson_faults(results, "X", birth / death * -np.expm1(-death * (times - 2)))
    assert not poisson_faults(results, "make.under_way", np.full(5, 2 * birth))


def test_a_replay_is_pinned_to_its_batch(needs):
    def check():
        times = np.array([3.0, 5.55])
        results = simulate(birth_death(0, 1e6, 0), runs=RUNS, times=times, delay="make=2", delta=1)
        return poisson_faults(results, "X", 1e6 * (times - 2))

    needs(check, (DelayedDiffusion, "pinned", lambda *_: None))


def test_a_batch_keeps_the_shape_of_its_rate():
    times = np.array([3.0, 3.37, 6.123, 9.9])
    settings = {"delay": "make=2.345", "rule": "b = 1e9*(1 + sin(3*time))"}
    results = simulate(birth_death(0, 0, 0), runs=2000, times=times, **settings)
    made = times - 2.345
    assert not poisson_faults(results, "X", 1e9 * (made + (1 - np.cos(3 * made)) / 3))


def test_a_reaction_that_has_long_jumped_diffuses_once_it_is_busy():
    times = np.array([4, 6.5, 9, 20])
    settings = {"delay": "make=2", "rule": "b = 10*exp(time)"}
    results = simulate(birth_death(0, 0, 1), runs=RUNS, times=times, **settings)
    assert results.work.jumps < 3e4 * RUNS
    assert not poisson_faults(results, "X", 10 * np.sinh(times - 2))


def test_steps_do_not_join_across_a_sudden_change(needs):
    def check():
        times = np.array([3.01, 3.04, 9])
        settings = {"delay": "make=2", "rule": "b = piecewise(1e9, time < 1.03, 2e9)", "delta": 1}
        results = simulate(birth_death(0, 0, 0), runs=500, times=times, **settings)
        return poisson_faults(results, "X", 1e9 * (times - 2 + np.maximum(times - 3.03, 0)))

    needs(check, (error_limits, "BATCH_MISFIT", np.inf))


def test_a_delayed_conversion_keeps_its_molecules():
    loaded = model(w.species("A", 10**6), w.species("B", 0), w.reaction("A -> B", "A", id="turn"))
    times = np.array([0.5, 1.01, 1.7, 5, 12, 20])
    results = simulate(loaded, runs=RUNS, times=times, delay="turn=1", select="A,B,turn.under_way")
    assert np.allclose(results.trajectories.sum(axis=2), 1e6, rtol=0, atol=1e-4)
    for sample, share in zip(results["B"].T[1:-1], -np.expm1(1 - times[1:-1]), strict=True):
        assert not gate.against_moments(sample, 1e6 * share, np.sqrt(1e6 * share * (1 - share)))
    left = np.arange(20.0)
    assert not gate.against_law(
        1e6 - results["B"][:, -1], left, stats.poisson.pmf(left, 1e6 * np.exp(-19))
    )


def feedback(start, law):
    return model(
        w.species("X", start),
        w.reaction("-> X", law, id="make"),
        w.reaction("X ->", "1 * X", id="lose"),
    )


def test_a_delayed_oscillator():
    loaded = feedback(500, "3000 / (1 + (X / 1000)^4)")
    assert not beside_ssa(loaded, times=[1, 3, 6, 9, 12], delay="make=2")


def test_a_delayed_switch():
    loaded = feedback(2000, "2000 + 4000 * X^40 / (X^40 + 2260^40)")
    assert not beside_ssa(loaded, times=[4, 8, 12], delay="make=0.3")


def test_a_busy_delayed_reaction_whose_product_is_scarce():
    loaded = birth_death(0, 2e4, 1e4)
    results = simulate(loaded, runs=RUNS, times=[1.1, 1.2], delay="make=1")
    assert results.work.diffused_share > 0.5
    counts = np.arange(20.0)
    for sample in results["X"].T:
        assert not gate.against_law(sample, counts, stats.poisson.pmf(counts, 2))


def test_a_promoter_that_switches_a_busy_delayed_reaction():
    loaded = model(
        w.species("G", 1),
        w.species("X", 0),
        w.reaction("G ->", "G", id="off"),
        w.reaction("-> G", "1 - G", id="on"),
        w.reaction("G -> G + X", "5000 * G", id="make"),
        w.reaction("X ->", "0.2 * X", id="lose"),
    )
    assert not beside_ssa(loaded, times=[1, 1.6, 3, 5], delay="make=1.5")


def test_a_stop_amid_a_replay():
    """The n-th firing of a Poisson process comes at a gamma time."""
    results = simulate(
        birth_death(0, 1e4, 0), runs=RUNS, t_end=5, delay="make=2", stop="X >= 15000"
    )
    assert results.work.diffused_share > 0.5
    assert not gate.against_moments(results.stop_time, 3.5, np.sqrt(15000) / 1e4)
    assert (results["X"][:, -1] == 15000).all()


@pytest.mark.parametrize("later", [{}, {"method": "ssa"}, {"delay": "make=0.5"}, {"method": "cle"}])
def test_batches_survive_a_restart(later):
    loaded, rule = birth_death(0, 0, 0), "b = 6000*time"
    first = simulate(loaded, runs=500, t_end=3.1, delay="make=2", rule=rule)
    _, _, due, until, amount, *_ = first.store.records("pending", 0, first.runs).T
    assert amount[until > due].sum() > amount.sum() / 2  # most are in batches
    times = np.array([3.1, 3.33, 3.55])
    second = simulate(
        loaded, start_from=first, times=times, rule=rule, **{"delay": "make=2"} | later
    )
    assert not poisson_faults(second, "X", 3000 * (times - 2) ** 2)


def test_a_division_shares_out_batches():
    settings = {"delay": "make=2", "divide": "time >= 3", "select": "X,make.under_way"}
    results = simulate(birth_death(0, 1e5, 0), runs=RUNS, times=[3, 4.2, 6], **settings)
    assert results.work.diffused_share > 0.5
    assert not poisson_faults(results, "X", [0.5e5, 1.1e5, 2.5e5])
    assert not poisson_faults(results, "make.under_way", [1e5, 1.6e5, 2e5])


@pytest.mark.parametrize(("rate", "size"), [(1000, 10), (4000, 0.3), (150, 200)])
def test_geometric_bursts_give_a_negative_binomial(rate, size):
    loaded = birth_death(round(rate * size), rate, 1)
    results = simulate(loaded, runs=3 * RUNS, times=[12], burst=f"make: X=geometric({size})")
    assert results.work.diffused_share > 0.5
    counts = np.arange(4.0 * rate * size)
    law = stats.nbinom.pmf(counts, rate, 1 / (1 + size))
    assert not gate.against_law(results["X"][:, 0], counts, law)


def test_a_diffusing_burst_has_its_skewness():
    results = simulate(
        birth_death(10**5, 2000, 0),
        runs=20 * RUNS,
        times=[1],
        delta=1,
        burst="make: X=geometric(10)",
    )
    assert results.work.diffused_share > 0.5
    second, third = 10 + 2 * 10**2, 10 + 6 * 10**2 + 6 * 10**3
    wanted, error = third / second**1.5 / np.sqrt(2000), np.sqrt(6 / (20 * RUNS))
    assert wanted > 8 * error
    assert abs(stats.skew(results["X"][:, 0]) - wanted) < 4 * error


def test_bursts_under_feedback_that_use_up_their_source():
    loaded = model(
        w.species("M", 500),
        w.species("P", 4000),
        w.reaction("-> M", "2000 / (1 + (P / 4000)^2)", id="copy"),
        w.reaction("M -> P", "2 * M", id="make"),
        w.reaction("P ->", "P", id="lose"),
    )
    assert not beside_ssa(loaded, times=[0.3, 1, 4], burst="make: P=1 + poisson(4)")


def test_rare_bursts_beside_a_busy_decay():
    assert not beside_ssa(birth_death(0, 5, 1), times=[1, 3], burst="make: X=geometric(3000)")


def test_a_run_that_stopped_amid_a_replay_carries_on():
    loaded, settings = birth_death(0, 1e5, 0), {"delay": "make=2", "runs": 4000}
    first = simulate(loaded, t_end=9, stop="time >= 3.03", **settings)
    times = np.array([9.02, 10, 12])
    second = simulate(loaded, start_from=first, times=times, **settings)
    assert not poisson_faults(second, "X", 1e5 * (times - 9 + 1.03))


def two_stages():
    return model(
        w.species("M", 0),
        w.species("P", 0),
        w.reaction("-> M", "1500 / (1 + (P / 3000)^2)", id="copy"),
        w.reaction("M -> M + P", "4 * M", id="make"),
        w.reaction("M ->", "M", id="decay"),
        w.reaction("P ->", "0.5 * P", id="lose"),
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"delay": ["copy=0.7", "make=0.31"]},
        {"delay": ["copy=0.7", "make=0.31"], "partition": "bound"},
        {
            "delay": "copy=0.7",
            "burst": "make: P=poisson(1.5)",
            "rule": "cell' = 0.4*cell",
            "divide": "cell >= 2",
        },
    ],
)
def test_two_busy_stages(settings):
    assert not beside_ssa(two_stages(), runs=4000, times=[1.2, 2, 4, 6], select="M,P", **settings)


def test_a_busy_delay_beside_a_stiff_exchange():
    loaded = model(
        w.species("X", 3000),
        w.species("Y", 3000),
        w.reaction("-> X", "3000", id="make"),
        w.reaction("X -> Y", "30 * X", id="bind"),
        w.reaction("Y -> X", "30 * Y", id="release"),
        w.reaction("Y ->", "Y", id="lose"),
    )
    assert not beside_ssa(loaded, runs=2000, times=[0.5, 1.1, 2], delay="make=0.8")


def test_more_firings_end_at_one_instant_than_are_timed_at_once():
    results = simulate(birth_death(0, 1e21, 0), runs=4, times=[2.5], delay="make=2", eps=0.01)
    assert results["X"] == pytest.approx(0.5e21, rel=1e-8)
