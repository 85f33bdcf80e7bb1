"""What each operation of an expression means, in IEEE arithmetic: none raises."""

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

Operation = Callable[..., float]


def _quiet(function: Callable[..., object]) -> Operation:
    def call(*args: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.float64(function(*args)))  # type: ignore[arg-type]

    return call


def _libm(function: Operation, at_the_edges: Callable[..., object]) -> Operation:
    """The C library's value; NumPy's where Python would raise."""
    fallback = _quiet(at_the_edges)

    def call(*args: float) -> float:
        try:
            return function(*args)
        except (ArithmeticError, ValueError):
            return fallback(*args)

    return call


def _gamma_at_the_edges(x: float) -> float:
    return math.copysign(math.inf, x) if x > -1 else math.nan


def _left_to_right(function: Callable[[float, float], float]) -> Operation:
    return lambda *args: functools.reduce(function, args)


OPERATIONS: dict[str, Operation] = {
    "add": _left_to_right(operator.add),
    "mul": _left_to_right(operator.mul),
    "min": _left_to_right(lambda a, b: a if a < b or a != a else b),
    "max": _left_to_right(lambda a, b: a if a > b or a != a else b),
    "sub": operator.sub,
    "neg": operator.neg,
    "abs": abs,
    "div": _libm(operator.truediv, np.divide),
    "pow": _libm(math.pow, np.power),
    "rem": _libm(math.fmod, np.fmod),  # takes the sign of the dividend
    "gamma": _libm(math.gamma, _gamma_at_the_edges),
    "floor": _quiet(np.floor),
    "ceil": _quiet(np.ceil),
    "trunc": _quiet(np.trunc),
    "round": lambda x: float(np.rint(x)),  # halves go to the even neighbour
    **{
        name: _libm(getattr(math, name), getattr(np, name))
        for name in (
            *("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
            *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
        )
    },
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "eq": lambda a, b: float(a == b),
    "not": lambda a: float(a == 0),
    "and": lambda *args: float(all(args)),
    "or": lambda *args: float(any(args)),
    "xor": lambda *args: float(sum(map(bool, args)) % 2),
    "if": lambda condition, then, otherwise: then if condition != 0 else otherwise,
}

# The distributions of SBML's distrib package and the geometric, with the number of parameters that
# each takes, in distrib's order. Two more operands, a minimum and a maximum, truncate a draw.
DRAWS = {
    "draw_bernoulli": 1,
    "draw_binomial": 2,
    "draw_cauchy": 2,
    "draw_chisquare": 1,
    "draw_exponential": 1,
    "draw_gamma": 2,
    "draw_geometric": 1,  # its mean; it counts from 0
    "draw_laplace": 2,
    "draw_lognormal": 2,
    "draw_normal": 2,
    "draw_poisson": 1,
    "draw_rayleigh": 1,
    "draw_uniform": 2,
}
SIGNED_DRAWS = ("draw_normal", "draw_cauchy", "draw_laplace", "draw_uniform")
