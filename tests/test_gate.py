"""The accuracy gate passes what is right, and fails what is wrong."""

import numpy as np
import pytest
from scipy import stats

from validation import gate


def walks(seed, shuffled_axis=None):
    """Two correlated random walks. Shuffling runs along an axis keeps every marginal."""
    rng = np.random.default_rng(seed)
    paths = (rng.poisson(50, (5000, 3, 1)) + rng.poisson(50, (5000, 3, 2))).cumsum(axis=1) * 1.0
    if shuffled_axis:
        first = np.moveaxis(paths, shuffled_axis, 0)[0]
        first[:] = rng.permutation(first)
    return paths


def test_equal_laws_pass():
    assert gate.against_paths(walks(1), walks(2), (1, 2, 3), "AB") == []


@pytest.mark.parametrize(("axis", "pair"), [(1, "A at 1 and A at 2"), (2, "A and B")])
def test_a_lost_covariance_fails(axis, pair):
    faults = gate.against_paths(walks(1, axis), walks(2), (1, 2, 3), "AB")
    assert all("covariance" in fault for fault in faults)
    assert any(pair in fault for fault in faults)


COUNTS = np.arange(2000.0)
POISSON = stats.poisson(1000).pmf(COUNTS)


def poisson(runs, seed=1):
    return np.random.default_rng(seed).poisson(1000, runs) * 1.0


def kinds(faults):
    return {fault.removeprefix("0: ").split()[0] for fault in faults}


@pytest.mark.parametrize("runs", [100, 18_000, 1_000_000])
def test_a_sample_of_a_law_passes_without_any_allowance(runs):
    assert gate.against_law(poisson(runs), COUNTS, POISSON, exact=True) == []


def test_counts_are_rounded():
    blurred = poisson(200_000) + np.random.default_rng(2).uniform(-0.49, 0.49, 200_000)
    assert gate.against_law(blurred, COUNTS, POISSON, exact=True) == []


def test_a_certain_value():
    law = np.array([3.0]), np.array([1.0])
    assert gate.against_law(np.full(100, 3.0), *law) == []
    assert kinds(gate.against_law(np.full(100, 4.0), *law)) == {"mean", "KS"}


def test_only_an_exact_method_is_denied_the_allowance():
    shifted = np.random.default_rng(1).poisson(1000.5, 1_000_000)  # by 0.016 sd
    assert gate.against_law(shifted, COUNTS, POISSON) == []
    assert "mean" in kinds(gate.against_law(shifted, COUNTS, POISSON, exact=True))


@pytest.mark.parametrize(
    ("kind", "distort"),
    [
        ("mean", lambda x: x + 3),
        ("sd", lambda x: 1000 + 1.06 * (x - 1000)),
        ("KS", lambda x: 10 * np.rint(x / 10)),
        ("mean", lambda x: np.append(x, np.nan)),
    ],
)
def test_a_distorted_sample_fails(kind, distort):
    assert kind in kinds(gate.against_law(distort(poisson(18_000)), COUNTS, POISSON))


@pytest.mark.parametrize(("limits", "side"), [((None, 1090), ">="), ((912, None), "<=")])
def test_a_missing_tail_fails_by_the_tail_rule_alone(limits, side):
    """Each cut takes away a tail of 0.0023."""
    cut = poisson(100_000).clip(*limits)
    for faults in (
        gate.against_law(cut, COUNTS, POISSON),
        gate.against_ensemble(cut[:, None], poisson(100_000, seed=2)[:, None]),
    ):
        assert kinds(faults) == {"share"}
        assert all(side in fault for fault in faults)


@pytest.mark.parametrize(
    ("got", "want", "passes"),
    [
        (0.411, 0.4, True),  # the allowance is 0.01, and 4 standard errors are 0.002
        (0.413, 0.4, False),
        (0.0012, 0.001, True),  # 0.0001, and 0.00013
        (0.00125, 0.001, False),
        (0.00075, 0.001, False),
        (0.99875, 0.999, False),
    ],
)
def test_the_limits_on_a_share(got, want, passes):
    meets = np.arange(1_000_000) < got * 1_000_000
    assert (gate.against_share(meets, want) == []) == passes


def test_the_tails_of_two_ensembles_have_honest_standard_errors():
    rng, scores = np.random.default_rng(1), []
    for _ in range(400):
        tails = gate._tails_of_two(rng.poisson(1000, 600), rng.poisson(1000, 3000), exact=True)
        scores.append(gate.STANDARD_ERRORS * next(tails).share)
    assert np.mean(np.square(scores)) == pytest.approx(1, abs=4 * np.sqrt(2 / len(scores)))


@pytest.mark.parametrize(("axis", "passes"), [(None, True), (2, False)])
def test_exact_covariances(axis, passes):
    exact = np.array([[100.0, 50], [50, 100]])
    deviations = gate.covariance_deviations(walks(1, axis)[:, 0], exact, "AB")
    assert (gate.faults_among(deviations) == []) == passes
