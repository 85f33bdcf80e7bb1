"""Averaged counts that something shows, freezes or drains between two outputs."""

import dataclasses
import math

import pytest

from hybridcli.jit import Real
from hybridcli.model.expression import apply, captured, number, variable
from hybridcli.model.network import Event, Variable
from hybridcli.solvers import error_limits
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.averaging.halting import HaltingCounts
from hybridcli.solvers.averaging.rate_weighting import RateWeighting
from hybridcli.solvers.averaging.restoration import RepeatedNoise, Restoration
from hybridcli.solvers.langevin.integrator import LangevinIntegrator
from hybridcli.solvers.langevin.step_control import FadingLimit
from validation import gate, linear_networks
from validation.ensembles import simulate
from validation.networks import network
from validation.random_networks import eager_averaging

FLICKER = ("-> F: 1e7", "F -> : 1e7 * F")  # makes averaging pay
BINOMIAL = 1000, math.sqrt(500)  # of A, among 2,000 molecules that are A or B
RESET = Event("reset", apply("le", 1, variable(1)), (), ((1, number(0)),))
AT_ONE_GO = LangevinIntegrator, "approach_end", lambda self, attempt, share, *_: share


def exchange(rate):
    return f"A -> B: A * {rate}", f"B -> A: B * {rate}"


def copies_at_a_random_time(model, runs, **options):
    """Of the first variable, when the second reaches 10."""
    place = len(model.variables)
    copy = Event("copy", apply("le", 10, variable(1)), (variable(0),), ((place, captured(0)),))
    seen = {"Seen": dataclasses.replace(model.observables["C"], counts=variable(place))}
    model = dataclasses.replace(
        model,
        variables=(*model.variables, Variable("Seen", 0.0)),
        events=(copy,),
        observables=model.observables | seen,
    )
    return simulate(model, 1, runs, **options)["Seen"]


def test_an_event_sees_the_variance_of_a_stiff_count(needs):
    model = network(*exchange(1e5), *FLICKER, "-> C: 40", A=1000, C=0, B=1000)
    needs(lambda: gate.against_moments(copies_at_a_random_time(model, 500), *BINOMIAL), AT_ONE_GO)


def small_stiff_exchange():
    """At a random time. B is six sd from zero, and a step shortens within five."""
    model = network("B -> A: 3300 * B", "A -> B: 240 * A", "-> C: 40", B=37, C=0, A=503)
    share = 240 / 3540
    seen = copies_at_a_random_time(model, 6000, averaging=False, delta=1)
    return gate.against_moments(seen, 540 * share, math.sqrt(540 * share * (1 - share)))


def small_count_that_is_frozen():
    supply = ("-> S: 6e6", "S -> : 1e5 * S")
    model = network(
        *supply, "S -> K: 5e3 * S * G", "K -> : 1e4 * K * G", "G -> : 4 * G", S=57, K=28, G=1
    )
    frozen, mean = simulate(model, 3, 1000, averaging=False)["K"], 3e6 / 1.05e5
    return gate.against_moments(frozen, mean, math.sqrt(mean))


@pytest.mark.parametrize("faults", [small_stiff_exchange, small_count_that_is_frozen])
def test_long_implicit_steps_do_not_cut_off_the_law_of_a_small_count(needs, faults):
    needs(faults, (error_limits, "FEWEST_UNRESOLVED", 0))


def test_the_jumps_before_an_event_do_not_repeat_the_noise_of_a_product(needs):
    """Restoring K would take a fifth of the lifetime of P, which F goes on making meanwhile."""
    catalyst = ("-> K: 2e4", "K -> : 4000 * K", "-> Q: 1e4 * K")
    product = ("-> F: 1.5e5", "F -> P: 1e7 * F", "P -> : 300 * P")
    model = network(*catalyst, *product, "-> C: 40", P=500, C=0, K=5, Q=1e6)
    assert gate.against_moments(copies_at_a_random_time(model, 2000), 500, math.sqrt(500)) == []


def test_an_event_sees_an_abundant_count_weighted_by_the_rate_that_set_it_off(needs):
    model = network("-> X: 5e5", "X -> : 1e4 * X", "-> C: 0.8 * X", X=50, C=0)

    def faults():
        with eager_averaging():
            return gate.against_moments(copies_at_a_random_time(model, 3000), 51, math.sqrt(50))

    needs(faults, (Criterion, "_charge_sudden_exit", lambda *_: None))


def test_the_jumps_of_a_sudden_exit_do_not_drain_a_pool(needs):
    """The rare species make those jumps last for dozens of the lifetimes of K."""
    pool = ("-> S: 2.55e8 * G", "S -> : 1e6 * S * G", "S -> K: 2e4 * S * G", "K -> : 1e6 * K * G")
    rare = [each for name in "UVW" for each in (f"-> {name}: 1e5", f"{name} -> : 1e6 * {name}")]
    model = network(*pool, "G -> : 40 * G", *rare, S=250, K=5, G=1)
    needs(
        lambda: gate.against_moments(simulate(model, 0.5, 600, delta=1)["S"], 250, math.sqrt(250)),
        (Restoration, "_affordable", lambda self, duration: duration),
    )


def test_a_species_is_not_averaged_if_it_could_be_frozen_half_restored(needs):
    """K empties its pool in ten of its lifetimes. Its sd would be 3% too low."""
    chain = ("-> S: 1e7 * G", "S -> K: 1e5 * S * G", "K -> : 1e6 * K * G")
    model = network(*chain, "G -> : 200 * G", S=100, K=10, G=1)

    def faults():
        frozen = simulate(model, 0.1, 15_000, delta=1)["K"]
        return gate.against_moments(frozen, 10, math.sqrt(10), exact=True)

    needs(faults, (Criterion, "_charge_halting", lambda _: None))


def test_without_a_way_to_freeze_it_is():
    model = network("-> S: 1e7", "S -> K: 1e5 * S", "K -> : 1e6 * K", S=100, K=10)
    ensemble = simulate(model, 1, 1000, delta=1)
    assert ensemble.block.jumps.mean() < 1e5
    assert gate.against_moments(ensemble["K"], 10, math.sqrt(10)) == []


def test_nor_do_those_of_many_events_add_up(needs):
    model = network("-> K: 2e5", "K -> P: 4e4 * K", "-> C: 3000", *FLICKER, P=1e4, C=0, K=5)
    model = dataclasses.replace(model, events=(RESET,))

    def faults():
        with eager_averaging():
            return gate.against_moments(simulate(model, 0.05, 2500)["P"], 2e4, 100)

    needs(faults, (RepeatedNoise, "longest_window", lambda _: Real.of(math.inf)))


def test_weighting_the_state_at_a_firing_makes_no_molecule(needs):
    model = network("-> X: 1e6", "X -> Q: 1e7 * X", "-> C: 3e3 * X", X=0, C=0)
    model = dataclasses.replace(model, events=(RESET,))
    needs(
        lambda: gate.against_moments(simulate(model, 1, 1200)["Q"], 1e6, 1e3),
        (RateWeighting, "expected_extents", lambda self, _, out: self._field.combine(out, [])),
    )


@pytest.mark.parametrize(
    ("rate", "others", "count"),
    [
        ("1e5 * G", ["G -> : 40 * G", "G -> H: 1e9 * G", "H -> G: 1e9 * H"], 1),
        ("1e5 * op('lt', G, 5)", ["-> G: 40"], 0),
        ("1e6 / (1 + op('exp', (time - 0.5) * 2000))", [], 0),
    ],
    ids=["a lost enzyme", "a condition", "time"],
)
def test_a_stiff_exchange_that_stops_keeps_its_variance(rate, others, count):
    ensemble = simulate(
        network(*exchange(rate), *others, *FLICKER, A=1000, B=1000, G=count), 1, 500
    )
    assert ensemble.block.jumps.mean() < 1e4
    assert gate.against_moments(ensemble["A"], *BINOMIAL) == []


def test_the_firing_that_halts_an_exchange_is_approached(needs):
    model = network(*exchange("1e5 * G"), "G -> : 40 * G", *FLICKER, A=1000, B=1000, G=1)
    needs(
        lambda: gate.against_moments(simulate(model, 1, 500)["A"], *BINOMIAL),
        (HaltingCounts, "mark", lambda *_: None),
    )


def test_the_exchange_fades_with_its_catalyst():
    model = network(*exchange("10 * C"), "C -> : 5000 * C", *FLICKER, A=1000, B=1000, C=1e5)
    assert gate.against_moments(simulate(model, 0.01, 20_000, delta=1)["A"], *BINOMIAL) == []


def test_explicit_steps_follow_an_exchange_that_fades_with_time(needs):
    model = network(*exchange("1e4 / (1 + op('exp', (time - 0.002) * 2000))"), A=1000, B=1000)
    needs(
        lambda: gate.against_moments(simulate(model, 1, 8000, scheme="ito")["A"], *BINOMIAL),
        (FadingLimit, "limit", lambda self, h: h),
    )


@pytest.mark.parametrize(("number", "runs"), [(471, 256), (480, 600)])
def test_random_networks_whose_diffusing_counts_run_out(number, runs):
    assert linear_networks.check(number, runs) == ([], runs)


@pytest.mark.parametrize("averaging", [True, False])
def test_a_square_law_sees_the_whole_variance_of_a_pair_that_turns_over(averaging):
    turnover = "-> X: 120000", "X -> : 600 * X"
    pair = "X -> Y: 1e7 * X", "Y -> X: 1e7 * Y"
    model = network(*pair, *turnover, "-> P: 100 * X * X", X=200, Y=200, P=1000)
    made = simulate(model, 3, 512, averaging=averaging)["P"] - 1000
    # X is Poisson, once the turnover has spread the total, at rate 600.
    expected = 100 * (3 * (200**2 + 200) - 100 / 600)
    assert abs(made.mean() - expected) < gate.STANDARD_ERRORS * made.std() / math.sqrt(made.size)
