"""Rates that move between firings: exact under SSA, and without a step for each firing."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hybridcli.model.expression import TIME, apply, captured, number, variable
from hybridcli.model.network import Event, RateRule, Variable
from validation import gate
from validation.ensembles import simulate
from validation.networks import network


def with_rule(model, rate, *events):
    """The first species becomes the variable of a rate rule."""
    first, *others = model.variables
    variables = (Variable(first.id, first.initial), *others)
    return replace(model, variables=variables, rate_rules=(RateRule(0, rate),), events=events)


def poisson_faults(sample, mean):
    return gate.against_moments(sample, mean, math.sqrt(mean), exact=True)


def test_molecules_decay_at_a_rate_that_a_rule_moves():
    model = with_rule(network("X -> : X / V", V=1, X=5000), variable(0))
    ensemble, p = simulate(model, 2, 20_000, method="ssa", delta=2), math.exp(math.exp(-2) - 1)
    sd = math.sqrt(5000 * p * (1 - p))
    assert gate.against_moments(ensemble["X"], 5000 * p, sd, exact=True) == []
    assert ensemble["V"] == pytest.approx(math.e**2, rel=1e-5)
    assert ensemble.block.steps.mean() < ensemble.block.jumps.mean() / 20


def test_a_cell_divides_on_time_between_many_firings():
    divide = Event("divide", apply("le", 2, variable(0)), (number(1),), ((0, captured(0)),))
    model = with_rule(network("-> X: 2000 * V", V=1), variable(0), divide)
    ensemble = simulate(model, 3 * math.log(2) + 0.1, 10_000, method="ssa")
    assert poisson_faults(ensemble["X"], 2000 * (2 + math.exp(0.1))) == []
    assert ensemble.block.steps.mean() < ensemble.block.jumps.mean() / 20


@pytest.mark.parametrize("method", ["ssa", "hybrid"])
def test_a_rule_sees_each_firing_that_it_reads_at_its_time(method):
    """V integrates a Poisson count, while a far busier channel fires inside the steps."""
    model = with_rule(
        network("-> N: 5", "-> Busy: 1500", "Busy -> : 1500 * Busy", V=0), variable(1)
    )
    ensemble = simulate(model, 1, 20_000, method=method, delta=1)
    assert gate.against_moments(ensemble["V"], 5 / 2, math.sqrt(5 / 3), exact=True) == []
    assert poisson_faults(ensemble["Busy"], 1) == []
    assert ensemble.block.steps.mean() < 100


def test_a_rule_that_a_busy_count_drives_triggers_at_its_threshold():
    """V integrates a Poisson count up to 500, and the event keeps the V that it finds."""
    keep = Event("keep", apply("le", 500, variable(0)), (variable(0),), ((2, captured(0)),))
    model = with_rule(network("-> N: 4000", V=0, N=0, Kept=0), variable(1), keep)
    kept = replace(model.variables[2], discrete=False)
    ensemble = simulate(
        replace(model, variables=(*model.variables[:2], kept)), 1, 500, method="ssa"
    )
    assert ensemble["Kept"] == pytest.approx(500, rel=1e-9)
    assert gate.against_moments(ensemble["V"], 2000, math.sqrt(4000 / 3), exact=True) == []
    assert ensemble.block.steps.mean() < ensemble.block.jumps.mean() / 10


def test_a_trigger_on_a_concentration_takes_no_step_for_each_firing():
    """X/V reaches 2000 at a firing, when X is the next whole number above 2000 V."""
    trigger = apply("le", 2000, variable(1) / variable(0))
    keep = Event("keep", trigger, (TIME, variable(1)), ((2, captured(0)), (3, captured(1))))
    model = with_rule(network("-> X: 4000", V=1, X=0, When=0, Count=0), number(0.1), keep)
    when = replace(model.variables[2], discrete=False)
    model = replace(model, variables=(*model.variables[:2], when, model.variables[3]))
    ensemble = simulate(model, 1, 2000, method="ssa", delta=1)
    assert (ensemble["Count"] == np.ceil(2000 * (1 + 0.1 * ensemble["When"]))).all()
    assert ensemble.block.steps.mean() < ensemble.block.jumps.mean() / 10


def test_a_trigger_on_a_count_fires_at_that_count():
    note = Event("note", apply("le", 500, variable(1)), (TIME,), ((0, captured(0)),))
    model = with_rule(network("-> X: 1000 + 1e-9 * time", V=0), number(0), note)
    sample = simulate(model, 1, 10_000, method="ssa", delta=1)["V"]
    assert gate.against_moments(sample, 0.5, math.sqrt(500) / 1000, exact=True) == []
