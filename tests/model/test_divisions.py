"""Rate laws with fewer divisions keep their value, and their last digit where that matters."""

import pytest

from hybridcli.model.calculus import Signs
from hybridcli.model.divisions import with_fewer_divisions
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import apply, number, parameter, substitute, variable, walk

COUNT = variable(0)
CONCENTRATION = COUNT / parameter(0) / parameter(1)


def rewritten(law, parameters, count):
    """Its value, and the divisions that are left for each firing."""
    law = with_fewer_divisions(law, Signs(parameters, [0]))
    divisions = sum(node.op == "div" and not node.is_constant for node in walk([law]))
    return evaluate(substitute([law], {COUNT: number(count)}), parameters)[0], divisions


def test_a_saturating_law_keeps_one_division():
    law = CONCENTRATION**2 / (parameter(2) + CONCENTRATION**2)
    assert rewritten(law, [10, 2, 3], 60) == (pytest.approx(0.75), 1)


@pytest.mark.parametrize(
    "law",
    [1 - CONCENTRATION, CONCENTRATION + parameter(2), apply("lt", CONCENTRATION, 1) * COUNT],
)
def test_a_law_that_vanishes_at_a_whole_count_still_does(law):
    assert 49 * (1 / 49) != 1
    assert rewritten(law, [49, 1, -1], 49) == (0, 1)
