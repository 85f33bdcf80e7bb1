"""A slow channel that is switched on while the species that it drains is averaged."""

import math

from hybridcli.jit import Real
from hybridcli.solvers.averaging.slow_shares import SlowShares
from hybridcli.solvers.coupling.dormant_readers import DormantReaders
from validation import gate
from validation.ensembles import simulate
from validation.networks import network

FLICKER = ("-> F: 1e7", "F -> : 1e7 * F")  # makes averaging pay
BYSTANDER = ("-> S: 300", "S -> : 20 * S")  # makes splitting pay
SUPPLY = ("-> X: 500", "X -> : 1e4 * X")


def gene(on, off):
    return f"O -> G: {on} * O", f"G -> O: {off} * G"


def faults(reactions, busy, runs):
    """The `busy` reactions touch nothing else, so the exact runs do without them."""
    exact = simulate(network(*reactions, O=1), 1, runs, seed=2, method="ssa")
    hybrid = simulate(network(*reactions, *busy, O=1), 1, runs)
    assert hybrid.block.jumps.mean() < 2e5
    return gate.against_ensemble(hybrid["P"][:, None], exact["P"][:, None])


def no_errors(self):
    self._field.combine(self._errors, [])
    return self._errors


def test_a_gene_that_opens_a_drain_renews_the_plan(needs):
    reactions = (*gene(10, 100), *SUPPLY, "X -> P: 1e4 * X * G")
    needs(lambda: faults(reactions, FLICKER, 1000), (SlowShares, "errors", no_errors))


def test_and_so_does_one_that_widens_it():
    drain = "X -> P: 1e4 * X * (G + 0.001)"
    assert faults((*gene(10, 100), *SUPPLY, drain), FLICKER, 1000) == []


def test_a_drain_is_not_opened_within_a_splitting_step(needs):
    reactions = (*gene(2, 300), *SUPPLY, "X -> P: 3e4 * X * G")
    needs(
        lambda: faults(reactions, FLICKER + BYSTANDER, 6000),
        (DormantReaders, "longest_step", lambda *_: Real.of(math.inf)),
    )
