"""What the master equation does not cover is refused by name."""

import math
from dataclasses import replace

import pytest

from hybridcli.errors import InputError
from hybridcli.master_equation import solve
from hybridcli.model.expression import ONE, TIME, apply, captured, draw, variable
from hybridcli.model.network import Event, RateRule
from hybridcli.protocols.timers import with_timers
from validation.networks import network

X = variable(0)
PLAIN = network("-> X: 5", "X -> : X")
STOPPING = replace(PLAIN, stop=apply("le", 9, X))
DOSE = Event("dose", apply("le", 3, X), (), ((0, ONE),))
TIMED = Event("dose", apply("le", 0.5, TIME), (X,), ((0, captured(0)),))


def with_burst(size):
    return replace(PLAIN, channels=(replace(PLAIN.channels[0], changes=((0, size),)),))


def with_events(*changes):
    return replace(PLAIN, events=tuple(replace(TIMED, **each) for each in changes))


REFUSED = {
    "stochastic network": replace(PLAIN, stochastic=False),
    "event 'dose', whose time is random": with_timers(replace(STOPPING, events=(DOSE,))),
    "delay of event 'dose'": with_events({"delay": ONE}),
    "equal priority": with_events({"priority": ONE}, {"priority": ONE}),
    "value for 'X'": with_events({"values": (X - 100,)}),
    "rate rule of 'X'": replace(PLAIN, rate_rules=(RateRule(0, ONE),)),
    "normal draw": replace(PLAIN, random_start=((0, draw("draw_normal", 0, 3, 1)),)),
    "differ between runs": with_timers(STOPPING, may_have_stopped=True),
    "--stop that reads the time": replace(PLAIN, stop=apply("le", X, TIME)),
    "burst of 'R0'": with_burst(draw("draw_poisson", 0, X)),
    "negative or not whole": with_burst(draw("draw_poisson", 0, 3) - 1),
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


@pytest.mark.parametrize("tolerance", [0, 1e-150, 1, math.nan])
def test_a_bad_tolerance(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        solve(PLAIN, [1], tolerance)


def test_too_little_time():
    with pytest.raises(InputError, match="takes longer than 0 s"):
        solve(PLAIN, [1], seconds=0)


def test_a_quantity_that_reads_the_time_of_a_stopped_run():
    with pytest.raises(InputError, match="reads the time beside --stop"):
        solve(STOPPING, [1]).law(X * TIME)
