"""Networks on which one part of averaging decides the distribution, against their known laws."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import linalg, stats

from hybridcli.solvers.averaging.parallel_channels import ParallelChannels
from hybridcli.solvers.averaging.subsystems import Subsystems
from validation import gate, random_networks
from validation.ensembles import simulate
from validation.networks import network

FLICKER = ("Off -> On: 5e6 * Off", "On -> Off: 1.5e7 * On")  # makes averaging pay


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


def test_the_first_step_of_a_plan_knows_the_drift_of_what_diffuses():
    """There a count is made by diffusion and pairs up by jumps, and a product counts its cube."""
    assert random_networks.check(192, runs=200)[0] == []


@pytest.mark.parametrize("number", [74, 92])
def test_random_networks_with_a_slow_way_out_of_a_group(number):
    """In one a complex seldom parts, and in the other a few molecules come and go."""
    assert random_networks.check(number, runs=400)[0] == []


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


def test_a_rare_channel_flows_beside_a_busy_one_with_the_same_changes(needs):
    """Alone it would be slow, and its bursts would keep E from being averaged."""
    catalyst = ("-> E: 2e5", "E -> : 1e6 * E")
    model = network(*catalyst, *FLICKER, "-> P: 1e5", "-> P: 8e3 * E", Off=10, P=1e4)

    def faults():
        ensemble = simulate(model, np.linspace(0, 0.2, 21), 500)
        found = gate.against_moments(ensemble["P"], 1e4 + 2e4 + 320, math.sqrt(2e4 + 325))
        return found + ["E jumps"] * int(ensemble.block.jumps.mean() > 2e5 * 0.2)

    needs(faults, (ParallelChannels, "join", lambda *_: None))


def test_a_group_that_is_fed_by_jumps_and_drained_by_a_flow_keeps_its_level():
    """Its total relaxes in about τ, so an added molecule must not be drained at once."""
    first = "A + B -> AB: 624 * A * B", "AB -> A + B: 1.83e4 * AB"
    second = "A + D -> AD: 5 * A * D", "AD -> A + D: 2330 * AD"
    model = network("-> 3 A: 137", *first, *second, "AD -> D: 73 * AD", A=15, B=5, D=179)
    with random_networks.eager_averaging():
        ensemble = simulate(model, (0.1, 0.4, 1), 2000, delta=1.0)
    assert ensemble.block.steps.mean() > 0
    level = ensemble["AD"]  # at which the drain balances the supply
    assert gate.against_moments(level, 3 * 137 / 73, level.std(ddof=1)) == []


def without_misjudged_bursts(self, *arguments, solve=Subsystems.solve):
    solve(self, *arguments)
    self._field.combine(self.misjudged_bursts, [])


@pytest.mark.parametrize(("half", "order"), [(0.6, 4), (1.5, 12)])
def test_a_law_that_is_steeper_or_flatter_at_the_mean_than_between_whole_counts(needs, half, order):
    """X is Poisson with the mean 1/2, and P has the Fano factor 1 + 2B of its exact chain."""
    law = f"3e4 * X ** {order} / (X ** {order} + {half**order})"
    counts = np.arange(20.0)
    rates = 3e4 * counts**order / (counts**order + half**order)
    chain = 1e5 * (np.diag(np.full(19, 0.5), 1) + np.diag(counts[1:], -1))
    chain -= np.diag(chain.sum(axis=1))
    weights = stats.poisson.pmf(counts, 0.5)
    mean = weights @ rates
    excess = np.linalg.lstsq(-chain, rates - mean)[0]
    variance = mean + 2 * weights @ ((rates - mean) * excess)

    def faults():
        ensemble = simulate(network("-> X: 5e4", "X -> : 1e5 * X", f"-> P: {law}"), 2, 3000)
        return gate.against_moments(ensemble["P"], 2 * mean, math.sqrt(2 * variance))

    if half < 1:
        needs(faults, (Subsystems, "solve", without_misjudged_bursts))
    else:
        assert faults() == []
