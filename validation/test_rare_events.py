"""`rare` where the way to the event depends on the time."""

import numpy as np
from scipy import stats

import hybridcli
from tests.rare.test_rare import COUNTING, model_of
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


def test_delayed_firings_that_all_end_late_are_not_lost():
    """Runs in which most of them end just before the time is up carry a tenth of the chance."""
    asked = {"stop": "X >= 7", "t_end": 5, "delay": {"make": "3"}, "precision": 0.1, "jobs": 1}
    found = [
        hybridcli.rare(model_of(COUNTING), seed=seed, **asked, **QUIET) for seed in range(1, 9)
    ]
    error = np.linalg.norm([each.standard_error for each in found]) / len(found)
    mean, exact = np.mean([each.probability for each in found]), stats.poisson.sf(6, 2)
    assert abs(mean - exact) < 4 * error < 0.07 * exact
