"""Samplers for the distributions that models draw from. Each active lane gets a draw.

Parameters outside a distribution's domain give NaN.
"""

import math
from collections.abc import Callable

from hybridcli.jit import truncation
from hybridcli.jit.c_library import library
from hybridcli.jit.control import subroutine, when, while_
from hybridcli.jit.maths import by_name, floor, is_finite, log, point_on_circle, sqrt
from hybridcli.jit.memory import Var
from hybridcli.jit.random import Stream
from hybridcli.jit.values import Int, Mask, Real, where

_PLAIN_TRIES = 20  # for a draw to land between its bounds, before a sampler for tails takes over
_FEW_EVENTS = 16
_SQUEEZE = 0.0331  # of Marsaglia and Tsang, which spares most draws their logarithms


def _normal(stream: Stream, mean: Real, sd: Real) -> Real:
    return mean + sd * stream.normal_pair()[0]


@subroutine
def _standard_gamma(stream: Stream, shape: Real) -> Real:
    """Marsaglia and Tsang's method."""
    d = where(shape < 1, shape + 1, shape) - 1 / 3
    result, searching = Var(Real.of(math.nan)), Var((shape > 0) & is_finite(shape))
    with while_(lambda: searching.value):
        z = stream.normal_pair()[0]
        root = 1 + z / sqrt(d * 9)
        v = root * root * root
        result.value = d * v
        uniform, square = stream.uniform(), z * z
        searching.value = ~((v > 0) & (uniform < 1 - square * square * _SQUEEZE))
        with when(searching.value & (v > 0)):
            searching.value = ~(log(uniform) < square / 2 + d * (1 - v + log(v)))
    with when(shape < 1):
        result.value *= library("pow", stream.uniform(), 1 / shape)
    return result.value


def _binomial(stream: Stream, trials: Real, probability: Real) -> Real:
    """Halve the trials at the median of their uniforms, which is beta distributed."""
    n, p, successes = Var(trials), Var(probability), Var(Real.of(0))
    with while_(lambda: (n.value > 0) & is_finite(n.value)):
        rank = floor(n.value / 2) + 1
        below = _standard_gamma(stream, rank)
        median = below / (below + _standard_gamma(stream, n.value + 1 - rank))
        success = median < p.value
        successes.value += where(success, rank, 0.0)
        n.value = where(success, n.value - rank, rank - 1)
        p.value = where(success, (p.value - median) / (1 - median), p.value / median)
    return successes.value


def _poisson(stream: Stream, rate: Real) -> Real:
    """Skip most arrivals of a unit process at once, then count the rest one by one."""
    remaining, count = Var(rate), Var(Real.of(0))
    with while_(lambda: (remaining.value > _FEW_EVENTS) & is_finite(remaining.value)):
        skipped = floor(remaining.value * 0.75)
        elapsed = _standard_gamma(stream, skipped)
        with when(elapsed > remaining.value):
            skipped_in_time = _binomial(stream, skipped - 1, remaining.value / elapsed)
            count.value += skipped_in_time - skipped
        count.value += skipped
        remaining.value -= elapsed
    # Each wait is the logarithm of a uniform number, so their product tells when time is up.
    product, least = Var(stream.uniform()), by_name("exp", -remaining.value)
    with while_(lambda: (product.value > least) & is_finite(remaining.value)):
        count.value += 1
        product.value *= stream.uniform()
    return count.value


def _cauchy(stream: Stream, location: Real, scale: Real) -> Real:
    cosine, sine = point_on_circle(stream.uniform())
    return location + scale * sine / cosine


def _is_probability(p: Real) -> Mask:
    return (p >= 0) & (p <= 1)


# Each distribution's sampler and domain.
_DISTRIBUTIONS: dict[str, tuple[Callable[..., Real], Callable[..., Mask]]] = {
    "bernoulli": (lambda s, p: where(s.uniform() < p, 1.0, 0.0), _is_probability),
    "binomial": (_binomial, lambda n, p: (n >= 0) & n.equals(floor(n)) & _is_probability(p)),
    "cauchy": (_cauchy, lambda _, scale: scale >= 0),
    "chisquare": (lambda s, k: _standard_gamma(s, k / 2) * 2, lambda k: k > 0),
    "exponential": (lambda s, rate: s.exponential() / rate, lambda rate: rate > 0),
    "gamma": (lambda s, k, scale: _standard_gamma(s, k) * scale, lambda _, scale: scale >= 0),
    "laplace": (
        lambda s, location, scale: location + scale * (s.exponential() - s.exponential()),
        lambda _, scale: scale >= 0,
    ),
    "lognormal": (lambda s, mu, sd: library("exp", _normal(s, mu, sd)), lambda _, sd: sd >= 0),
    "normal": (_normal, lambda _, sd: sd >= 0),
    "poisson": (_poisson, lambda rate: (rate >= 0) & is_finite(rate)),
    "rayleigh": (lambda s, scale: scale * sqrt(s.exponential() * 2), lambda scale: scale >= 0),
    "uniform": (lambda s, low, high: low + (high - low) * s.uniform(), lambda a, b: a <= b),
}


_TRUNCATED: dict[str, Callable[..., Real]] = {
    "bernoulli": lambda s, low, high, p: truncation.binomial(s, low, high, Real.of(1), p),
    "binomial": truncation.binomial,
    "cauchy": truncation.cauchy,
    "chisquare": lambda s, low, high, k: truncation.gamma(s, low, high, k / 2, Real.of(2)),
    "exponential": lambda s, low, high, rate: truncation.gamma(s, low, high, Real.of(1), 1 / rate),
    "gamma": truncation.gamma,
    "laplace": truncation.laplace,
    "lognormal": truncation.lognormal,
    "normal": truncation.normal,
    "poisson": truncation.poisson,
    "rayleigh": truncation.rayleigh,
    "uniform": truncation.uniform,
}


def sample(stream: Stream, name: str, low: Real, high: Real, *parameters: Real) -> Real:
    """A draw between `low` and `high` inclusive; NaN if the distribution has no weight there."""
    if (low.ref, high.ref) == (Real.of(-math.inf).ref, Real.of(math.inf).ref):
        if name == "exponential":  # which takes less than a call does
            return where(parameters[0] > 0, stream.exponential() / parameters[0], math.nan)
        return _unbounded(stream, name, *parameters)
    return _bounded(stream, name, low, high, *parameters)


@subroutine
def _unbounded(stream: Stream, name: str, *parameters: Real) -> Real:
    sampler, in_domain = _DISTRIBUTIONS[name]
    result = Var(Real.of(math.nan))
    with when(in_domain(*parameters)):
        result.value = sampler(stream, *parameters)
    return result.value


@subroutine
def _bounded(stream: Stream, name: str, low: Real, high: Real, *parameters: Real) -> Real:
    """Both stages give the truncated distribution exactly, so any mixture of them does."""
    _, in_domain = _DISTRIBUTIONS[name]
    result, tries = Var(Real.of(math.nan)), Var(Int.of(0))
    possible = in_domain(*parameters) & (low <= high)
    with while_(lambda: possible & (tries.value < _PLAIN_TRIES)):
        result.value = where(low.equals(high), low, _unbounded(stream, name, *parameters))
        tries.value = where(_outside(result.value, low, high), tries.value + 1, _PLAIN_TRIES)
    with when(_outside(result.value, low, high)):
        result.value = _in_tail(stream, name, low, high, *parameters)
    return result.value


def _outside(value: Real, low: Real, high: Real) -> Mask:
    return (value < low) | (value > high)


@subroutine
def _in_tail(stream: Stream, name: str, low: Real, high: Real, *parameters: Real) -> Real:
    drawn = _TRUNCATED[name](stream, low, high, *parameters)
    # Rounding may have taken it past a bound.
    return where(is_finite(drawn), truncation.clamp(drawn, low, high), math.nan)
