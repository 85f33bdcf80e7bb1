"""Averaging over short-lived species, against closed forms and SSA."""

import dataclasses
import math

import pytest
from scipy import stats

from hybridcli.model.expression import apply, captured, variable
from hybridcli.model.network import Event
from hybridcli.solvers import error_limits
from validation import gate
from validation.ensembles import simulate
from validation.faults import SHORT_LIVED, check_trial, trials
from validation.networks import network

# Ten promoters, each on for a quarter of the time.
FLICKER = ("Off -> On: 5e6 * Off", "On -> Off: 1.5e7 * On")
FIRINGS = 7.5e7  # in a unit of time
PROMOTERS = network(*FLICKER, "-> P: 40 * On", Off=10, On=0, P=0)
ON, P = variable(1), variable(2)


def is_binomial(counts, chance, promoters=10):
    exact = stats.binom(promoters, chance).rvs(100_000, random_state=1)
    return gate.against_ensemble(counts[:, None], exact[:, None]) == []


QUICK_TRIALS = [row for row in trials(SHORT_LIVED) if row["case"] == "two_step_enzyme"]


@pytest.mark.parametrize("row", QUICK_TRIALS, ids=lambda row: row["case"])
def test_trial(row):
    """validation/test_faults.py runs them all, with as many runs."""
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


def test_a_species_that_a_trigger_reads_is_not_averaged():
    model = network("Off -> On: 5e3 * Off", "On -> Off: 1.5e4 * On", Off=10, On=0, Seen=0)
    count = Event("count", apply("le", 8, ON), (variable(2) + 1,), ((2, captured(0)),))
    ensemble = simulate(dataclasses.replace(model, events=(count,)), 1, 300)
    crossings = stats.binom(10, 0.25).pmf(7) * 3 * 5e3
    error = ensemble["Seen"].std() / math.sqrt(300)
    assert abs(ensemble["Seen"].mean() - crossings) < gate.STANDARD_ERRORS * error


@pytest.mark.parametrize(
    "options", [{"averaging": False}, {"partition": "bound"}, {"method": "ssa"}, {"eps": 0.0}]
)
def test_every_firing_jumps_without_averaging(options):
    ensemble = simulate(PROMOTERS, 2e-3, 16, **options)
    assert ensemble.block.jumps.min() > 0.95 * FIRINGS * 2e-3
