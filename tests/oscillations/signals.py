"""Time series whose laws are known, dressed as results."""

import numpy as np

from tests.protocols.models import birth_death, simulate


def as_results(values, step=1.0):
    """Of the variable X, from `values` by [run, time]."""
    runs, points = values.shape
    still = birth_death(0, 0)
    results = simulate(still, method="ssa", runs=runs, points=points, t_end=step * (points - 1))
    results.store.values(0, results.runs)[..., 0] = values
    return results


def phases(seed, runs, points, period, cv):
    """In cycles, whose lengths in steps are independent and gamma. All runs start in phase."""
    shape = (runs, int(2 * points / period) + 10)
    lengths = np.random.default_rng(seed).gamma(cv**-2, period * cv**2, shape)
    ends = np.cumsum(lengths, axis=1) - lengths[:, :1]
    return np.array([np.interp(np.arange(points), row, np.arange(len(row))) for row in ends])


def clock(seed=1, runs=40, points=600, period=30.0, cv=0.1):
    """A sine wave that rises through its mean as each cycle begins."""
    return np.sin(2 * np.pi * phases(seed, runs, points, period, cv))


def lorentzian(frequency, variance, rate):
    """One-sided, against cycles per unit of time."""
    return 4 * variance * rate / (rate**2 + (2 * np.pi * frequency) ** 2)


def aliased_lorentzian(frequency, variance, rate, step):
    """The sum of the Lorentzian over all frequencies that outputs `step` apart confuse."""
    decay = rate * step
    swing = np.cosh(decay) - np.cos(2 * np.pi * frequency * step)
    return 2 * variance * step * np.sinh(decay) / swing
