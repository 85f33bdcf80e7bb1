"""Departures from the paper, each shown to be needed."""

import math

import numpy as np
import pytest

from hybridcli.errors import SimulationError
from hybridcli.jit import Mask
from hybridcli.solvers import error_limits
from hybridcli.solvers.partition.depletion import LawDepletion
from hybridcli.solvers.partition.dynamic import DynamicPartition
from hybridcli.solvers.partition.poles import Poles
from hybridcli.solvers.partition.regimes import Regime, Regimes
from hybridcli.solvers.partition.skewness import Skewness
from hybridcli.solvers.partition.switches import Switches
from tests.solvers.reference import poisson_faults
from validation import gate
from validation.ensembles import simulate
from validation.networks import network


def test_a_far_fall_forces_a_new_partition(needs):
    model = network("X -> : X", X=2000)
    p = math.exp(-8)
    exact = np.random.default_rng(1).binomial(2000, p, (40_000, 1))

    def faults():
        ensemble = simulate(model, 8, 40_000, partition="bound", repartition_every=10**6)
        assert ensemble.diffused_share > 0.9
        return gate.against_ensemble(ensemble.final, exact)

    needs(faults, (DynamicPartition, "is_outdated", lambda self: Mask.of(False)))


def test_extents_are_rounded_and_not_species(needs):
    model = network("2 A -> B: 1e-3 * A * (A - 1)", A=2001, B=100)

    def faults():
        ensemble = simulate(model, 50, 500, partition="bound")
        assert ensemble.diffused_share > 0.5
        assert (ensemble.final == ensemble.final.round()).all()
        return ensemble.broken_invariants()

    def just_turn_slow(self, k):
        self._regime[k] = Regime.JUMP

    needs(faults, (Regimes, "_turn_slow", just_turn_slow))


HOVERING = network("-> X: 35", "X -> : X", "-> Rare: 0.1", X=35)  # Υ is close to ε


def test_rounding_has_no_bias(needs):
    def faults():
        ensemble = simulate(HOVERING, 4, 15_000, partition="bound", repartition_every=1)
        assert len(ensemble.block.switches) > 500
        return poisson_faults(ensemble["X"], 35, exact=True)

    def never_completes(self, k, extent, can_run=Regimes._can_run):
        return can_run(self, k, extent) & ((extent <= 0) | (k > 0))

    needs(faults, (Regimes, "_can_run", never_completes))


def test_a_reaction_does_not_chatter(needs):
    def faults():
        options = {"partition": "bound", "repartition_every": 1, "delta": 1e-3}
        block = simulate(HOVERING, 10, 100, **options).block
        added_variance = (~block.switches["fast"]).sum() / 6
        own_variance = (block.jumps + block.diffused).sum()
        return [] if added_variance < 0.01 * own_variance else ["rounding adds noise"]

    needs(faults, (error_limits, "SHORTEST_DWELL", 0))


@pytest.mark.parametrize("partition", ["auto", "bound"])
def test_a_channel_must_fire_often_by_the_next_output(needs, partition):
    model = network("-> X: 1", "-> Busy: 1e5", X=1000, Busy=10**4)
    exact = 1000.0 + np.random.default_rng(1).poisson(1, (10_000, 1))

    def faults():
        ensemble = simulate(model, (1, 1e4), 2000, partition=partition)
        assert ensemble.block.jumps.mean() < 200
        early = ensemble.path("X")[:, :1]
        has_not_fired = gate.against_share(early[:, 0] == 1000, math.exp(-1))
        return gate.against_ensemble(early, exact) + has_not_fired

    needs(faults, (Skewness, "fires_enough", lambda *_: Mask.of(True)))


def test_a_rare_loss_stays_slow_while_its_reactant_runs_out(needs):
    """The loss would fire 1,000 times by the output, if the conversion left it anything."""
    model = network("A -> B: 1000 * A", "A -> : 0.01 * A", A=10**5, B=10**4)
    exact = 110_000.0 - np.random.default_rng(1).binomial(10**5, 0.01 / 1000.01, (20_000, 1))

    def faults():
        sample = simulate(model, 1, 10_000, partition="bound")["B"]
        return gate.against_ensemble(sample[:, None], exact)

    needs(faults, (Skewness, "fires_enough", lambda *_: Mask.of(True)))


def test_bursts_must_be_many_within_a_counts_memory(needs):
    """A hundred bursts come in the run, but only the last one or two still show at its end."""
    model = network("-> 25000 X: 2", "-> X: 4e6", "X -> : 4 * X", X=10**6)
    rng = np.random.default_rng(1)
    exact = rng.poisson(10**6, 4000)
    bursts = np.repeat(np.arange(4000), rng.poisson(10, 4000))
    np.add.at(exact, bursts, rng.binomial(25_000, np.exp(-rng.uniform(0, 20, len(bursts)))))

    def faults():
        return gate.against_ensemble(simulate(model, 50, 4000).final, exact[:, None] * 1.0)

    needs(faults, (Skewness, "is_small_at_steady_state", lambda *_: Mask.of(True)))


def test_a_law_that_runs_out_makes_its_counts_jump(needs):
    """X ends one short of the capacity or at it."""
    model = network("-> X: 4e4 * (1000 - X)", "X -> : 10 * X", X=500)
    exact = np.random.default_rng(1).binomial(1000, 4e4 / (4e4 + 10), (20_000, 1)) * 1.0

    def faults():
        return gate.against_ensemble(simulate(model, 0.05, 2000, partition="bound").final, exact)

    needs(
        faults,
        (LawDepletion, "__bool__", lambda self: False),
        (LawDepletion, "keep_slow", lambda *_: None),
        (LawDepletion, "is_imminent", lambda self: Mask.of(False)),
        (Switches, "distances", lambda self: ()),
    )


def test_diffusion_keeps_clear_of_a_pole(needs):
    """Jumps stop at X = 1000. Beyond the pole at 1005 the law is positive again."""
    law = "3000 * (1000 - X) / (1005 - X)"
    model = network(f"-> X: {law}", "X -> : 500", "-> Busy: 1e6", X=500, Busy=10**4)
    exact = simulate(network(f"-> X: {law}", "X -> : 500", X=500), 0.3, 2000, method="ssa").final

    def faults():
        try:
            ensemble = simulate(model, 0.3, 2000, seed=2, delta=1)
        except SimulationError as error:
            return [error]
        beyond = ["beyond the cut"] * int(ensemble["X"].max() > 1002)
        return beyond + gate.against_ensemble(ensemble.final[:, :1], exact)

    needs(faults, (Poles, "__bool__", lambda self: False))
