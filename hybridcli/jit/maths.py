"""Functions of lane values.

`log` and `point_on_circle` are computed here, so random numbers have the same bits on every CPU.
`library` calls the platform's C library, whose last bit may differ between platforms.
"""

import math
from collections.abc import Sequence

from hybridcli.jit.control import subroutine, when
from hybridcli.jit.emitter import call, emit
from hybridcli.jit.memory import Var
from hybridcli.jit.values import Int, Mask, Number, Real, common_width, fma, intrinsic, where

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF << 52
_TWO_TO_52_BITS = 0x433 << 52
_ATANH_SERIES = [2 / (2 * n + 1) for n in range(1, 10)]
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(8)]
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


def _polynomial(coefficients: Sequence[float], x: Real) -> Real:
    """Even and odd powers are summed apart, which halves the latency."""
    square = x * x
    halves = []
    for part in (coefficients[::2], coefficients[1::2]):
        total: Number = part[-1]
        for coefficient in reversed(part[:-1]):
            total = fma(total, square, coefficient)
        halves.append(total)
    return fma(halves[1], x, halves[0])


def log(x: Real) -> Real:
    """The natural logarithm of a positive normal number, to about two units in the last place."""
    # x = 2^k·m with m in [√½, √2), and log m = 2 atanh((m − 1)/(m + 1)).
    shifted = x.bits_as_int() + (_ONE_BITS - _SQRT_HALF_BITS)
    k = ((shifted >> 52) | _TWO_TO_52_BITS).bits_as_real() - (2.0**52 + 1023)
    m = ((shifted & (2**52 - 1)) + _SQRT_HALF_BITS).bits_as_real()
    s = (m - 1) / (m + 1)
    return fma(k, math.log(2), s * _polynomial([2.0, *_ATANH_SERIES], s * s))


def point_on_circle(u: Real) -> tuple[Real, Real]:
    """Cosine and sine of 2π(u − ½) for u in [0, 1], by doubling a quarter of the angle twice."""
    quarter = fma(u, math.pi / 2, -math.pi / 4)
    sine = quarter * _polynomial(_SINE_SERIES, quarter * quarter)
    cosine = sqrt(fma(-sine, sine, 1.0))
    for _ in range(2):
        twice = sine + sine
        sine, cosine = twice * cosine, fma(-twice, sine, 1.0)
    return cosine, sine


def library(name: str, *operands: Number) -> Real:
    """A function of the C library, called for each lane in turn."""
    width = common_width(*operands)
    args = [Real.of(operand, width) for operand in operands]
    if width == 1:
        return Real(call("double", name, *(("double", arg.ref) for arg in args)), 1)
    result = Real("poison", width)
    for lane in range(width):
        scalars = [("double", emit(f"extractelement {arg.typed}, i64 {lane}")) for arg in args]
        value = call("double", name, *scalars)
        result = Real(emit(f"insertelement {result.typed}, double {value}, i64 {lane}"), width)
    return result


@subroutine
def library_function(name: str, *operands: Real) -> Real:
    return library(name, *operands)


def power(base: Real, exponent: Number) -> Real:
    if isinstance(exponent, Real) or exponent not in range(1, 2**_SMALL_POWER_BITS):
        return _general_power(base, Real.of(exponent))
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
    bits: Int = (exponent + 2.0**52).bits_as_int()
    result, square = Var(Real.of(1)), base
    for bit in range(_SMALL_POWER_BITS):
        result.value *= where((bits & 1 << bit) > 0, square, 1.0)
        square = square * square
    with when(~small):
        result.value = library("pow", base, exponent)
    return result.value
