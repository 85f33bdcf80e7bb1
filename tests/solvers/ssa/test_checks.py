"""A check that fails only between two firings still earns its warning."""

from dataclasses import replace

import pytest

from hybridcli.model.expression import apply, captured, number, variable
from hybridcli.model.network import Check, Event
from validation.ensembles import simulate
from validation.networks import network

X = variable(0)


def warnings(model, avoided, **options):
    checks = (Check(apply("not", apply("eq", X, count)), f"saw {count}") for count in avoided)
    model = replace(model, checks=tuple(checks))
    return set(simulate(model, 60, 20, method="ssa", **options).block.warnings)


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize(
    ("law", "others"), [("X", 0), ("X * (1 + time)", 0), ("X", 100), ("X", 300)]
)
def test_every_state_on_the_way_is_checked(law, others, lanes):
    model = network(f"X ->: {law}", *(f"Y{n} ->: Y{n}" for n in range(others)), X=140)
    seen = warnings(model, range(70, 150), lanes=lanes)
    assert seen == {f"saw {count}" for count in range(70, 141)}


def test_the_state_that_triggers_an_event_is_checked():
    refill = Event("refill", apply("le", X, 5), (number(9),), ((0, captured(0)),))
    model = replace(network("X ->: X", X=9), events=(refill,))
    assert warnings(model, (4, 5)) == {"saw 5"}
