"""Draws between bounds that a distribution seldom reaches: exact, however far out they lie.

All but the Cauchy and uniform densities are log-concave, in x or in log x. They are sampled by
rejection from an envelope with a flat top and exponential tails (Devroye, Non-Uniform Random
Variate Generation, 1986, chapter VII). Each is written as its ratio to the highest density between
the bounds, so nothing underflows. The samplers give NaN where nothing can be drawn.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from hybridcli.jit.c_library import library
from hybridcli.jit.control import subroutine, when, while_
from hybridcli.jit.maths import floor, maximum, minimum, nearest_whole
from hybridcli.jit.memory import Var
from hybridcli.jit.random import Stream
from hybridcli.jit.values import Int, Real, where

_MOST_TRIES = 1000  # each succeeds with a chance above 1/5
_STIRLING_FROM = 1e4  # where the series' first omitted term is below 1e-14

LogRatio = Callable[[Real], Real]  # of the density at an offset from the peak to that at the peak


class _Side(NamedTuple):
    """The envelope on one side of the peak: flat, and then falling exponentially."""

    flat: Real  # its width, and so its area
    height: Real  # the logarithm of where the tail starts
    decay: Real
    area: Real


def _side(log_ratio: LogRatio, room: Real, discrete: bool) -> _Side:
    """Flat until the density has fallen by e. By concavity it lies below that chord beyond."""
    width = Var(Real.of(1))
    if not discrete:
        with while_(lambda: log_ratio(width.value) < -1):
            width.value /= 2
    with while_(lambda: (width.value < room) & (log_ratio(width.value) > -1)):
        width.value *= 2
    height = log_ratio(width.value)
    decay = -height / width.value
    flat = minimum(width.value, room) + (0.5 if discrete else 0.0)
    tail = where(width.value < room, library("exp", height) / decay, 0.0)
    return _Side(flat, height, decay, flat + tail)


def _offset(
    stream: Stream, log_ratio: LogRatio, below: Real, above: Real, discrete: bool = False
) -> Real:
    """A draw's offset from the peak, which is at most `below` down and `above` up."""
    lower = _side(lambda offset: log_ratio(-offset), below, discrete)
    upper = _side(log_ratio, above, discrete)
    result, tries = Var(Real.of(math.nan)), Var(Int.of(0))
    with while_(lambda: (below >= 0) & (above >= 0) & (tries.value < _MOST_TRIES)):
        is_up = stream.uniform() * (lower.area + upper.area) < upper.area
        side = _Side(*(where(is_up, up, down) for up, down in zip(upper, lower, strict=True)))
        spot, fall = stream.uniform() * side.area, stream.exponential()
        in_tail = spot > side.flat
        distance = where(in_tail, side.flat + fall / side.decay, spot)
        offset = where(is_up, distance, -distance)
        if discrete:
            offset = nearest_whole(offset)
        threshold = where(in_tail, side.height - fall, 0.0) - stream.exponential()
        accepted = (offset >= -below) & (offset <= above) & (log_ratio(offset) >= threshold)
        result.value = where(accepted, offset, math.nan)
        tries.value = where(accepted, _MOST_TRIES, tries.value + 1)
    return result.value


def clamp(x: Real, low: Real, high: Real) -> Real:
    return minimum(maximum(x, low), high)


def _log(x: Real) -> Real:
    """Minus infinity for a bound at or below zero."""
    return library("log", maximum(x, 0.0))


def normal(stream: Stream, low: Real, high: Real, mean: Real, sd: Real) -> Real:
    peak = clamp(mean, low, high)
    z = (peak - mean) / sd
    offset = _offset(stream, lambda d: -d * (z + d / 2), (peak - low) / sd, (high - peak) / sd)
    return where(sd > 0, peak + sd * offset, math.nan)


def lognormal(stream: Stream, low: Real, high: Real, mean: Real, sd: Real) -> Real:
    return library("exp", normal(stream, _log(low), _log(high), mean, sd))


def laplace(stream: Stream, low: Real, high: Real, location: Real, scale: Real) -> Real:
    peak = clamp(location, low, high)
    offset = _offset(stream, lambda d: -abs(d), (peak - low) / scale, (high - peak) / scale)
    return where(scale > 0, peak + scale * offset, math.nan)


def gamma(stream: Stream, low: Real, high: Real, shape: Real, scale: Real) -> Real:
    """In log x, where it is log-concave for shapes below 1 too."""
    peak = clamp(shape * scale, low, high)

    def log_ratio(d: Real) -> Real:
        return shape * d - peak / scale * library("expm1", d)

    offset = _offset(stream, log_ratio, -_log(low / peak), _log(high / peak))
    return where((peak > 0) & (scale > 0), peak * library("exp", offset), math.nan)


def rayleigh(stream: Stream, low: Real, high: Real, scale: Real) -> Real:
    """Its square is exponential."""
    bounds = (low * abs(low), high * abs(high))
    return library("sqrt", gamma(stream, *bounds, Real.of(1), scale * scale * 2))


def cauchy(stream: Stream, low: Real, high: Real, location: Real, scale: Real) -> Real:
    """By inversion. In a tail it is that of 1/x, which is Cauchy too and keeps its digits."""
    ends = (low - location) / scale, (high - location) / scale
    in_tail = (ends[0] > 1) | (ends[1] < -1)
    first, last = (library("atan", where(in_tail, 1 / end, end)) for end in ends)
    x = library("tan", first + (last - first) * stream.uniform())
    return location + scale * where(in_tail, 1 / x, x)


def uniform(stream: Stream, low: Real, high: Real, first: Real, last: Real) -> Real:
    low, high = maximum(low, first), minimum(high, last)
    return where(low <= high, low + (high - low) * stream.uniform(), math.nan)


@subroutine
def _log_factorial_ratio(n: Real, d: Real) -> Real:
    """log (n + d)!/n!. Stirling's series keeps the digits that two large terms would cancel."""
    x, y = n + 1, n + d + 1
    result = Var((x - 0.5) * library("log1p", d / x) + d * (_log(y) - 1) + (1 / y - 1 / x) / 12)
    with when(minimum(x, y) < _STIRLING_FROM):
        result.value = library("lgamma", y) - library("lgamma", x)
    return result.value


def _whole_bounds(low: Real, high: Real) -> tuple[Real, Real]:
    return maximum(-floor(-low), 0.0), floor(high)


def poisson(stream: Stream, low: Real, high: Real, rate: Real) -> Real:
    low, high = _whole_bounds(low, high)
    peak, log_rate = clamp(floor(rate), low, high), _log(rate)

    def log_ratio(d: Real) -> Real:
        return d * log_rate - _log_factorial_ratio(peak, d)

    return peak + _offset(stream, log_ratio, peak - low, high - peak, discrete=True)


def binomial(stream: Stream, low: Real, high: Real, trials: Real, chance: Real) -> Real:
    low, high = _whole_bounds(low, minimum(high, trials))
    peak = clamp(floor((trials + 1) * chance), low, high)
    log_odds = _log(chance) - library("log1p", -chance)

    def log_ratio(d: Real) -> Real:
        orders = _log_factorial_ratio(peak, d) + _log_factorial_ratio(trials - peak, -d)
        return d * log_odds - orders

    return peak + _offset(stream, log_ratio, peak - low, high - peak, discrete=True)
