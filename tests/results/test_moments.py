from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybridcli.results.contents.moments import Moments

VALUES = np.random.default_rng(1).normal(5, 2, (300, 3))


@given(st.sets(st.integers(1, 299)), st.integers(0, 10**9))
def test_every_cut_gives_the_same_bits(cuts, first):
    edges = pairwise([0, *sorted(cuts), 300])
    pieces = sum((Moments.of(first + a, VALUES[a:b]) for a, b in edges), Moments())
    whole = Moments.of(first, VALUES)
    assert (pieces.mean.tobytes(), pieces.sd.tobytes()) == (
        whole.mean.tobytes(),
        whole.sd.tobytes(),
    )
    np.testing.assert_allclose(whole.mean, VALUES.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(whole.sd, VALUES.std(axis=0, ddof=1), rtol=1e-14)


@given(st.sets(st.integers(1, 299)), st.integers(0, 10**9))
def test_every_cut_gives_the_same_bits_where_runs_fail(cuts, first):
    surviving = np.random.default_rng(3).random((300, 1)) < [1, 0.97, 0.3]
    values = np.where(surviving, VALUES, np.nan)[..., None]
    edges = pairwise([0, *sorted(cuts), 300])
    pieces = sum((Moments.of(first + a, values[a:b], surviving[a:b]) for a, b in edges), Moments())
    whole = Moments.of(first, values, surviving)
    assert (pieces.mean == whole.mean).all() and (pieces.sd == whole.sd).all()
    np.testing.assert_allclose(whole.mean, np.nanmean(values, axis=0), rtol=1e-14)
    np.testing.assert_allclose(whole.sd, np.nanstd(values, axis=0, ddof=1), rtol=1e-14)


def test_a_small_spread_on_a_large_count_survives():
    noise = np.random.default_rng(2).integers(0, 10, 5000).tolist()
    mean = Fraction(sum(noise), len(noise))
    variance = sum((x - mean) ** 2 for x in noise) / (len(noise) - 1)
    # A sum of squares would keep no digit: 1e24 is stored to the nearest 1e8.
    found = Moments.of(0, 1e12 + np.array(noise, float)[:, None])
    assert found.sd[0] ** 2 == pytest.approx(float(variance), rel=1e-5)


def test_memory_grows_with_the_logarithm_of_the_runs():
    pieces = (Moments.of(start, VALUES[:7]) for start in range(0, 7000, 7))
    assert len(sum(pieces, Moments()).nodes) == (7000).bit_count()
