"""`compare` over many seeds and many runs."""

import tracemalloc

import pytest
from scipy import stats

from hybridcli import compare
from hybridcli.analysis.verdict import FALSE_ALARM_RATE
from tests.analysis.test_compare import BY_SSA, SHORT


def test_ssa_against_ssa_seldom_raises_an_alarm(model):
    seeds = range(150)
    options = {"method": "ssa", "runs": 200, "at": [1, 2, 3], "points": 4, **SHORT}
    found = [compare(model, seed=seed, **options, **BY_SSA) for seed in seeds]
    alarms = sum(not each.agrees for each in found)
    assert alarms <= stats.binom.isf(0.001, len(seeds), FALSE_ALARM_RATE)
    assert all(each.worst.ks > 0 for each in found), "the two sides share their streams"
    assert len({side.seed for each in found for side in (each.reference, each.other)}) == 300


@pytest.mark.parametrize(
    "method", [{"method": "ssa"}, {"fast": ["birth", "death"]}, {"method": "hybrid"}], ids=str
)
def test_memory_holds_only_the_compared_times(model, method):
    options = {"t_end": 0.1, "points": 2001, "seed": 1, "jobs": 1, **method, **BY_SSA}
    compare(model, runs=20, **options)
    tracemalloc.start()
    compare(model, runs=10_000, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 2001 * 2 * 8 / 5
