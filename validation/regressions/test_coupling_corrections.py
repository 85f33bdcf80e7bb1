"""Departures from the paper, each shown to be needed."""

from hybridcli.jit import Mask
from hybridcli.model.expression import ONE
from hybridcli.solvers.coupling.integrated_hazard import IntegratedHazard
from hybridcli.solvers.partition.dynamic import DynamicPartition
from hybridcli.solvers.partition.poles import Kinks
from hybridcli.solvers.problem.system import System
from tests.solvers.reference import poisson_faults
from validation import gate
from validation.ensembles import simulate
from validation.networks import network


def rising_hazard_faults():
    model = network("-> X: 1e6", "-> Y: 1e-6 * X", X=10**6)
    return poisson_faults(simulate(model, 1, 10_000, fast=("R0",), delta=1)["Y"], 1.5)


def frozen_hazard(self, path, h, integrate=IntegratedHazard._integrate):
    field = self._field
    path.end_velocity[field.hazard] = hazard = field.start[field.hazard]
    path.extent[field.hazard] = hazard * h
    return integrate(self, path, h)


def test_slow_propensities_are_integrated(needs, monkeypatch):
    monkeypatch.setattr(IntegratedHazard, "check_bound", lambda *_: None)
    needs(rising_hazard_faults, (IntegratedHazard, "_integrate", frozen_hazard))


def test_firings_beyond_a_broken_bound_are_made_up(needs, monkeypatch):
    monkeypatch.setattr(IntegratedHazard, "_integrate", frozen_hazard)
    needs(rising_hazard_faults, (IntegratedHazard, "check_bound", lambda *_: None))


def kinked(slope):
    """Below the kink the rate has no slope, so its bound has no margin for the noise."""
    return network("-> X: 1e4", "X -> : X", f"-> Y: {slope} * op('max', X - 10100, 0)", X=10**4)


def test_steps_shorten_near_the_kink_of_a_slow_rate(needs):
    exact = simulate(kinked(0.05), 3, 4000, method="ssa").final

    def faults():
        sample = simulate(kinked(0.05), 3, 4000, seed=2, fast=("R0", "R1"), delta=3).final
        return gate.against_ensemble(sample, exact)

    needs(faults, (Kinks, "distances", lambda *_: ()))


def test_a_bound_that_is_often_broken_earns_a_warning(monkeypatch):
    def warnings():
        return simulate(kinked(5), 3, 200, fast=("R0", "R1"), delta=3).block.warnings

    assert warnings() == ()
    monkeypatch.setattr(Kinks, "distances", lambda *_: ())
    assert "outran the bound" in warnings()[0]


def test_no_decision_peeks_at_the_next_firing(needs):
    """If a channel turns fast just before it would fire, a rare one fires in its place."""
    model = network("-> Big: 1e4", "-> X: 20", "-> Rare: 0.1", Big=10**4, X=1000)
    hazards = []

    def faults():
        ensemble = simulate(model, 5, 4000, partition="bound", repartition_every=1, delta=0.01)
        return poisson_faults(ensemble["Rare"], 0.5)

    def remember(self, *args, build=IntegratedHazard.__init__):
        build(self, *args)
        hazards.append(self)

    def peeks(self, k, *_):
        return Mask.of(k == 0) | (hazards[-1]._remaining.value < 0.3 if hazards else False)

    needs(faults, (IntegratedHazard, "__init__", remember), (DynamicPartition, "_is_safe", peeks))


def test_a_slow_reaction_needs_whole_reactants(needs):
    model = network("A -> B: A", "A -> C: 20", A=100)

    def faults():
        return simulate(model, 5, 200, fast=("R0",)).broken_invariants()

    needs(faults, (System, "has_reactants", lambda *_: ONE))
