"""Departures from the paper, each shown to be needed."""

import math

import numpy as np
import pytest

from hybridcli.jit import Mask, Real, where
from hybridcli.solvers.langevin.conservation import DependentSpecies
from hybridcli.solvers.langevin.extents import Extents
from hybridcli.solvers.langevin.schemes import burrage
from hybridcli.solvers.langevin.step_control import DepletionLimits, StepSize
from tests.solvers.reference import poisson_faults
from validation import gate
from validation.ensembles import simulate
from validation.networks import network


def test_the_stratonovich_correction(needs):
    """The printed factor is ½."""
    model = network("-> X: 30", "X -> : X", X=30)

    def faults():
        sample = simulate(model, 8, 40_000, method="cle", scheme="burrage")["X"]
        return poisson_faults(sample, 30, exact=True)

    needs(faults, (burrage, "_STRATONOVICH_FACTOR", 0.5))


def test_the_correction_differentiates_any_law(needs):
    model = network("-> X: 30", "X -> : 60 * X**4 / (30**4 + X**4)", X=30)
    ito = simulate(model, 4, 40_000, method="cle", scheme="ito", seed=2).final

    def faults():
        sample = simulate(model, 4, 40_000, method="cle", scheme="burrage").final
        return gate.against_ensemble(sample, ito, exact=True)

    needs(faults, (burrage, "_STRATONOVICH_FACTOR", 0.0))


@pytest.mark.parametrize("limit", [0.5, math.inf])
def test_steps_are_bounded_at_equilibrium(needs, limit):
    model = network("A -> B: A", "B -> A: B", A=5000, B=5000)

    def faults():
        sample = simulate(model, 10, 10_000, delta=10, scheme="burrage")["A"]
        return gate.against_moments(sample, 5000, 50)

    needs(faults, (burrage.Burrage, "stiffness_limit", limit))


def test_a_step_stays_clear_of_zero(needs):
    """A steady drain has no error to estimate."""
    model = network("X -> : 1000", X=1000)

    def faults():
        ensemble = simulate(model, 2, 5000, partition="bound", delta=2)
        last_firings = ensemble.block.jumps.min()
        return [] if last_firings >= 1 else ["diffusion reached zero"]

    needs(faults, (DepletionLimits, "of_noise_and_drift", lambda self: (Real.of(math.inf),) * 2))


def test_no_mass_is_clamped_away(needs):
    model = network("A -> B: 5 * A", "A -> C: 30", A=100)

    def faults():
        return simulate(model, np.linspace(0, 3, 7), 200, method="cle").broken_invariants()

    def never_crosses(self, extent, crosses=Extents._crosses_zero):
        return crosses(self, extent) & Mask.of(False)

    needs(faults, (Extents, "_crosses_zero", never_crosses))


def test_a_rejected_step_draws_no_noise(monkeypatch):
    model = network("X -> : X", "-> Y: 1e-3 * X", X=5000)
    plain = simulate(model, 1, 50, fast=("R0",))

    def reject_every_other(self, h, error, judge=StepSize.judge):
        odd = (self._state.steps.value.to_int() & 1) > 0
        return judge(self, h, where(odd, 0.0, error)) & ~odd

    monkeypatch.setattr(StepSize, "judge", reject_every_other)
    rejecting = simulate(model, 1, 50, fast=("R0",))
    assert (rejecting.block.steps == 2 * plain.block.steps).all()
    assert (rejecting.final == plain.final).all()


def test_rounding_errors_do_not_add_up_in_a_total(needs):
    model = network("A -> 0.3 B: A", "0.3 B -> A: B", A=10**12, B=10**12)

    def faults():
        a, b = simulate(model, 10, 16, delta=1e-4, scheme="ito").final.T
        units_in_last_place = abs(0.3 * a + b - 1.3e12).max() / math.ulp(1.3e12)
        return [] if units_in_last_place <= 4 else ["the total has drifted"]

    needs(faults, (DependentSpecies, "rebuild", lambda self: None))


def test_a_step_that_is_cut_at_zero_earns_a_warning():
    model = network("X -> : 100", X=500)
    assert simulate(model, 1, 50, method="cle").block.warnings == ()
    (warning,) = simulate(model, 10, 50, method="cle").block.warnings
    assert "steps were cut short" in warning


def test_a_kink_in_a_count_beyond_exact_numbers_does_not_stall_the_steps():
    """The count sits on the kink of a slow law, and its noise is lost in rounding."""
    laws = ("-> X: 1e20", "X -> : X", "-> Y: op('max', 1e-3 * (X / 1e20 - 1), 0)")
    ensemble = simulate(network(*laws, X=1e20), 10, 4)
    assert ensemble.block.steps.max() < 10_000
    assert ensemble["X"] == pytest.approx(1e20, rel=1e-8)
