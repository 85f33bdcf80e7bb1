"""`rare` where the way to the event depends on the time."""

from scipy import stats

import hybridcli
from validation.faults import CELLS
from validation.rare_events import QUIET


def test_a_count_that_peaks_just_before_a_division():
    """Made at 50 per unit time from 0, and halved at t = 10, it is Poisson with a mean of 750."""
    found = hybridcli.rare(
        CELLS / "dividing_cell.xml",
        rule={"cell'": "ln(2)/10*cell"},
        divide="cell >= 2: keep G",
        stop="X >= 860",
        t_end=21,
        seed=1,
        precision=0.1,
        **QUIET,
    )
    assert found.to_dict()["trusted"]
    assert abs(found.probability - stats.poisson.sf(859, 750)) < 4 * found.standard_error
