"""Sparing a loop of firings the powers and logarithms whose operands no firing has changed."""

from collections.abc import Callable, Sequence

from hybridcli.jit import Int, Mask, Program, Real, when

# Memory starts at zero. Operands are kept with these bits flipped, so that it stands for a NaN.
_FLIPPED = -1


def memoised(program: Program, function: Callable[[], Real], operands: Sequence[Real]) -> Real:
    """The function's value, which is computed only in lanes that last came here with others."""
    keys = [operand.bits_as_int() ^ _FLIPPED for operand in operands]
    last_keys = program.scratch(Int, len(keys)).masking()
    last_value = program.scratch(Real, 1).masking()
    is_known = Mask.of(True)
    for position, key in enumerate(keys):
        is_known &= last_keys[position].equals(key)
    with when(~is_known):
        last_value[0] = function()
        for position, key in enumerate(keys):
            last_keys[position] = key
    return last_value[0]
