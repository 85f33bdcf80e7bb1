"""Each part of the criterion for scaled rates, on a network that goes wrong without it."""

import math

import pytest

from hybridcli.jit import Mask
from hybridcli.solvers import error_limits
from hybridcli.solvers.averaging.scaling_error import ScalingError
from hybridcli.solvers.ssa.scaled_rates import ScaledRates
from validation import gate
from validation.ensembles import simulate
from validation.networks import network
from validation.random_networks import eager_scaling


@pytest.fixture(autouse=True)
def only_scaling():
    with eager_scaling():
        yield


def flicker(rate):
    return f"Off -> On: {rate} * Off", f"On -> Off: {rate} * On"


def test_a_reader_is_not_made_to_fire_in_bursts(needs):
    def faults():
        model = network(*flicker(1e6), "-> P: 2e3 * On", "P ->: 50 * P", Off=1)
        ensemble = simulate(model, 1, 1500)
        assert ensemble.block.jumps.mean() < 0.5 * 1e6
        # The telegraph model, in its steady state.
        return gate.against_moments(ensemble["P"], 20, math.sqrt(20 * (1 + 1e3 / (2e6 + 50))))

    needs(faults, (ScalingError, "_examine_bursts", lambda *_: None))


def test_nor_one_that_only_excursions_turn_on(needs):
    model = network("-> X: 3e5", "X -> : 3e3 * X", "-> P: 4e3 / (1 + (130 / X) ** 200)", X=100)
    exact = simulate(model, 1, 400, 2, method="ssa")["P"][:, None]
    needs(
        lambda: gate.against_ensemble(simulate(model, 1, 400)["P"][:, None], exact),
        (error_limits, "STEEPEST_SCALED", math.inf),
    )


def test_a_net_flux_keeps_its_mean(needs):
    def faults():
        ensemble = simulate(network(*flicker(2e5), "On -> Off + P: 1e3 * On", Off=1), 4, 800)
        assert ensemble.block.averaged.mean() > 0
        made = 4 * 1e3 * 2e5 / (4e5 + 1e3)
        return gate.against_moments(ensemble["P"], made, math.sqrt(made))

    needs(faults, (ScalingError, "_examine_shifts", lambda *_: None))


def test_scaling_ends_as_soon_as_a_fast_competitor_arrives(needs):
    arrival = "-> Clock: 100", "Stock -> D: 1e5 * op('max', Clock - 40, 0) * Stock"
    captures = "On + D -> X: 300 * On * D", "Off + D -> Y: 30 * Off * D"
    model = network(*flicker(1e5), *arrival, *captures, Off=1, Stock=500)
    exact = simulate(model, 1, 2000, 2, method="ssa")

    def faults():
        ensemble = simulate(model, 1, 2000)
        assert ensemble.block.jumps.mean() < 0.7 * exact.block.jumps.mean()
        return gate.against_ensemble(ensemble["X"][:, None], exact["X"][:, None])

    needs(faults, (ScaledRates, "holds", lambda _: Mask.of(True)))
