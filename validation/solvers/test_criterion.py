"""The criterion in the lanes against its twin, for the other sources of error."""

import pytest

from tests.solvers.averaging import test_criterion as quick

examinations = quick.examinations


@pytest.mark.parametrize("name", [x for x in quick.CASES if x not in quick.QUICK_CASES])
def test_the_lanes_agree_with_the_twin(name, examinations):
    quick.test_the_lanes_agree_with_the_twin(name, examinations)
