"""Averaging over short-lived species, against closed forms and SSA."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import linalg, stats

from hybridcli.model.expression import TIME, apply, captured, variable
from hybridcli.model.network import Event, Observable, RateRule, Variable
from hybridcli.solvers import error_limits
from validation import gate, random_networks
from validation.ensembles import MODELS, load, simulate
from validation.faults import SHORT_LIVED, check_trial, trials
from validation.networks import network

# Ten promoters, each on for a quarter of the time.
FLICKER = ("Off -> On: 5e6 * Off", "On -> Off: 1.5e7 * On")
FIRINGS = 7.5e7  # in a unit of time
PROMOTERS = network(*FLICKER, "-> P: 40 * On", Off=10, On=0, P=0)
ON, P = variable(1), variable(2)


def is_binomial(counts, chance):
    exact = stats.binom(10, chance).rvs(100_000, random_state=1)
    return gate.against_ensemble(counts[:, None], exact[:, None]) == []


@pytest.mark.parametrize("row", trials(SHORT_LIVED), ids=lambda row: row["case"])
def test_trial(row):
    assert check_trial(row, "hybrid", runs=3000) == []


def test_every_output_sees_whole_molecules_with_their_law():
    ensemble = simulate(PROMOTERS, (1e-3, 0.5, 1), 4000)
    assert ensemble.block.jumps.mean() < 1e-3 * FIRINGS
    assert ensemble.broken_invariants() == []
    on = ensemble.path("On")
    assert (on == on.round()).all()
    assert all(is_binomial(counts, 0.25) for counts in on.T)
    assert gate.against_moments(ensemble["P"], 100, 10) == []


def test_the_law_of_a_scarce_species_needs_the_exact_jumps_before_an_output(needs):
    def faults():
        return ["not binomial"] * (not is_binomial(simulate(PROMOTERS, 1, 4000)["On"], 0.25))

    needs(faults, (error_limits, "RESTORING_LIFETIMES", 0.01))


@pytest.mark.parametrize("trigger", [apply("le", 0.5, TIME), apply("le", 30, P)])
def test_an_event_reads_whole_molecules_with_their_law(trigger):
    model = network(*FLICKER, "-> P: 40 * On", Off=10, On=0, P=0, Seen=0)
    copy = Event("copy", trigger, (ON,), ((3, captured(0)),))
    ensemble = simulate(dataclasses.replace(model, events=(copy,)), 1, 4000)
    assert ensemble.block.jumps.mean() < 1e-3 * FIRINGS
    assert (ensemble["Seen"] == ensemble["Seen"].round()).all()
    assert is_binomial(ensemble["Seen"], 0.25)


def test_a_species_that_a_trigger_reads_is_not_averaged():
    model = network("Off -> On: 5e3 * Off", "On -> Off: 1.5e4 * On", Off=10, On=0, Seen=0)
    count = Event("count", apply("le", 8, ON), (variable(2) + 1,), ((2, captured(0)),))
    ensemble = simulate(dataclasses.replace(model, events=(count,)), 1, 300)
    crossings = stats.binom(10, 0.25).pmf(7) * 3 * 5e3
    error = ensemble["Seen"].std() / math.sqrt(300)
    assert abs(ensemble["Seen"].mean() - crossings) < gate.STANDARD_ERRORS * error


def test_rates_that_depend_on_time():
    rates = ("Off -> On: 1e7 * (1 + time) * Off", "On -> Off: 1e7 * On", "-> P: 1e3 * On")
    ensemble = simulate(network(*rates, Off=10), 2, 4000)
    made = 1e4 * (2 - math.log(2))  # the integral of the share (1 + t)/(2 + t)
    assert gate.against_moments(ensemble["P"], made, math.sqrt(made)) == []
    assert is_binomial(ensemble["On"], 0.75)


@pytest.mark.parametrize("switching", [3e3, 3e4, 3e5])
def test_bursts_keep_their_variance_at_any_separation(switching):
    rates = (f"Off -> On: {switching} * Off", f"On -> Off: {switching} * On", "-> P: 2e3 * On")
    ensemble = simulate(network(*rates, Off=1), 1, 3000)
    # The telegraph process, which starts off.
    mean = 1e3 * (1 - 1 / (2 * switching))
    assert gate.against_moments(ensemble["P"], mean, math.sqrt(mean + 1e6 / switching)) == []


@pytest.mark.parametrize(
    "options", [{"averaging": False}, {"partition": "bound"}, {"method": "ssa"}, {"eps": 0.0}]
)
def test_every_firing_jumps_without_averaging(options):
    ensemble = simulate(PROMOTERS, 2e-3, 16, **options)
    assert ensemble.block.jumps.min() > 0.95 * FIRINGS * 2e-3


def test_the_bundled_gene_against_ssa():
    model, times = load(MODELS / "self_repression.xml"), (0.3, 1, 2)
    ours, exact = simulate(model, times, 4000), simulate(model, times, 1000, 2, method="ssa")
    assert ours.block.jumps.mean() < 0.5 * exact.block.jumps.mean()
    assert gate.against_paths(ours.block.values, exact.block.values, times, ours.names) == []
    assert np.all(ours.path("Free") + ours.path("Bound") == 1)


@pytest.mark.parametrize("decay", [1, 9])
def test_slow_feedback_within_a_long_plan_is_counted_once(decay):
    """At these counts the mean follows the rate equations to within a molecule, or 0.03 sd."""
    gene = ("Free + P -> Bound: 3e3 * Free * P", "Bound -> Free + P: 1e7 * Bound")
    protein = ("Free -> Free + P: 4e3 * k * Free", "P -> : k * P")
    model = network(*gene, *protein, constants={"k": decay}, Free=1, P=1200)
    mean = simulate(dataclasses.replace(model, stochastic=False), 1, 1, method="ode")["P"][0]
    protein = simulate(model, 1, 2000, delta=1)["P"]
    assert abs(protein.mean() - mean) < 1 + gate.STANDARD_ERRORS * protein.std() / math.sqrt(2000)


def test_a_scarce_species_that_reacts_with_itself():
    """X pairs up for good, which is far from Poisson's law, and R counts the third power of X."""
    rates = ("-> X: 1e8", "2 X -> P: 5e5 * X * (X - 1)", "-> R: 10 * X * X * X")
    counts = np.arange(60)
    chain = np.diag(np.full(59, 1e8), 1) + np.diag((5e5 * counts * (counts - 1))[2:], -2)
    law = linalg.null_space((chain - np.diag(chain.sum(axis=1))).T)[:, 0]
    law /= law.sum()
    ensemble = simulate(network(*rates, X=10), 1, 2000)
    assert ensemble.block.jumps.mean() < 1e5
    made = 10 * law @ counts**3
    assert gate.against_moments(ensemble["R"], made, math.sqrt(made)) == []
    exact = np.random.default_rng(1).choice(counts, (100_000, 1), p=law.clip(0))
    assert gate.against_ensemble(ensemble["X"][:, None], exact) == []


def test_a_rate_rule_reads_an_averaged_species():
    """V integrates the promoters, less their mean."""
    rule = RateRule(3, ON - 2.5)
    model = dataclasses.replace(
        PROMOTERS,
        variables=(*PROMOTERS.variables, Variable("V", 0.0)),
        rate_rules=(rule,),
        observables=PROMOTERS.observables | {"V": Observable(*[variable(3)] * 3)},
    )
    ensemble = simulate(model, 1, 2000)
    assert ensemble.block.jumps.mean() < 1e-3 * FIRINGS
    assert gate.against_moments(ensemble["V"], -2.5 / 2e7, math.sqrt(2 * 1.875 / 2e7)) == []


def test_a_firing_that_is_made_up_cannot_use_a_molecule_twice(monkeypatch):
    """With no margin to speak of, the bound on the hazard is broken in most steps."""
    monkeypatch.setattr(error_limits, "AVERAGED_MARGIN", 0.3)
    gene = ("A -> B: 5 * A * On", "B -> A: 10 * B")
    ensemble = simulate(network(*FLICKER, *gene, Off=10, A=1), 1, 500, delta=1)
    assert ensemble.block.jumps.mean() < 1e-3 * FIRINGS
    assert ensemble.broken_invariants() == []


def test_the_first_step_of_a_plan_knows_the_drift_of_what_diffuses():
    """There a count is made by diffusion and pairs up by jumps, and a product counts its cube."""
    assert random_networks.check(192, runs=200)[0] == []


@pytest.mark.parametrize("number", [74, 92])
def test_random_networks_with_a_slow_way_out_of_a_group(number):
    """In one a complex seldom parts, and in the other a few molecules come and go."""
    assert random_networks.check(number, runs=400)[0] == []


def test_the_noise_within_a_step_reaches_a_rate_that_is_not_linear(needs):
    """N is a Poisson count of 100, so the mean of N² is 1% above 100². That is 0.5 sd of P."""
    model = network(*FLICKER, "-> N: 3e4", "N -> : 300 * N", "-> P: N * N", Off=10, N=100)

    def faults():
        ensemble = simulate(model, 1, 1500)
        assert ensemble.block.jumps.mean() < 1e-3 * FIRINGS
        return gate.against_moments(ensemble["P"], 10_100, math.sqrt(10_100 + 8e6 / 300))

    needs(faults, (error_limits, "UNSEEN_NOISE", (0.0, 0.0)))


def test_a_fast_pair_whose_total_relaxes_within_a_plan():
    """The total of N and M lasts 1/22.5, and N has three quarters of it."""
    pair = ("N -> M: 1e6 * N", "M -> N: 3e6 * M", "-> N: 6000", "N -> : 30 * N")
    ensemble = simulate(network(*pair, "-> P: 2.5 * N * N", N=200, M=67, P=1000), 1, 1000)
    made = 2.5 * (200**2 + 200 - 150 / 45 + 100 / 22.5)
    sd = math.sqrt(made + 2 * 1000**2 * 150 / 22.5 * (1 - 1.5 / 22.5))
    assert gate.against_moments(ensemble["P"] - 1000, made, sd) == []
    assert ensemble.block.steps.mean() < 5000


def test_a_molecule_that_leaves_a_group_by_a_jump_takes_no_products_with_it():
    """The group is fed by a flow and drained by jumps, so an error in those would not cancel."""
    cycle = ("A -> B: 4940 * A", "B -> C: 3130 * B", "C -> D: 1950 * C", "D -> A: 2600 * D")
    others = ("-> A: 290", "D -> : 36.4 * D", "-> P: 168 * B", "P -> : 4.47 * P")
    model = network(*cycle, *others, "-> F: 1e5", "F -> : 1e7 * F", A=29)
    times = (0.1, 0.4)
    mean = simulate(dataclasses.replace(model, stochastic=False), times, 1, method="ode")["P"][0]
    with random_networks.eager_averaging():
        product = simulate(model, times, 1000, delta=1)["P"]
    assert gate.against_moments(product, mean, product.std()) == []


def test_a_rare_channel_flows_beside_a_busy_one_with_the_same_changes():
    """Alone it would be slow, and its bursts would keep E from being averaged."""
    catalyst = ("-> E: 2e4", "E -> : 1e6 * E")
    model = network(*catalyst, *FLICKER, "-> P: 1e5", "-> P: 5e4 * E", Off=10, P=1e4)
    ensemble = simulate(model, np.linspace(0, 0.2, 21), 500)
    assert ensemble.block.steps.mean() < 2000
    assert gate.against_moments(ensemble["P"], 1e4 + 2e4 + 200, math.sqrt(2e4 + 220)) == []


def test_a_group_that_is_fed_by_a_flow_and_drained_by_jumps_keeps_its_variance():
    """Each drain fires too seldom between two outputs to flow. The total is Poisson."""
    drains = ("Y -> : 60 * Y", "Y -> Q: 60 * Y", "Y -> R: 60 * Y")
    model = network("X -> Y: 1e7 * X", "Y -> X: 1e7 * Y", "-> X: 2700", *drains, X=15, Y=15)
    ensemble = simulate(model, (0.01, 0.02, 0.03, 0.04), 5000, delta=0.01)
    assert ensemble.block.jumps.mean() < 1e4
    assert gate.against_moments(ensemble["X"] + ensemble["Y"], 30, math.sqrt(30)) == []
