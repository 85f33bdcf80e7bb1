"""Averaging beside events, rules and moving rates, against closed forms and SSA."""

import dataclasses
import math

import numpy as np
import pytest

from hybridcli.model.expression import TIME, apply, captured, variable
from hybridcli.model.network import Event, Observable, RateRule, Variable
from hybridcli.solvers import error_limits
from tests.solvers.averaging.test_averaging import FIRINGS, FLICKER, ON, PROMOTERS, P, is_binomial
from validation import gate
from validation.ensembles import MODELS, load, simulate
from validation.networks import network


@pytest.mark.parametrize(("trigger", "on"), [(apply("le", 0.5, TIME), 0), (apply("le", 30, P), 1)])
def test_an_event_reads_whole_molecules_with_their_law(trigger, on):
    """The promoter that has just made a molecule is on."""
    model = network(*FLICKER, "-> P: 40 * On", Off=10, On=0, P=0, Seen=0)
    copy = Event("copy", trigger, (ON,), ((3, captured(0)),))
    ensemble = simulate(dataclasses.replace(model, events=(copy,)), 1, 4000)
    assert ensemble.block.jumps.mean() < 1e-3 * FIRINGS
    assert (ensemble["Seen"] == ensemble["Seen"].round()).all()
    assert is_binomial(ensemble["Seen"] - on, 0.25, 10 - on)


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


def test_the_bundled_gene_against_ssa():
    model, times = load(MODELS / "self_repression.xml"), (0.3, 1, 2)
    ours, exact = simulate(model, times, 4000), simulate(model, times, 1000, 2, method="ssa")
    assert ours.block.jumps.mean() < 0.5 * exact.block.jumps.mean()
    assert gate.against_paths(ours.block.values, exact.block.values, times, ours.names) == []
    assert np.all(ours.path("Free") + ours.path("Bound") == 1)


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


def test_the_noise_within_a_step_reaches_a_rate_that_is_not_linear(needs):
    """N is a Poisson count of 100, so the mean of N² is 1% above 100². That is 0.5 sd of P."""
    model = network(*FLICKER, "-> N: 3e4", "N -> : 300 * N", "-> P: N * N", Off=10, N=100)

    def faults():
        ensemble = simulate(model, 1, 1500)
        assert ensemble.block.jumps.mean() < 1e-3 * FIRINGS
        return gate.against_moments(ensemble["P"], 10_100, math.sqrt(10_100 + 8e6 / 300))

    needs(faults, (error_limits, "UNSEEN_NOISE", (0.0, 0.0)))
