"""Run i depends on no lane and no other run, in the kernels that take long to compile."""

import pytest

from tests.solvers.runtime import test_reproducibility as quick


@pytest.mark.parametrize("study", [x for x in quick.STUDIES if x not in quick.QUICK_STUDIES])
def test_lane_width_changes_nothing(study):
    quick.test_lane_width_changes_nothing(study)


@pytest.mark.parametrize("study", ["stiff", "averaging"])
def test_other_runs_change_nothing(study):
    quick.test_other_runs_change_nothing(study)
