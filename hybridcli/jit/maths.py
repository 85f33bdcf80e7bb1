"""Functions of lane values.

`log` and `point_on_circle` are computed here, so random numbers have the same bits on every CPU.
"""

import math
from typing import TypeGuard

from hybridcli.jit import exponentials
from hybridcli.jit.c_library import library
from hybridcli.jit.control import either, subroutine
from hybridcli.jit.memory import Var
from hybridcli.jit.polynomials import polynomial
from hybridcli.jit.values import Int, Mask, Number, Real, fma, intrinsic, where

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF << 52
_TWO_TO_52_BITS = 0x433 << 52
# Chebyshev fits, in powers of x²: of (2 atanh x − 2x)/x³ up to x = 0.1716, and of sin(πx)/x and
# cos πx up to x = ½.
_ATANH_SERIES = [
    0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
    0.18182889125261723, 0.15331721600556042, 0.14616449685043406,
]  # fmt: skip
_SINE_SERIES = [
    3.1415926535897927, -5.1677127800497855, 2.5501640398618677, -0.599264528825224,
    0.08214587881631043, -0.0073703643265304155, 0.0004659870158043378, -2.113362735205297e-05,
]  # fmt: skip
_COSINE_SERIES = [
    0.9999999999999981, -4.934802200543686, 4.058712126333295, -1.3352627661817635,
    0.23533058831317874, -0.025806531975921563, 0.0019278700526981333, -0.0001004164642205389,
]  # fmt: skip
_SMALL_POWER_BITS = 4


def sqrt(x: Number) -> Real:
    return intrinsic("sqrt", x)


def floor(x: Number) -> Real:
    return intrinsic("floor", x)


def nearest_whole(x: Number) -> Real:
    return intrinsic("rint", x)


def minimum(first: Number, *others: Number) -> Real:
    """The smallest. A NaN is passed on from `first`, and ignored in the others."""
    result = Real.of(first)
    for other in others:
        result = where(Real.of(other) < result, Real.of(other), result)
    return result


def maximum(first: Number, *others: Number) -> Real:
    """The largest. A NaN is passed on from `first`, and ignored in the others."""
    result = Real.of(first)
    for other in others:
        result = where(Real.of(other) > result, Real.of(other), result)
    return result


def is_finite(x: Real) -> Mask:
    return abs(x) < math.inf


def finite_or(x: Real, otherwise: Number) -> Real:
    return where(is_finite(x), x, otherwise)


def neighbour(x: Real, steps: int) -> Real:
    """The double that lies `steps` places above a positive one."""
    return (x.bits_as_int() + steps).bits_as_real()


def log(x: Real) -> Real:
    """The natural logarithm of a positive normal number, to about two units in the last place."""
    return finish_log(*begin_log(x))


def begin_log(x: Real) -> tuple[Real, Real]:
    """k and s, where x = 2^k·m with m in [√½, √2), and log m = 2 atanh s."""
    shifted = x.bits_as_int() + (_ONE_BITS - _SQRT_HALF_BITS)
    k = ((shifted >> 52) | _TWO_TO_52_BITS).bits_as_real() - (2.0**52 + 1023)
    m = ((shifted & (2**52 - 1)) + _SQRT_HALF_BITS).bits_as_real()
    return k, (m - 1) / (m + 1)


def finish_log(k: Real, s: Real, factor: float = 1.0) -> Real:
    series = [factor * coefficient for coefficient in (2.0, *_ATANH_SERIES)]
    return fma(s, polynomial(series, s * s), k * (factor * math.log(2)))


def point_on_circle(u: Real) -> tuple[Real, Real]:
    """Cosine and sine of 2π(u − ½) for u in [0, 1], from those of half the angle."""
    half = u - 0.5
    square = half * half
    cosine, sine = polynomial(_COSINE_SERIES, square), half * polynomial(_SINE_SERIES, square)
    twice = sine + sine
    return fma(-twice, sine, 1.0), twice * cosine


def by_name(name: str, *operands: Real) -> Real:
    """The function that has this name in C."""
    if name in ("exp", "log"):
        return (exponentials.exp if name == "exp" else exponentials.log)(*operands)
    return _library_function(name, *operands)


@subroutine
def _library_function(name: str, *operands: Real) -> Real:
    return library(name, *operands)


def is_cheap_exponent(exponent: Number) -> TypeGuard[float]:
    return not isinstance(exponent, Real) and exponent in (0.5, *range(1, 2**_SMALL_POWER_BITS))


def power(base: Real, exponent: Number) -> Real:
    if not is_cheap_exponent(exponent):
        return _general_power(base, Real.of(exponent))
    if exponent == 0.5:
        return sqrt(base)
    result: Number = 1.0
    for bit in range(int(exponent).bit_length()):
        if int(exponent) >> bit & 1:
            result = base * result
        base = base * base
    return Real.of(result)


@subroutine
def _general_power(base: Real, exponent: Real) -> Real:
    """Hill coefficients are mostly small whole numbers, for which multiplying is far cheaper."""
    small = exponent.equals(floor(exponent)) & (exponent >= 0) & (exponent < 2**_SMALL_POWER_BITS)
    result = Var(base)
    for is_small in either(small):
        result.value = (_small_power if is_small else exponentials.power)(base, exponent)
    return result.value


def _small_power(base: Real, exponent: Real) -> Real:
    bits: Int = (exponent + 2.0**52).bits_as_int()
    result, square = Real.of(1), base
    for bit in range(_SMALL_POWER_BITS):
        result *= where((bits & 1 << bit) > 0, square, 1.0)
        square = square * square
    return result
