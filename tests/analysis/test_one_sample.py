import numpy as np
import pytest
from scipy import stats

from hybridcli.analysis.one_sample import KnownLaw

COUNTS = np.arange(3000.0)
LAWS = {
    "nearly continuous": stats.poisson(1000),
    "seldom above zero": stats.poisson(0.002),
    "long tail": stats.nbinom(0.05, 0.02),
}


def known(distribution, error=0.0):
    return KnownLaw.of(COUNTS, distribution.pmf(COUNTS), error)


@pytest.mark.parametrize("name", LAWS)
def test_chance_seldom_passes_the_noise_levels(name):
    law, rng, risk, trials = known(LAWS[name]), np.random.default_rng(1), 0.05, 300
    samples = LAWS[name].rvs((trials, 200), random_state=rng).astype(float)
    most = stats.binom.isf(0.001, trials, risk)
    assert sum(law.ks_distance(x) > law.ks_noise(len(x), risk) for x in samples) <= most
    moved = (law.wasserstein_distance(x) > law.wasserstein_noise(x, risk) for x in samples)
    assert sum(moved) <= most


def test_the_distances_of_a_small_case():
    law = KnownLaw.of(np.array([0.0, 1, 3]), np.array([0.5, 0.25, 0.25]), 0)
    sample = np.array([0.0, 2, 2, 2])
    assert (law.mean, law.sd) == pytest.approx((1, 1.5**0.5))
    assert (law.ks_distance(sample), law.wasserstein_distance(sample)) == pytest.approx((0.5, 1))
    assert law.quantiles(4).tolist() == [0, 0, 1, 3]


@pytest.mark.parametrize(("strays", "is_explained"), [(1, True), (30, False)])
def test_lost_mass_explains_only_as_many_strays_as_it_could_hold(strays, is_explained):
    law = known(stats.poisson(5), error=1e-3)
    sample = np.append(law.quantiles(1000 - strays), np.full(strays, 1e6))
    assert (law.wasserstein_distance(sample) < law.wasserstein_noise(sample, 0.01)) == is_explained
    assert law.ks_noise(1000, 0.01) == pytest.approx(
        stats.kstwobign.isf(0.01) / 1000**0.5 + 1e-3, 1e-4
    )
