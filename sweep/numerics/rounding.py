"""Telling a true zero from rounding noise.

The *size* of a computed value is the sum of the magnitudes of the terms that went into it. Its rounding
error is a few units in the last place of that size, however small the value itself.
"""

from math import nan

from sweep.numerics.jit import inlined

ZERO_TOLERANCE = 2.0**-44  # a value this far below its size is zero
RESIDUAL_TOLERANCE = 2.0**-47  # a residual this far below its size cannot be improved
SIGN_TOLERANCE = 1e-11  # a value this far above zero has a trustworthy sign and about four good digits


@inlined
def chop(value: float, size: float) -> float:
    """The value, or exactly 0 where it is all rounding."""
    return 0.0 if abs(value) < ZERO_TOLERANCE * size else value + 0.0


@inlined
def sign_unknown(value: float, size: float) -> bool:
    return not abs(value) > SIGN_TOLERANCE * size


@inlined
def select(test: float, a: float, b: float) -> float:
    return a if test >= 0 else b if test < 0 else test


@inlined
def agreed(test: float, a: float, b: float) -> float:
    return a if test > 0 or a == b else b if test < 0 else nan


@inlined
def clearly_positive(value: float, size: float) -> bool:
    return value > SIGN_TOLERANCE * size


@inlined
def cancellation(size: float, value: float) -> float:
    """How many times a value's relative error exceeds that of its terms."""
    return size / abs(value)
