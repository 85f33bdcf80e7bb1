"""`python -m validation.faults --thin 10`, as tests that workers can share."""

import pytest

from validation.faults import METHODS, check_trial, thinned, trials, with_methods

TRIALS = [
    pytest.param(row, method, id=f"{folder.name}/{row['case']}-{method}")
    for folder, methods in METHODS.items()
    for row, method in with_methods(trials(folder), methods)
]


@pytest.mark.parametrize(("row", "method"), TRIALS)
def test_trial(row, method):
    assert check_trial(thinned(row, 10), method) == []
