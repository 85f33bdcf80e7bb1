"""The 95% intervals of the oscillation statistics cover the truth in at least 90 of 100 seeds."""

import numpy as np
import pytest

from hybridcli.statistics.oscillations import autocorrelation, periods, spectrum
from tests.oscillations.signals import aliased_lorentzian, as_results, clock, lorentzian
from tests.protocols.models import birth_death, simulate

SEEDS = range(100)
MEAN, RATE, STEP, BURN_IN = 10, 1, 0.1, 10


@pytest.fixture(scope="module", params=[(50, 100), (1, 2000)], ids=["50 runs", "one run"])
def ensembles(request):
    runs, time = request.param
    model, end = birth_death(0, MEAN * RATE, RATE), BURN_IN + time
    job = {"method": "ssa", "runs": runs, "t_end": end, "points": round(end / STEP) + 1}
    return [simulate(model, seed=seed, **job) for seed in SEEDS]


def each(analyse, ensembles, notices=None):
    heard = [] if notices is None else notices
    return [analyse(x, burn_in=BURN_IN, on_notice=heard.append)["X"] for x in ensembles]


def covered(estimates, truth):
    return sum((one.low <= truth) & (truth <= one.high) for one in estimates)


def assert_covers(counts):
    """Over a whole curve, since at 1 place in 90 even exact intervals cover fewer than 90 times."""
    print(f"coverage: mean {counts.mean():.1f}, least {counts.min()}")
    assert 90 <= counts.mean() <= 98


def test_the_autocorrelation_of_birth_and_death(ensembles):
    curves = each(autocorrelation, ensembles)
    lags = curves[0].lag
    counts = covered(curves, np.exp(-RATE * lags))
    assert_covers(counts[1:])
    assert_covers(counts[(lags > 0) & (lags <= 3 / RATE)])


def test_the_spectrum_of_birth_and_death(ensembles):
    curves = each(spectrum, ensembles)
    frequency = curves[0].frequency
    exact = aliased_lorentzian(frequency, MEAN, RATE, STEP)
    assert_covers(covered(curves, exact))
    assert_covers(covered(curves, lorentzian(frequency, MEAN, RATE))[frequency <= 0.1 / STEP])
    ratios = np.array([curve.value / exact for curve in curves])
    print(f"the mean of all seeds is within {np.abs(ratios.mean(axis=0) - 1).max():.3f}")
    assert np.all(np.abs(ratios.mean(axis=0) - 1) <= 4.5 * ratios.std(axis=0) / 10)


def test_birth_and_death_gets_no_period_and_no_false_alarm(ensembles):
    notices = []
    assert not any(found.oscillates for found in each(periods, ensembles, notices))
    assert sum("not stationary" in text for text in notices) <= 2


def test_the_period_of_a_clock():
    found = each(periods, [as_results(clock(seed)) for seed in SEEDS])
    means, cvs = [one.mean for one in found], [one.cv for one in found]
    print(covered(means, 30), covered(cvs, 0.1), np.mean(means, axis=0), np.mean(cvs, axis=0))
    assert covered(means, 30) >= 90
    assert covered(cvs, 0.1) >= 90
