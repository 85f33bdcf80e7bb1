"""The master equation gives the exact shares of tests/switching, which were found without it."""

import pytest

from hybridcli.master_equation import solve
from hybridcli.model.expression import variable
from validation.faults import SWITCHING, condition, network_of, trials

ONE_SPECIES = [row for row in trials(SWITCHING) if row["case"] != "buffered_feedback"]


@pytest.mark.parametrize("row", ONE_SPECIES, ids=lambda row: row["case"])
def test_a_share(row):
    solution = solve(network_of(row), [float(row["time"])], tolerance=1e-8)
    counts, probabilities = solution.law(variable(0))
    _, is_met = condition(row)
    assert solution.integration_error[0] < 1e-9
    assert probabilities @ is_met(counts) == pytest.approx(float(row["mean"]), abs=1e-8)
