"""Small models that each show one way in which stochastic simulators go wrong."""

import pytest

from validation.accuracy import check_case
from validation.ensembles import table

DIFFUSE_UNDER_THE_BOUND = {
    "moles",
    "ramp",
    "falls_through_switch",
    "settles_near_zero",
    "fast_switch",
}


@pytest.mark.parametrize("row", table("expected.tsv"), ids=lambda row: row["case"])
def test_case(row):
    results = check_case(row, runs=3000)
    assert [(label, faults) for label, _, faults in results if faults] == []
    if row["case"] in DIFFUSE_UNDER_THE_BOUND:
        _, share_under_the_bound, _ = results[-1]
        assert share_under_the_bound > 0.5
