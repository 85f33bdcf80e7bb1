"""What the master equation does not cover is refused by name."""

import math
from dataclasses import replace

import pytest

from hybridcli.errors import InputError
from hybridcli.master_equation import solve
from hybridcli.model.expression import ONE, TIME, apply, draw, variable
from hybridcli.model.network import Constraint, Event, RateRule
from hybridcli.protocols.timers import with_timers
from validation.networks import network

X = variable(0)
PLAIN = network("-> X: 5", "X -> : X")
STOPPING = replace(PLAIN, stop=apply("le", 9, X))
DOSE = Event("dose", apply("le", 3, X), (), ((0, ONE),))
BURST = replace(PLAIN.channels[0], changes=((0, draw("draw_poisson", 0, 3)),))

REFUSED = {
    "stochastic network": replace(PLAIN, stochastic=False),
    "event 'dose'": with_timers(replace(STOPPING, events=(DOSE,))),
    "rate rule of 'X'": replace(PLAIN, rate_rules=(RateRule(0, ONE),)),
    "constraint low": with_timers(replace(PLAIN, constraints=(Constraint("low", ONE),))),
    "start that differs": replace(PLAIN, random_start=((0, draw("draw_poisson", 0, 3)),)),
    "differs between runs": with_timers(STOPPING, may_have_stopped=True),
    "time in reaction 'R0'": network("-> X: time"),
    "time in --stop": replace(PLAIN, stop=apply("le", X, TIME)),
    "draw in reaction 'R0'": replace(PLAIN, channels=(BURST,)),
    "no exact count": network("X -> : X", X=2.5),
    "not whole at X = 0": network("-> 0.5 X: 1"),
    "not finite .* at X = 2": network("-> X: 1 / (2 - X)"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_part_that_is_not_covered(cause):
    with pytest.raises(InputError, match=cause):
        solve(REFUSED[cause], [1])


def test_a_pole_that_no_run_reaches_does_no_harm():
    assert solve(network("-> X: 1 / (50 - X)"), [1]).lost[0] < 1e-6


@pytest.mark.parametrize("model", [network("-> X: 1e4"), network("-> X: 1 + X * X")])
def test_too_many_states(model):
    with pytest.raises(InputError, match=r"too many states.*simulate the model"):
        solve(model, [5], most_states=300)


@pytest.mark.parametrize("times", [[], [-1], [2, 1], [1, 1], [math.inf], [math.nan]])
def test_bad_times(times):
    with pytest.raises(InputError, match="times"):
        solve(PLAIN, times)


@pytest.mark.parametrize("tolerance", [0, 1e-15, 1, math.nan])
def test_a_bad_tolerance(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        solve(PLAIN, [1], tolerance)


def test_a_quantity_that_reads_the_time():
    with pytest.raises(InputError, match="time in a recorded quantity"):
        solve(PLAIN, [1]).law(X * TIME)
