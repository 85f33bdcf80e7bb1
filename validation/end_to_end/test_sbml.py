"""From SBML text to the hybrid's results."""

import pytest

from tests.sbml import test_simulation as quick
from tests.sbml.closed_forms import CASES


@pytest.mark.parametrize("name", [name for name in CASES if name not in quick.QUICK_HYBRIDS])
def test_ensembles_have_the_known_moments(name):
    quick.test_ensembles_have_the_known_moments(name, "hybrid")
