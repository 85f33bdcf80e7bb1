import numpy as np
import pytest
from scipy import stats

from hybridcli.errors import InputError
from hybridcli.results.contents import provenance
from hybridcli.statistics.oscillations import Autocorrelation, autocorrelation, periods, spectrum
from hybridcli.statistics.oscillations.rhythm import second_peak
from tests.oscillations.signals import aliased_lorentzian, as_results, clock, lorentzian, phases
from tests.protocols.models import birth_death, simulate

MEAN, RATE, STEP = 10, 2, 0.05


@pytest.fixture(scope="module")
def relaxing():
    model = birth_death(0, MEAN * RATE, RATE)
    return simulate(model, method="ssa", runs=200, t_end=55, points=1101)


def found(analyse, results, **options):
    notices = []
    return analyse(results, on_notice=notices.append, **options)["X"], " ".join(notices)


def assert_near(estimate, truth):
    assert np.all(np.abs(estimate.value - truth) <= 4.5 * estimate.standard_error + 1e-12)


def test_the_autocorrelation_of_birth_and_death_is_exponential(relaxing):
    curve, notices = found(autocorrelation, relaxing, burn_in=5)
    assert (curve.lag[-1], notices) == (25, "")
    assert curve.standard_error.max() < 0.012
    assert_near(curve, np.exp(-RATE * curve.lag))


def test_its_spectrum_is_the_lorentzian_and_its_aliases(relaxing):
    curve, notices = found(spectrum, relaxing, burn_in=5)
    assert (curve.frequency[0], curve.frequency[-1], notices) == (0.04, 10, "")
    assert (curve.standard_error / curve.value).max() < 0.08
    exact = aliased_lorentzian(curve.frequency, MEAN, RATE, STEP)
    assert_near(curve, exact)
    low = curve.frequency <= 0.1 / STEP
    np.testing.assert_allclose(exact[low], lorentzian(curve.frequency[low], MEAN, RATE), 0.035)


def test_it_has_no_period(relaxing):
    lengths, notices = found(periods, relaxing, burn_in=5)
    assert not lengths.oscillates
    assert np.isnan(lengths.mean.value)
    assert notices.startswith("X: no oscillation with a period from 0.1 to 25")


def test_the_rise_from_zero_needs_a_burn_in(relaxing):
    assert "not stationary" in found(autocorrelation, relaxing)[1]


@pytest.mark.parametrize("shape", ["sine", "spikes", "counts"])
def test_the_mean_period_of_a_clock(shape):
    wave = clock()
    counts = np.random.default_rng(2).poisson(5 + 4 * wave)
    values = {"sine": wave, "spikes": np.exp(4 * wave), "counts": counts}[shape]
    lengths, _ = found(periods, as_results(values, 0.5))
    assert lengths.mean.standard_error < 0.1
    assert_near(lengths.mean, 15)


def test_the_cv_and_the_histogram_of_a_clock():
    lengths, notices = found(periods, as_results(clock(runs=100)))
    assert notices == ""
    assert_near(lengths.cv, 0.1)
    exact = np.diff(stats.gamma(100, scale=0.3).cdf(lengths.edges))
    share = lengths.share
    assert share.value.sum() == pytest.approx(1)
    assert np.all(np.abs(share.value - exact) <= share.high - share.low)


def test_a_short_record_does_not_favour_short_cycles():
    """Those that fit in it whole are 1.2% too short, which is eight standard errors."""
    lengths, _ = found(periods, as_results(clock(runs=4000, points=121, period=20, cv=0.2)))
    assert_near(lengths.mean, 20)


def test_the_peak_of_a_damped_rhythm_is_not_sought_in_its_tail():
    lag = np.arange(400.0)
    value = np.exp(-lag / 8) * np.cos(2 * np.pi * lag / 20)
    value[300] = 0.1
    error = np.full(400, 0.02)
    assert second_peak(Autocorrelation(lag, value, error, value, value), 50) == 19


def test_one_run_is_cut_into_stretches():
    lengths, notices = found(periods, as_results(clock(runs=1, points=8000)))
    assert "the single run is cut into 8 stretches" in notices
    assert lengths.mean.standard_error < 0.4
    assert_near(lengths.mean, 30)


def ceasing():
    wave = clock()
    wave[:10, 300:] = -1
    return wave


def fading():
    wave = clock()
    wave[np.floor(phases(1, 40, 600, 30, 0.1) + 0.5) % 7 == 3] *= 0.1
    return wave


def two_humps():
    angle = 2 * np.pi * phases(1, 40, 600, 60, 0.05)
    return np.sin(angle) + 1.5 * np.sin(2 * angle)


def starting_high():
    noise = np.random.default_rng(3).normal(size=(1, 4000))
    return noise + 30 * np.exp(-np.arange(4000) / 50)


@pytest.mark.parametrize(
    ("analyse", "values", "expected"),
    [
        (periods, lambda: clock(period=6), "four times the --points"),
        (periods, lambda: clock(points=100), "fewer than 5 cycles"),
        (periods, ceasing, "never ended"),
        (periods, two_humps, "only after several peaks"),
        (periods, fading, "faint or irregular"),
        (periods, lambda: np.random.default_rng(4).normal(size=(5, 20)), "too few data"),
        (periods, lambda: np.ones((5, 20)), "X: constant"),
        (spectrum, lambda: np.full((5, 20), np.inf), "not finite"),
        (spectrum, lambda: clock(period=3), "aliasing"),
        (spectrum, lambda: clock(cv=0.01), "resolution"),
        (spectrum, lambda: clock() * np.linspace(1, 2, 600), "not stationary"),
        (spectrum, starting_high, "not stationary"),
    ],
)
def test_what_may_mislead_is_said(analyse, values, expected):
    assert expected in found(analyse, as_results(values()))[1]


def test_pieces_change_nothing(monkeypatch):
    results = as_results(clock())

    def numbers():
        lengths, curve, density = (
            found(f, results)[0] for f in (periods, autocorrelation, spectrum)
        )
        return np.hstack([*lengths.mean, *lengths.cv, *lengths.share, curve.low, density.high])

    whole = numbers()
    monkeypatch.setattr(provenance, "_VALUES_PER_READ", 3 * 600)
    np.testing.assert_allclose(numbers(), whole, atol=1e-7)


def test_stopped_runs_are_left_out():
    job = {"method": "ssa", "runs": 30, "t_end": 20}
    results = simulate(birth_death(10), stop="X >= 19", **job)
    unstopped = np.flatnonzero(np.isnan(results.stop_time)).tolist()
    curve, notices = found(spectrum, results)
    assert f"{30 - len(unstopped)} met --stop" in notices
    np.testing.assert_allclose(curve.value, found(spectrum, results, runs=unstopped)[0].value)
    with pytest.raises(InputError, match="without --stop"):
        spectrum(results, runs=np.flatnonzero(results.stop_time > 0).tolist())


@pytest.mark.parametrize(
    ("settings", "burn_in", "expected"),
    [
        ({"times": [x**2 / 100 for x in range(30)]}, 0, "need even ones"),
        ({"summary": True}, 0, "without --summary"),
        ({"scan": {"b": [1, 2]}}, 0, "scan_points"),
        ({"runs": 1}, 0, "cut into 8 stretches"),
        ({}, 90, "shorten --burn-in"),
        ({"t_start": 50, "t_end": 100}, 45, "shorten --burn-in"),
        ({}, -1, "0 or more"),
        ({}, np.nan, "0 or more"),
    ],
)
def test_refusals(settings, burn_in, expected):
    results = simulate(birth_death(), **{"method": "ssa", "runs": 5} | settings)
    with pytest.raises(InputError, match=expected):
        periods(results, burn_in=burn_in)


def test_times_may_be_uneven_within_the_burn_in():
    results = simulate(birth_death(), method="ssa", runs=5, times=[0, 0.5, *range(10, 40)])
    assert found(autocorrelation, results, burn_in=10)[0].lag[1] == 1
