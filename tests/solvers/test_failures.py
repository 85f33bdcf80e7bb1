from dataclasses import replace

import pytest

from hybridcli.errors import InputError, SimulationError
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.simulator import Simulator
from validation.ensembles import MODELS, load, simulate
from validation.networks import network


@pytest.mark.parametrize("method", ["ssa", "hybrid", "cle", "ode"])
def test_a_rate_that_turns_nan_is_named(method):
    model = network("-> X: 100", "-> Y: op('sqrt', 150 - X)", X=100)
    with pytest.raises(SimulationError, match=r"run \d+ at t = 0\.\d+, .* 'R1' became NaN"):
        simulate(replace(model, stochastic=method != "ode"), 10, 4, method=method)


def test_an_infinite_rate_is_named():
    with pytest.raises(SimulationError, match=r"'R1' became infinite"):
        simulate(network("X -> : X", "-> Y: 1 / X", X=3), 100, 4, method="ssa")


@pytest.mark.parametrize("law", ["10 * X", "X * X"])
@pytest.mark.parametrize("scheme", ["auto", "implicit"])
def test_an_explosion_is_named(law, scheme):
    with pytest.raises(SimulationError, match=r"run \d+ at t = .*'X' explodes"):
        simulate(network(f"-> X: {law}", X=10), 100, 1, scheme=scheme)


def test_ssa_gives_up_on_an_explosion():
    with pytest.raises(SimulationError, match=r"'X' explodes.*--method hybrid"):
        simulate(network("-> X: 10 * X", X=10), 100, 1, method="ssa")


def test_ssa_says_at_once_what_is_out_of_reach():
    with pytest.raises(InputError, match=r"about 2\.\de\+14 firings.*--method hybrid"):
        simulate(load(MODELS / "mapk.xml", omega=1e8), 10, 1, method="ssa")


def test_an_unknown_fast_reaction_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'R1f'"):
        simulate(load(MODELS / "mapk.xml"), 1, 1, fast=("R1ff",))


def test_one_long_run_can_be_cancelled():
    def cancel(_):
        raise KeyboardInterrupt

    simulator = Simulator(network("-> X: 1e9"), SolverOptions((5.0,), method="ssa"), [], runs=1)
    with pytest.raises(KeyboardInterrupt):
        simulator.simulate(1, range(1), on_progress=cancel)
